"""The read-only part of the mount's layout, as nodes that know their members. Nothing here needs FUSE."""

import calendar
import os
import sqlite3
import stat
from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, datetime

from gitfedora.base import paths
from gitfedora.base.errors import GitfedoraError
from gitfedora.base.stamps import END_OF_TIME, Stamp, first_key, from_ms, last_key, to_ms
from gitfedora.history import labels
from gitfedora.history.entries import Entry
from gitfedora.history.lineage import START_OF_TIME, Lineage
from gitfedora.history.tree import TreeAt
from gitfedora.history.versions import position_of, stamp_at
from gitfedora.worktree.workspace import Workspace

CURRENT = b"current"
LISTED_TIMES = (b"@1-hour-ago", b"@yesterday", b"@last-week")
_NAME_MAX = 255


class Node:
    """By default an empty folder that stands for no version."""

    mode = stat.S_IFDIR | 0o555
    size = 0
    oid = ""
    mtime_ns = 0
    position: int | None = None

    def __init__(self, db: sqlite3.Connection) -> None:
        self._db = db

    def member(self, name: bytes) -> "Node | None":
        return None

    def members(self) -> Iterable[tuple[bytes, "Node"]]:
        return ()

    @property
    def stamp(self) -> Stamp | None:
        return None if self.position is None else stamp_at(self._db, self.position)

    def _take_time_of(self, position: int | None) -> None:
        if position is not None:
            self.mtime_ns = stamp_at(self._db, position).ms * 10**6


class Past(Node):
    """A file or folder as it was at `view`. With `dated`, it shows the version's time and not its own."""

    def __init__(self, db: sqlite3.Connection, entry: Entry, view: int, *, dated: bool = False) -> None:
        super().__init__(db)
        self.path, self._view = entry.path, view
        self.mode, self.size, self.oid = entry.mode, entry.size, entry.oid
        self.mtime_ns, self.position = entry.mtime_ns, entry.position
        if dated:
            self._take_time_of(entry.position)

    def member(self, name: bytes) -> Node | None:
        path, tree = paths.join(self.path, name), TreeAt(self._db, self._view)
        entry = tree.find(path) if stat.S_ISDIR(self.mode) and not paths.is_setting(path) else None
        return Past(self._db, entry, self._view) if entry else None

    def members(self) -> Iterable[tuple[bytes, Node]]:
        entries = TreeAt(self._db, self._view).members(self.path)
        return [(paths.name(entry.path), Past(self._db, entry, self._view)) for entry in entries]


class Top(Node):
    def __init__(self, workspace: Workspace) -> None:
        super().__init__(workspace.db)
        self._workspace = workspace

    def member(self, name: bytes) -> Node | None:
        if name.startswith(b"@"):
            return self._time_view(os.fsdecode(name[1:]))
        if name == CURRENT:  # Reached only in a bare repository, which has no files of its own.
            return self._time_view("now")
        if name == b"versions":
            return Versions(self._db, paths.ROOT)
        if name == b"history":
            return Calendar(self._db, ())
        return Labels(self._db) if name == b"labels" else None

    def members(self) -> Iterable[tuple[bytes, Node]]:
        names = (*LISTED_TIMES, b"history", b"versions", b"labels")
        return [(name, node) for name in names if (node := self.member(name))]

    def _time_view(self, when: str) -> Node | None:
        selector = self._workspace.selector
        with suppress(GitfedoraError):
            entry, view = selector.negotiate(paths.ROOT, when)
            return Past(self._db, entry, view, dated=True)
        # A label of something inside serves too, as long as it names a single time.
        positions = {label.position for label in labels.carrying(self._db, when)}
        if len(positions) == 1:
            return _snapshot(self._db, positions.pop())
        return Node(self._db) if os.fsencode(f"@{when}") in LISTED_TIMES else None


def _snapshot(db: sqlite3.Connection, position: int) -> Node | None:
    root = TreeAt(db, position).find(paths.ROOT)
    return Past(db, root, position, dated=True) if root and root.position == position else None


class Calendar(Node):
    """`history/`, or a year, month or day in it. Listing costs one look-up for each member."""

    def __init__(self, db: sqlite3.Connection, date: tuple[int, ...]) -> None:
        super().__init__(db)
        self._date = date
        self._first, self._last = _positions_in(date)
        self.newest = self._root_version("max", self._first)
        self._take_time_of(self.newest)

    def member(self, name: bytes) -> Node | None:
        if len(self._date) == 3:
            stamp = Stamp.parse(os.fsdecode(name))
            position = position_of(self._db, stamp) if stamp else None
            return (
                _snapshot(self._db, position)
                if position is not None and self._first <= position <= self._last
                else None
            )
        if name.isdigit() and len(name) == (2 if self._date else 4):
            with suppress(ValueError):
                period = Calendar(self._db, (*self._date, int(name)))
                return None if period.newest is None else period
        return None

    def members(self) -> Iterable[tuple[bytes, Node]]:
        if len(self._date) == 3:
            for root in reversed(Lineage(self._db, paths.ROOT).entries(self._first, self._last)):
                snapshot = Past(self._db, root, root.position, dated=True)
                yield str(snapshot.stamp).encode(), snapshot
            return
        start = self._first
        while (position := self._root_version("min", start)) is not None:
            date = from_ms(Stamp.from_key(position).ms).timetuple()[: len(self._date) + 1]
            period = Calendar(self._db, date)
            yield (b"%02d" if self._date else b"%04d") % date[-1], period
            start = period._last + 1

    def _root_version(self, which: str, first: int) -> int | None:
        query = f"SELECT {which}(position) FROM versions WHERE path = x'' AND position BETWEEN ? AND ?"
        position: int | None = self._db.execute(query, (first, self._last)).fetchone()[0]
        return position


def _positions_in(date: tuple[int, ...]) -> tuple[int, int]:
    if not date:
        return START_OF_TIME, END_OF_TIME
    year, month, day = (*date, 1, 1)[:3]
    first = datetime(year, month, day, tzinfo=UTC)
    month = date[1] if len(date) > 1 else 12
    day = date[2] if len(date) > 2 else calendar.monthrange(date[0], month)[1]
    return first_key(to_ms(first)), last_key(to_ms(datetime(date[0], month, day, 23, 59, 59, 999_000, UTC)))


class Versions(Node):
    """A folder for a path: the versions it had as a file, and a folder for each member it ever had."""

    def __init__(self, db: sqlite3.Connection, path: bytes) -> None:
        super().__init__(db)
        self._path = path
        newest = Lineage(db, path).newest()
        self.has_versions = newest is not None
        self._take_time_of(newest.position if newest else None)

    def member(self, name: bytes) -> Node | None:
        for stamp in Stamp.find_all(os.fsdecode(name)):
            position = position_of(self._db, stamp)
            if position is not None and name == self._name_at(stamp):
                for entry in Lineage(self._db, self._path).entries(position, position):
                    if entry.oid:
                        return Past(self._db, entry, entry.position, dated=True)
        path = paths.join(self._path, name)
        folder = None if paths.is_setting(path) else Versions(self._db, path)
        return folder if folder and folder.has_versions else None

    def members(self) -> Iterable[tuple[bytes, Node]]:
        for (path,) in self._db.execute("SELECT path FROM paths WHERE parent = ?", (self._path,)).fetchall():
            if (folder := Versions(self._db, path)).has_versions:
                yield paths.name(path), folder
        for entry in reversed(Lineage(self._db, self._path).entries(files_only=True)):
            version = Past(self._db, entry, entry.position, dated=True)
            yield self._name_at(stamp_at(self._db, entry.position)), version

    def _name_at(self, stamp: Stamp) -> bytes:
        """The extension stays last, so that a double click opens the right program."""
        stem, extension = os.path.splitext(paths.name(self._path))
        if len(extension) > 32:
            stem, extension = stem + extension, b""
        if stem.endswith(b".tar"):
            stem, extension = stem[:-4], b".tar" + extension
        tail = b"." + str(stamp).encode() + extension
        if len(stem + tail) > _NAME_MAX:
            stem = stem[: _NAME_MAX - len(tail)].decode("utf-8", "ignore").encode()
        return stem + tail


class Labels(Node):
    def member(self, name: bytes) -> Node | None:
        holders = {label.path: label.position for label in labels.carrying(self._db, os.fsdecode(name))}
        return Labelled.at(self._db, paths.ROOT, holders, None) if holders else None

    def members(self) -> Iterable[tuple[bytes, Node]]:
        names = map(os.fsencode, labels.all_names(self._db))
        return [(name, node) for name in names if (node := self.member(name))]


class Labelled(Node):
    """A folder on the way to labelled resources, laid over what a label further up shows of it."""

    def __init__(self, db: sqlite3.Connection, path: bytes, holders: dict[bytes, int], base: Node | None) -> None:
        super().__init__(db)
        self._path, self._holders, self._base = path, holders, base or Node(db)
        self.mode, self.position = self._base.mode, self._base.position
        self._take_time_of(max(holders.values()))

    @classmethod
    def at(cls, db: sqlite3.Connection, path: bytes, holders: dict[bytes, int], base: Node | None) -> Node | None:
        if path in holders and (entry := TreeAt(db, holders[path]).find(path)):
            base = Past(db, entry, holders[path], dated=entry.is_folder)
            if not entry.is_folder:
                return base
        below = {holder: at for holder, at in holders.items() if holder != path and paths.is_within(holder, path)}
        return cls(db, path, below, base if base and stat.S_ISDIR(base.mode) else None) if below else base

    def member(self, name: bytes) -> Node | None:
        return self.at(self._db, paths.join(self._path, name), self._holders, self._base.member(name))

    def members(self) -> Iterable[tuple[bytes, Node]]:
        names = {paths.rebase(holder, self._path, paths.ROOT).partition(b"/")[0] for holder in self._holders}
        names.update(name for name, _ in self._base.members())
        return [(name, node) for name in sorted(names) if (node := self.member(name))]
