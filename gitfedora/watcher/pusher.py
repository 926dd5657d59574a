"""Push after changes, in a thread so as to delay no save."""

import threading
import time
from collections.abc import Callable
from contextlib import closing
from pathlib import Path

from gitfedora.base.errors import storage_errors
from gitfedora.base.paths import show
from gitfedora.operations.copying.pushing import push, pushed_tip
from gitfedora.operations.copying.remotes import AUTO_SETTING
from gitfedora.watcher.retry import Retry
from gitfedora.worktree.workspace import Workspace

# Labelling and the like change no file, so no event tells of them.
_LOOK_EVERY = 10.0
_RETRY = 2.0, 600.0
_LAST_CHANCE = 10.0


class Pusher(threading.Thread):
    def __init__(self, root: Path, report: Callable[[str, str], None]) -> None:
        super().__init__(daemon=True)
        self._root, self._report = root, report
        self._woken, self._is_stopping = threading.Event(), False
        self._retry = Retry(*_RETRY)

    def wake(self) -> None:
        self._woken.set()

    def stop(self) -> None:
        self._is_stopping = True
        self.wake()
        if self.is_alive():
            self.join(_LAST_CHANCE)

    def run(self) -> None:
        with closing(Workspace.open(self._root)) as workspace:
            while True:
                self._woken.clear()
                is_last, remote = self._is_stopping, workspace.repository.setting(AUTO_SETTING)
                if remote and self._retry.is_ready:
                    self._push(workspace, remote)
                if is_last:
                    return
                delay = self._retry.due - time.monotonic() if self._retry.due else _LOOK_EVERY
                self._woken.wait(max(delay, 0) if remote else None)

    def _push(self, workspace: Workspace, remote: str) -> None:
        try:
            with storage_errors():
                workspace.timeline.refresh()
                if pushed_tip(workspace, remote) != workspace.timeline.tip:
                    push(workspace, remote, may_prompt=False)
        except Exception as error:  # `status` shows it, and recording goes on.
            if self._retry.due is None:
                self._report("warning", f"Pushing failed and will be tried again: {show(str(error))}")
            self._retry.failed()
        else:
            self._retry.succeeded()
