"""Read the files that a scan has found changed, sharing them with helpers once there are many."""

import os
from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING

from gitfedora.base import paths
from gitfedora.base.errors import StorageError
from gitfedora.git.batch import Batch
from gitfedora.git.hashing import Hasher
from gitfedora.worktree.files import Content, Unreadable, Unsettled, capture, capture_file, signature
from gitfedora.worktree.workspace import Workspace

if TYPE_CHECKING:
    from gitfedora.worktree.helpers import Helpers

Outcome = Content | Unreadable | Unsettled
# Work is weighed in bytes, and a file costs this much besides its own.
_PER_FILE = 8 * 2**10
_LOT = 2 * 2**20
_LOTS_WORTH_HELP = 4
_READ_ATTEMPTS = 3


class Intake:
    """`deliver` gets each path's outcome, by the time `finish` returns.

    With `as_scanned`, a file that has changed since it was added is unsettled. Without, it is read as it is now.
    """

    def __init__(
        self, workspace: Workspace, sink: Hasher, deliver: Callable[[bytes, Outcome], None], *, as_scanned: bool
    ) -> None:
        self._workspace, self._sink, self._deliver, self._as_scanned = workspace, sink, deliver, as_scanned
        self._lot: list[tuple[bytes, os.stat_result]] = []
        self._given: dict[bytes, tuple[bytes, os.stat_result]] = {}  # By file, until a helper has answered.
        self._weight = self._lots = 0
        self._helpers: Helpers | None = None

    def add(self, path: bytes, status: os.stat_result) -> None:
        if self._weight >= _LOT:
            self._pass_on_lot()
        self._lot.append((path, status))
        self._weight += status.st_size + _PER_FILE

    def finish(self) -> None:
        self._read_lot()
        if self._helpers:
            self._helpers.finish(self._store_again)
        for path, status in self._given.values():
            self._deliver(path, self._read(path, status))

    def close(self) -> None:
        if self._helpers:
            self._helpers.close()

    def _pass_on_lot(self) -> None:
        self._lots += 1
        if self._lots == _LOTS_WORTH_HELP and isinstance(self._sink, Batch):
            from gitfedora.worktree.helpers import Helpers

            self._helpers = Helpers(self._workspace.repository, self._take_answer)
        lot = {self._workspace.file(path): (path, status) for path, status in self._lot} if self._helpers else {}
        if self._helpers and self._helpers.offer(list(lot)):
            self._given |= lot
            self._lot = []
        self._read_lot()

    def _take_answer(self, file: bytes, oid: str, seen: str, extras: str) -> bool:
        """Returns whether it was of use."""
        path, status = self._given[file]
        if seen != signature(status):
            return False
        del self._given[file]
        self._deliver(path, Content(oid, status.st_size, status, seen, extras))
        return True

    def _store_again(self, file: bytes, oid: str) -> None:
        """What a helper read, and then failed to make durable."""
        with suppress(Unreadable, Unsettled):
            if capture_file(file, self._sink).oid == oid:
                return
        raise StorageError(f"a helper process failed, and {paths.show(file)} changed meanwhile", "Try again.")

    def _read_lot(self) -> None:
        for path, status in self._lot:
            self._deliver(path, self._read(path, status))
        self._lot, self._weight = [], 0

    def _read(self, path: bytes, status: os.stat_result) -> Outcome:
        for _ in range(1 if self._as_scanned else _READ_ATTEMPTS):
            try:
                content = capture(self._workspace.file(path), status, self._sink)
            except Unreadable as error:
                return error
            except Unsettled:
                continue
            if not self._as_scanned or signature(content.status) == signature(status):
                return content
        return Unsettled()
