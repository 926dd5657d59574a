"""`Store`: the front of the library. It only translates; `operations` does the work.

Operations are imported when first used, so that reading one old file starts quickly.
"""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import datetime, tzinfo
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO, Self

from gitfedora.base.errors import InvalidInput, storage_errors
from gitfedora.base.paths import parse
from gitfedora.operations import browsing
from gitfedora.worktree.workspace import Workspace

if TYPE_CHECKING:
    from gitfedora.history.versions import Version
    from gitfedora.operations.diff import Difference
    from gitfedora.operations.restore import Restored
    from gitfedora.operations.snapshot import Snapshot
    from gitfedora.operations.status import Status

PathLike = str | bytes | os.PathLike[str]
When = str | datetime


class Store:
    """A versioned folder. Use one instance per thread; any number may share a folder.

    Paths are relative to the folder, and `"."` is the folder itself. `author` is `Name <email>`, by
    default git's user. `zone` is that of times written without one, by default the system's. With
    `follow=False`, changes leave git's `main` and index behind, which saves time in large stores.
    """

    def __init__(
        self,
        root: PathLike,
        *,
        author: str | None = None,
        clock: Callable[[], datetime] | None = None,
        zone: tzinfo | None = None,
        follow: bool = True,
    ) -> None:
        self._follows = follow
        with storage_errors():
            self._workspace = Workspace.open(_real(root), author, clock, zone)

    @classmethod
    def init(
        cls,
        root: PathLike,
        *,
        author: str | None = None,
        clock: Callable[[], datetime] | None = None,
        zone: tzinfo | None = None,
        follow: bool = True,
    ) -> Self:
        """Make `root` a store, if it is not one, record what is there, and open it."""
        from gitfedora.operations.init import init

        with storage_errors():
            init(_real(root), author, clock, follow=follow)
        return cls(root, author=author, clock=clock, zone=zone, follow=follow)

    @property
    def root(self) -> Path:
        return self._workspace.root

    def snapshot(self, *paths: PathLike, message: str = "", label: str | None = None, only: bool = False) -> Snapshot:
        """Record `paths`, or everything. With `only`, a folder is recorded without its members' changes."""
        from gitfedora.operations.snapshot import snapshot

        with self._changing() as workspace:
            return snapshot(workspace, sorted({parse(path) for path in paths or ["."]}), message, label, only)

    def status(self) -> Status:
        from gitfedora.operations.status import status

        with storage_errors():
            return status(self._workspace)

    def log(
        self, path: PathLike = ".", *, since: When | None = None, until: When | None = None, limit: int | None = None
    ) -> list[Version]:
        """The versions of `path`, newest first, followed through renames."""
        if limit is not None and not 0 <= limit < 2**63:
            raise InvalidInput(f"{limit} is not a number of versions", "Give zero or more.")
        with storage_errors():
            return browsing.log(self._workspace, parse(path), since, until, limit)

    def version(self, path: PathLike = ".", at: When | None = None, *, strict: bool = False) -> Version:
        """The newest version at or before `at`; else the oldest or, with `strict`, `NotFound`."""
        with storage_errors():
            return browsing.version(self._workspace, parse(path), at, strict)

    def ls(
        self, path: PathLike = ".", at: When | None = None, *, deleted: bool = False, strict: bool = False
    ) -> list[Version]:
        """The version of each member that a folder had at `at`. With `deleted`, of former members too."""
        with storage_errors():
            return browsing.members(self._workspace, parse(path), at, deleted, strict)

    def open(self, path: PathLike, at: When | None = None, *, strict: bool = False) -> BinaryIO:
        """A seekable stream of a file's bytes, or a symlink's text, as `version` chooses them."""
        with storage_errors():
            return browsing.open_version(self._workspace, parse(path), at, strict)

    def read(self, path: PathLike, at: When | None = None, *, strict: bool = False) -> bytes:
        with self.open(path, at, strict=strict) as stream, storage_errors():
            return stream.read()

    def diff(self, path: PathLike = ".", start: When | None = None, end: When | None = None) -> Iterator[Difference]:
        """What changed from `start` (default: the newest version) to `end` (default: the files on disk)."""
        from gitfedora.operations.diff import diff

        with storage_errors():
            return diff(self._workspace, parse(path), start, end)

    def restore(
        self,
        path: PathLike,
        at: When | None = None,
        *,
        to: PathLike | None = None,
        allow_delete: bool = False,
        message: str = "",
    ) -> Restored:
        """Make `path`, or the place `to`, as `path` was at `at`: by default, when it last existed.

        `to` is absolute or relative to the store. If `path` was deleted at that time, `allow_delete`
        deletes it again.
        """
        from gitfedora.operations.restore import restore

        destination = None
        if to is not None:
            given = self.root / os.fsdecode(to)
            destination = _real(given) if given.name == ".." else _real(given.parent) / given.name
        with self._changing() as workspace:
            return restore(workspace, parse(path), at, destination, allow_delete, message)

    def label(self, path: PathLike, name: str, at: When | None = None) -> Version:
        """Name the version of `path` at `at`, by default the newest."""
        from gitfedora.operations.labelling import add_label

        with self._changing() as workspace:
            return add_label(workspace, parse(path), name, at)

    def unlabel(self, path: PathLike, name: str) -> Version:
        from gitfedora.operations.labelling import remove_label

        with self._changing() as workspace:
            return remove_label(workspace, parse(path), name)

    def close(self) -> None:
        self._workspace.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @contextmanager
    def _changing(self) -> Iterator[Workspace]:
        from gitfedora.operations.follower import follow

        with storage_errors():
            yield self._workspace
        if self._follows:
            follow(self._workspace)


def _real(path: PathLike) -> Path:
    return Path(os.fsdecode(os.path.realpath(path)))
