"""Questions about what was lost or changed, for a `Reader` that is reading."""

from collections.abc import Iterator

from gitfedora.history import deletions
from gitfedora.history.deletions import Deletion
from gitfedora.interface.reader import Reader

__all__ = ["Deletion", "Recall"]


class Recall:
    def __init__(self, reader: Reader) -> None:
        self._workspace = reader._workspace

    def deleted_beneath(self, folder: bytes) -> Iterator[Deletion]:
        return deletions.deleted_beneath(self._workspace.db, folder)

    def deletion_of(self, path: bytes) -> Deletion | None:
        return deletions.deletion_of(self._workspace.db, path)
