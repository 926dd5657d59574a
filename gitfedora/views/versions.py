"""Lay out `versions/`, which has each path's versions side by side, and its sittings."""

import os
import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import datetime

from gitfedora.base import paths
from gitfedora.base.stamps import Stamp, first_key, last_key
from gitfedora.base.when.spans import instant, system_time
from gitfedora.interface import Entry, Reader, sitting_ends
from gitfedora.views.nodes import Node, Past, marked_name, stamped_name

STATES = b"@states"
SITTINGS = b"@sittings"
_STATES_LISTED = 2000
_MINUTE = re.compile(rb"(\d{4})-(\d\d)-(\d\d) (\d\d)\.(\d\d)( \(2\))?")


class Versions(Node):
    """`Versions` is a path's folder in `versions/`.

    It has the versions that the path had as a file, and a folder for each member that it ever had.
    """

    def __init__(self, store: Reader, path: bytes) -> None:
        super().__init__(store)
        self._path = path
        newest = store.lineage(path).newest()
        self.has_versions = newest is not None
        self._take_access_of(newest)
        self._take_time_of(newest.position if newest else None)

    def member(self, name: bytes) -> Node | None:
        for stamp in Stamp.find_all(os.fsdecode(name)):
            position = self._store.position_of(stamp)
            if position is not None and name == stamped_name(self._path, stamp):
                for entry in self._store.lineage(self._path).entries(position, position):
                    if entry.oid:
                        return Past(self._store, entry, entry.position, dated=True)
        path = paths.join(self._path, name)
        folder = None if paths.is_setting(path) else Versions(self._store, path)
        if folder and folder.has_versions:
            return folder
        if name == SITTINGS and self.has_versions:
            return Sittings(self._store, self._path)
        return States(self._store, self._path) if name == STATES and self.has_versions else None

    def members(self) -> Iterable[tuple[bytes, Node]]:
        for path in self._store.members_ever(self._path):
            if (folder := Versions(self._store, path)).has_versions:
                yield paths.name(path), folder
        for entry in reversed(self._store.lineage(self._path).entries(files_only=True)):
            version = Past(self._store, entry, entry.position, dated=True)
            yield stamped_name(self._path, self._store.stamp_at(entry.position)), version


class States(Node):
    """`States` is the folder `@states`, which shows a folder as it was at each of its versions.

    Its parent does not list it, because a copy of `versions/` would then include all of those states.
    """

    def __init__(self, store: Reader, path: bytes) -> None:
        super().__init__(store)
        self._path = path

    def member(self, name: bytes) -> Node | None:
        stamp = Stamp.parse(os.fsdecode(name))
        position = self._store.position_of(stamp) if stamp else None
        if position is None:
            return None
        found = self._store.lineage(self._path).entries(position, position)
        return Past(self._store, found[0], found[0].position, dated=True) if found and found[0].is_folder else None

    def members(self) -> Iterable[tuple[bytes, Node]]:
        for entry in reversed(self._store.lineage(self._path).entries(limit=_STATES_LISTED)):
            if entry.is_folder:
                state = Past(self._store, entry, entry.position, dated=True)
                yield str(state.stamp).encode(), state


class Sittings(Node):
    """`Sittings` is the folder `@sittings`, which has the last version of each sitting, named by its local time.

    Its parent does not list it, as with `States`.
    """

    def __init__(self, store: Reader, path: bytes) -> None:
        super().__init__(store)
        self._path = path
        newest = store.lineage(path).newest()
        self._take_access_of(newest)
        self._take_time_of(newest.position if newest else None)

    def member(self, name: bytes) -> Node | None:
        """Return the last version in the minute that `name` gives. So a name stays good while its sitting goes on."""
        for *fields, is_repeated in _MINUTE.findall(name):
            with suppress(ValueError, OverflowError):
                year, month, day, hour, minute = map(int, fields)
                start = datetime(year, month, day, hour, minute, fold=int(bool(is_repeated)))
                start_ms = instant(start, None)
                entry = self._store.lineage(self._path).newest(last_key(start_ms + 59_999))
                if entry and entry.position >= first_key(start_ms) and name == self._name_of(entry):
                    return Past(self._store, entry, entry.position, dated=True)
        return None

    def members(self) -> Iterable[tuple[bytes, Node]]:
        lineage = self._store.lineage(self._path)
        for position in sitting_ends(lineage.positions()):
            (entry,) = lineage.entries(position, position)
            yield self._name_of(entry), Past(self._store, entry, position, dated=True)

    def _name_of(self, entry: Entry) -> bytes:
        time = system_time(Stamp.from_key(entry.position).ms)
        mark = b"%04d-%02d-%02d %02d.%02d" % time.timetuple()[:5]
        if time.fold:
            mark += b" (2)"  # The clocks have gone back, so this minute comes for the second time.
        if not self._path:
            return mark
        return marked_name(paths.name(self._path), b" " + mark, is_folder=entry.is_folder)
