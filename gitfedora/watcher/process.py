"""Run a watcher as a process: in a terminal, or as a mount's recorder (`python -m` this module)."""

import os
import signal
import sys
import threading
from contextlib import suppress
from pathlib import Path

from gitfedora.base.errors import Conflict, StorageError
from gitfedora.base.locks import Lock
from gitfedora.base.paths import show
from gitfedora.base.signals import on_stop_signal
from gitfedora.operations.writing.recording import record_pending
from gitfedora.watcher.loop import Watcher
from gitfedora.worktree.workspace import Workspace

_STANDBY_INTERVAL = 1.0


def run_watcher(root: Path, *, poll: bool) -> None:
    workspace = Workspace.open(root)
    workspace.require_writable()
    if not Lock.WATCHER.try_take(workspace.state_dir):
        raise Conflict(
            f"a watcher (process {workspace.health.read('watcher').get('pid')}) already records {show(root)}",
            "One is enough. `gitfedora status` shows how it is doing.",
        )
    watcher = Watcher(workspace, _report, poll=poll)
    on_stop_signal(watcher.stop)
    if not watcher.run(lambda: _report("info", f"Watching {show(root)}. Press Ctrl-C to stop.")):
        raise StorageError("the last changes could not be recorded", "Run `gitfedora status` for the cause.")


def run_recorder(root: Path) -> bool:
    """Record until standard input closes, as it does when the mount ends in any way.

    While another watcher has the store, stand by to take over.
    """
    workspace = Workspace.open(root)
    watcher, ended = Watcher(workspace, _report), threading.Event()

    def wait_for_end() -> None:
        os.read(0, 1)
        ended.set()
        watcher.stop()

    threading.Thread(target=wait_for_end, daemon=True).start()
    signal.signal(signal.SIGTERM, lambda *_: watcher.stop())
    while not Lock.WATCHER.try_take(workspace.state_dir):
        _signal_ready()
        if ended.wait(_STANDBY_INTERVAL):
            record_pending(workspace)
            return True
    return watcher.run(_signal_ready)


def _signal_ready() -> None:
    """The mount waits for our standard output to close. From then on it is the log."""
    os.dup2(2, 1)


def _report(level: str, text: str) -> None:
    with suppress(OSError):  # A closed terminal or a full disk must not stop recording.
        print(text, file=sys.stdout if level == "info" else sys.stderr, flush=True)


if __name__ == "__main__":
    sys.exit(0 if run_recorder(Path(sys.argv[1])) else 1)
