"""The watcher of `serve --watch`. It is a process of its own, so that recording never delays an answer."""

import logging
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from gitfedora.base.errors import StorageError

_log = logging.getLogger(__name__)
_RESTART_DELAY = 1.0


@contextmanager
def recording(root: Path) -> Iterator[None]:
    """It stands by while the store has another watcher, and stops after a last scan when this process ends."""
    process, stopping = _started(root), threading.Event()

    def restart() -> None:
        nonlocal process
        while not stopping.wait(_RESTART_DELAY):
            if (code := process.poll()) is not None:
                _log.error("The watcher ended with status %d; starting another.", code)
                process.communicate()
                process = _started(root)

    supervisor = threading.Thread(target=restart, daemon=True)
    supervisor.start()
    try:
        yield
    finally:
        stopping.set()
        supervisor.join()
        process.communicate()
    if process.returncode:
        raise StorageError("the last changes could not be recorded", "Run `gitfedora status` for the cause.")


def _started(root: Path) -> "subprocess.Popen[bytes]":
    command = [sys.executable, "-P", "-m", "gitfedora.watcher.process", str(root)]
    process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, cwd="/", start_new_session=True)
    assert process.stdout
    process.stdout.read()  # It closes that once it is watching.
    return process
