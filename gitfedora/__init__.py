"""Time Machine for any folder, stored as plain git. What this module exports is the public API."""

from importlib import import_module
from typing import TYPE_CHECKING

from gitfedora.base.errors import Conflict, Damaged, Deleted, GitfedoraError, InvalidInput, NotFound, StorageError

if TYPE_CHECKING:
    from gitfedora.history.trail import Event
    from gitfedora.history.versions import Version
    from gitfedora.operations.checking.status import Status
    from gitfedora.operations.checking.verifying import Problem, Verification
    from gitfedora.operations.copying.exporting import Exported
    from gitfedora.operations.copying.importing import DatedCopy, Imported
    from gitfedora.operations.copying.tracking import Lag
    from gitfedora.operations.editing.outcome import Restored
    from gitfedora.operations.editing.snapshot import Snapshot
    from gitfedora.operations.editing.tabulated import Described
    from gitfedora.operations.editing.undoing import Undone
    from gitfedora.operations.placing.recovering import Recovered
    from gitfedora.operations.placing.relocating import Relocated
    from gitfedora.operations.placing.uninit import Uninitialised
    from gitfedora.operations.reading.diff import Difference
    from gitfedora.operations.reading.grep import Hit, Search
    from gitfedora.operations.removing.compacting import Compacted
    from gitfedora.operations.removing.limiting import Limited
    from gitfedora.operations.removing.measuring import Space, Usage
    from gitfedora.operations.removing.secrets import Erased
    from gitfedora.operations.writing.changes import Change
    from gitfedora.store import Store
    from gitfedora.worktree.limits import Limit, Retention
    from gitfedora.worktree.survey import LeftOut

__version__ = "0.1.0"
__all__ = [
    "Change",
    "Compacted",
    "Conflict",
    "Damaged",
    "DatedCopy",
    "Deleted",
    "Described",
    "Difference",
    "Erased",
    "Event",
    "Exported",
    "GitfedoraError",
    "Hit",
    "Imported",
    "InvalidInput",
    "Lag",
    "LeftOut",
    "Limit",
    "Limited",
    "NotFound",
    "Problem",
    "Recovered",
    "Relocated",
    "Restored",
    "Retention",
    "Search",
    "Snapshot",
    "Space",
    "Status",
    "StorageError",
    "Store",
    "Undone",
    "Uninitialised",
    "Usage",
    "Verification",
    "Version",
]

# Loaded on first use, so that each command pays only for what it needs.
_HOME_OF = {
    "Change": "operations.writing.changes",
    "Compacted": "operations.removing.compacting",
    "DatedCopy": "operations.copying.importing",
    "Described": "operations.editing.tabulated",
    "Difference": "operations.reading.diff",
    "Erased": "operations.removing.secrets",
    "Event": "history.trail",
    "Exported": "operations.copying.exporting",
    "Hit": "operations.reading.grep",
    "Imported": "operations.copying.importing",
    "Lag": "operations.copying.tracking",
    "LeftOut": "worktree.survey",
    "Limit": "worktree.limits",
    "Limited": "operations.removing.limiting",
    "Problem": "operations.checking.verifying",
    "Recovered": "operations.placing.recovering",
    "Relocated": "operations.placing.relocating",
    "Restored": "operations.editing.outcome",
    "Retention": "worktree.limits",
    "Search": "operations.reading.grep",
    "Snapshot": "operations.editing.snapshot",
    "Space": "operations.removing.measuring",
    "Status": "operations.checking.status",
    "Store": "store",
    "Undone": "operations.editing.undoing",
    "Uninitialised": "operations.placing.uninit",
    "Usage": "operations.removing.measuring",
    "Verification": "operations.checking.verifying",
    "Version": "history.versions",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _HOME_OF:
            raise AttributeError(f"module 'gitfedora' has no attribute {name!r}")
        return getattr(import_module(f"gitfedora.{_HOME_OF[name]}"), name)
