"""Time Machine for any folder, stored as plain git. What this module exports is the public API."""

from importlib import import_module
from typing import TYPE_CHECKING

from gitfedora.base.errors import Conflict, Damaged, Deleted, GitfedoraError, InvalidInput, NotFound, StorageError

if TYPE_CHECKING:
    from gitfedora.history.versions import Version
    from gitfedora.operations.audit import Event
    from gitfedora.operations.changes import Change
    from gitfedora.operations.compacting import Compacted
    from gitfedora.operations.diff import Difference
    from gitfedora.operations.importing import Imported
    from gitfedora.operations.pushing import Lag
    from gitfedora.operations.restore import Restored
    from gitfedora.operations.snapshot import Snapshot
    from gitfedora.operations.status import Status
    from gitfedora.operations.thinning import Retention
    from gitfedora.operations.verifying import Problem, Verification
    from gitfedora.store import Store

__version__ = "0.1.0"
__all__ = [
    "Change",
    "Compacted",
    "Conflict",
    "Damaged",
    "Deleted",
    "Difference",
    "Event",
    "GitfedoraError",
    "Imported",
    "InvalidInput",
    "Lag",
    "NotFound",
    "Problem",
    "Restored",
    "Retention",
    "Snapshot",
    "Status",
    "StorageError",
    "Store",
    "Verification",
    "Version",
]

# Loaded on first use, so that each command pays only for what it needs.
_HOME_OF = {
    "Change": "operations.changes",
    "Compacted": "operations.compacting",
    "Difference": "operations.diff",
    "Event": "operations.audit",
    "Imported": "operations.importing",
    "Lag": "operations.pushing",
    "Problem": "operations.verifying",
    "Restored": "operations.restore",
    "Retention": "operations.thinning",
    "Snapshot": "operations.snapshot",
    "Status": "operations.status",
    "Store": "store",
    "Verification": "operations.verifying",
    "Version": "history.versions",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _HOME_OF:
            raise AttributeError(f"module 'gitfedora' has no attribute {name!r}")
        return getattr(import_module(f"gitfedora.{_HOME_OF[name]}"), name)
