"""Keep the limit, and start folding that had to wait. The work is another process's, at low priority."""

import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import closing
from pathlib import Path

from gitfedora.base.paths import show
from gitfedora.operations.writing import folding, housekeeping
from gitfedora.watcher.retry import Retry
from gitfedora.worktree.limit_note import is_limit_due
from gitfedora.worktree.limits import read_limit
from gitfedora.worktree.workspace import Workspace

_LIMITING = "gitfedora.operations.removing.limiting"
# Measuring the history takes a moment, so a burst of saves shares one look.
_LEAST_PAUSE = 3.0
# Other programs add versions without any file changing.
_LOOK_EVERY = 60.0
_RETRY = 30.0, 3600.0


class Caretaker(threading.Thread):
    def __init__(self, root: Path, report: Callable[[str, str], None]) -> None:
        super().__init__(daemon=True)
        self._root, self._report = root, report
        self._woken, self._stopped = threading.Event(), threading.Event()
        self._work: subprocess.Popen[str] | None = None
        self._starting = threading.Lock()
        self._retry, self._said = Retry(*_RETRY), ""

    def wake(self) -> None:
        self._woken.set()

    def stop(self) -> None:
        """Work that is under way is ended. It is made to survive that."""
        with self._starting:
            self._stopped.set()
            if self._work:
                self._work.terminate()
        self.wake()

    def run(self) -> None:
        with closing(Workspace.open(self._root)) as workspace:
            while not self._stopped.wait(_LEAST_PAUSE):
                self._woken.clear()
                must_look_again = True
                try:
                    must_look_again = self._look(workspace)
                except Exception as error:  # Whatever it was, giving up would let history grow in silence.
                    self._warn(f"the limit could not be checked: {error}")
                self._woken.wait(_LOOK_EVERY if must_look_again else None)

    def _look(self, workspace: Workspace) -> bool:
        """Returns whether there may be more to do even if no file changes."""
        workspace.timeline.refresh()
        if is_fold_waiting := folding.is_marked(workspace, folding.SOON):
            housekeeping.start_if_due(workspace)
        limit = read_limit(workspace.settings)
        if self._retry.is_ready and is_limit_due(workspace, limit):
            self._keep_limit()
        return is_fold_waiting or limit.forgets

    def _keep_limit(self) -> None:
        command = ["nice", sys.executable, "-P", "-m", _LIMITING, str(self._root)]
        with self._starting:
            if self._stopped.is_set():
                return
            self._work = work = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
            )
        done, trouble = (text.strip().rpartition("\n")[2] for text in work.communicate())
        if done:
            self._report("info", done)
        self._warn(trouble)
        self._retry.failed() if work.returncode else self._retry.succeeded()

    def _warn(self, trouble: str) -> None:
        """Once, until there is other trouble or none."""
        if trouble and trouble != self._said and not self._stopped.is_set():
            self._report("warning", f"Warning: {show(trouble)}.")
        self._said = trouble
