"""Time Machine for any folder, stored as plain git. What this module exports is the public API."""

from importlib import import_module
from typing import TYPE_CHECKING

from gitfedora.base.errors import Conflict, Damaged, Deleted, GitfedoraError, InvalidInput, NotFound, StorageError

if TYPE_CHECKING:
    from gitfedora.history.versions import Version
    from gitfedora.operations.changes import Change
    from gitfedora.operations.diff import Difference
    from gitfedora.operations.restore import Restored
    from gitfedora.operations.snapshot import Snapshot
    from gitfedora.operations.status import Status
    from gitfedora.store import Store

__version__ = "0.1.0"
__all__ = [
    "Change",
    "Conflict",
    "Damaged",
    "Deleted",
    "Difference",
    "GitfedoraError",
    "InvalidInput",
    "NotFound",
    "Restored",
    "Snapshot",
    "Status",
    "StorageError",
    "Store",
    "Version",
]

# Loaded on first use, so that each command pays only for what it needs.
_HOME_OF = {
    "Change": "operations.changes",
    "Difference": "operations.diff",
    "Restored": "operations.restore",
    "Snapshot": "operations.snapshot",
    "Status": "operations.status",
    "Store": "store",
    "Version": "history.versions",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _HOME_OF:
            raise AttributeError(f"module 'gitfedora' has no attribute {name!r}")
        return getattr(import_module(f"gitfedora.{_HOME_OF[name]}"), name)
