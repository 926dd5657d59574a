"""Lay out the top folder of the mount and of the WebDAV drive."""

import os
from collections.abc import Callable, Iterable
from contextlib import suppress

from gitfedora.base import paths
from gitfedora.base.errors import GitfedoraError
from gitfedora.base.when import is_always_time
from gitfedora.interface import Reader
from gitfedora.views.days import Days, changes_of_day, end_of_day
from gitfedora.views.history import Calendar
from gitfedora.views.labels import Labels
from gitfedora.views.nodes import Node, Past, store_view
from gitfedora.views.selections import Deleted
from gitfedora.views.versions import Versions

CURRENT = b"current"
LISTED_TIMES = (b"@1-hour-ago", b"@yesterday", b"@last-week")
_FOLDERS: dict[bytes, Callable[[Reader], Node]] = {
    b"days": lambda store: Days(store, end_of_day),
    b"changes": lambda store: Days(store, changes_of_day),
    b"history": lambda store: Calendar(store, ()),
    b"versions": lambda store: Versions(store, paths.ROOT),
    b"labels": Labels,
    b"deleted": lambda store: Deleted(store, paths.ROOT),
}


class Top(Node):
    """`Top` is the top folder, which has the `@WHEN` views, and the folders that arrange the past."""

    def member(self, name: bytes) -> Node | None:
        if name.startswith(b"@"):
            return self._time_view(os.fsdecode(name[1:]))
        if name == CURRENT:  # Only a bare repository gets here, since it has no files of its own.
            return self._time_view("now")
        return _FOLDERS[name](self._store) if name in _FOLDERS else None

    def members(self) -> Iterable[tuple[bytes, Node]]:
        return [(name, node) for name in (*LISTED_TIMES, *_FOLDERS) if (node := self.member(name))]

    def _time_view(self, when: str) -> Node | None:
        """Return the view `@when`, or None if there is none. A listed time that has no version is an empty folder."""
        # A label of something inside serves too, as long as it names a single time.
        labelled = {label.path: label.position for label in self._store.carrying(when)}
        is_inner_label = paths.ROOT not in labelled and len(set(labelled.values())) == 1
        if is_inner_label and not is_always_time(when):
            return store_view(self._store, max(labelled.values()))
        with suppress(GitfedoraError):
            entry, view = self._store.selector.negotiate(paths.ROOT, when)
            return Past(self._store, entry, view, dated=True)
        return Node(self._store) if os.fsencode(f"@{when}") in LISTED_TIMES else None
