"""Keep what the kernel caches of the past true.

A view is a folder as it was at some time, such as `@yesterday`. The kernel caches all beneath it, but looks the view
itself up each time. That look-up first takes back whatever history has changed, so a change shows at once by any path
from the mount point. For a process that is already inside, it shows at its next `open`, or within a second.
"""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Protocol

from gitfedora.interface import Mark, Reader
from gitfedora.views.nodes import Node, Past
from gitfedora_mount.fuse.session import Session, Stale
from gitfedora_mount.index_rebuild import Rebuild
from gitfedora_mount.past.attributes import Describer


class View(Protocol):
    path: bytes

    def renew(self) -> None: ...


class Views:
    """`Views` has what all inodes of the past share. With `is_private`, other users cannot enter the past."""

    def __init__(self, store: Reader, session: Session, *, is_private: bool) -> None:
        self.store = store
        self.session = session
        self.rebuild = Rebuild(store, session.crew)
        self.describer = Describer(store, is_private=is_private)
        self.entered: set[View] = set()
        self.stale: list[Stale] = []
        self.epoch = 0  # It grows whenever a name may have come to mean something else.
        self.changes = 0  # It grows whenever something that the kernel has cached is taken back.
        self._index: object = None
        self._mark = Mark()
        self._second = 0
        self._amended: set[bytes] | None = set()  # The past of these paths has changed. None means that any may have.

    @contextmanager
    def reading(self) -> Iterator[None]:
        """Read one consistent state of history, with the views renewed. Afterwards, take back what became stale."""
        try:
            with self.store.reading(self.rebuild.wait) as index:
                self._renew_views(index)
                yield
        finally:
            if self.stale:
                self.session.take_back(self.stale)
                self.stale = []
                self.changes += 1

    def catch_up(self) -> None:
        """Renew the views if history or the clock has moved on.

        This does not wait for a rebuild of the index, because the way to `current/` leads through here.
        """
        is_due = self._second != int(time.monotonic()) or self._mark.commit != self.store.branch_tip()
        if is_due and not self.rebuild.is_under_way():
            with self.reading():
                pass

    def each_second(self) -> None:
        if self.entered:
            self.catch_up()

    def shows_the_same(self, old: Past, new: Node) -> bool:
        """Return whether two nodes are sure to show the same folder with the same contents.

        Any change in a folder makes a version of it, unless it is a change to the past.
        """
        if self._amended is None or old.path in self._amended:
            return False
        return isinstance(new, Past) and (new.path, new.position) == (old.path, old.position)

    def _renew_views(self, index: object) -> None:
        now = self.store.mark()
        second = int(time.monotonic())
        has_changed = (index, now) != (self._index, self._mark)
        if not has_changed and second == self._second:
            return
        self.epoch += 1
        if has_changed:
            self.describer.forget()
            self._amended = self.store.amended_since(self._mark) if index is self._index else None
        for view in list(self.entered):
            # The clock moves views such as `@1-hour-ago`, and no new version touches one under `history/`.
            may_have_grown = has_changed and not view.path.startswith(b"/history/")
            if view.path.startswith(b"/@") or may_have_grown or self._amended != set():
                view.renew()
        self._index = index
        self._mark = now
        self._second = second
        self._amended = set()
