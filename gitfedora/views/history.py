"""Lay out `history/`, which has each version of the store under its UTC day."""

import calendar
import os
from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, datetime

from gitfedora.base import paths
from gitfedora.base.stamps import END_OF_TIME, Stamp, first_key, from_ms, last_key, to_ms
from gitfedora.interface import START_OF_TIME, Reader
from gitfedora.views.nodes import Node, Past, store_view


class Calendar(Node):
    """A `Calendar` is `history/`, or a year, month or day in it. Listing it costs one look-up for each member."""

    def __init__(self, store: Reader, date: tuple[int, ...]) -> None:
        super().__init__(store)
        self._date = date
        self._first, self._last = _positions_in(date)
        self.newest = store.store_version(self._first, self._last, newest=True)
        self._take_time_of(self.newest)

    def member(self, name: bytes) -> Node | None:
        if len(self._date) == 3:
            stamp = Stamp.parse(os.fsdecode(name))
            position = self._store.position_of(stamp) if stamp else None
            if position is not None and self._first <= position <= self._last:
                return store_view(self._store, position)
            return None
        if name.isdigit() and len(name) == (2 if self._date else 4):
            with suppress(ValueError):
                period = Calendar(self._store, (*self._date, int(name)))
                return None if period.newest is None else period
        return None

    def members(self) -> Iterable[tuple[bytes, Node]]:
        if len(self._date) == 3:
            for root in reversed(self._store.lineage(paths.ROOT).entries(self._first, self._last)):
                view = Past(self._store, root, root.position, dated=True)
                yield str(view.stamp).encode(), view
            return
        start = self._first
        while (position := self._store.store_version(start, self._last, newest=False)) is not None:
            date = from_ms(Stamp.from_key(position).ms).timetuple()[: len(self._date) + 1]
            period = Calendar(self._store, date)
            yield (b"%02d" if self._date else b"%04d") % date[-1], period
            start = period._last + 1


def _positions_in(date: tuple[int, ...]) -> tuple[int, int]:
    """Return the first and last position of a year, month or day in UTC, or of all time if `date` is empty."""
    if not date:
        return START_OF_TIME, END_OF_TIME
    year, month, day = (*date, 1, 1)[:3]
    first = datetime(year, month, day, tzinfo=UTC)
    month = date[1] if len(date) > 1 else 12
    day = date[2] if len(date) > 2 else calendar.monthrange(date[0], month)[1]
    return first_key(to_ms(first)), last_key(to_ms(datetime(date[0], month, day, 23, 59, 59, 999_000, UTC)))
