"""The watcher that runs beside a mount, in a process of its own so that a commit never delays a `stat`."""

import logging
import os
import subprocess
import sys
import threading
from pathlib import Path

_log = logging.getLogger(__name__)
_RESTART_DELAY = 1.0


class Recorder:
    """It inherits `lock`, and stops by itself, after a last scan, when this process ends in any way."""

    def __init__(self, root: Path, lock: int) -> None:
        self._root, self._lock = root, lock
        self._umask = os.umask(0o077)
        os.umask(self._umask)
        self._stopping = threading.Event()
        self._guard = threading.Lock()
        self._process = self._spawn()
        self._supervisor = threading.Thread(target=self._supervise, daemon=True)
        self._supervisor.start()

    def wait_until_ready(self) -> None:
        with self._guard:
            assert self._process.stdout
            self._process.stdout.read()

    def finish(self) -> bool:
        """Returns whether the pending changes were recorded."""
        self._stopping.set()
        with self._guard:
            if self._process.poll() is not None:
                self._process = self._spawn()
            self._process.communicate()
        return self._process.returncode == 0

    def _spawn(self) -> "subprocess.Popen[bytes]":
        return subprocess.Popen(
            [sys.executable, "-P", "-m", "gitfedora.watcher.process", self._root],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            pass_fds=[self._lock],
            cwd="/",
            umask=self._umask,
            start_new_session=True,
        )

    def _supervise(self) -> None:
        while True:
            code = self._process.wait()
            if self._stopping.wait(_RESTART_DELAY):
                return
            with self._guard:
                if not self._stopping.is_set():
                    _log.error("The recorder ended with status %d; starting another.", code)
                    self._process = self._spawn()
