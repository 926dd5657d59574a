"""Lay out `days/` and `changes/`, which have a folder for each day with a change, in the system's time zone."""

import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from datetime import datetime

from gitfedora.base import paths
from gitfedora.base.stamps import END_OF_TIME, Stamp, first_key, last_key
from gitfedora.base.when.spans import span, system_time
from gitfedora.interface import START_OF_TIME, Reader, Stretch
from gitfedora.views.nodes import Node, Past
from gitfedora.views.selections import Changes

DayView = Callable[[Reader, Stretch], Node | None]
# The names do not follow the locale, so that a path means the same to every program.
_WEEKDAYS = (b"Monday", b"Tuesday", b"Wednesday", b"Thursday", b"Friday", b"Saturday", b"Sunday")
_MONTH = re.compile(rb"(\d{4})-(\d\d)")
_ALL_TIME = Stretch(START_OF_TIME, END_OF_TIME)


def end_of_day(store: Reader, day: Stretch) -> Node | None:
    root = store.tree(day.last).find(paths.ROOT)
    return Past(store, root, day.last, dated=True) if root else None


def changes_of_day(store: Reader, day: Stretch) -> Node | None:
    root = store.tree(day.last).find(paths.ROOT)
    return Changes(store, root, day) if root else None


class Days(Node):
    """`Days` has a folder for each month with a change. `view` gives what each day in those shows."""

    def __init__(self, store: Reader, view: DayView) -> None:
        super().__init__(store)
        self._view = view
        self._take_time_of(store.change_within(_ALL_TIME, newest=True))

    def member(self, name: bytes) -> Node | None:
        with suppress(ValueError):
            if match := _MONTH.fullmatch(name):
                month = Month(self._store, self._view, datetime(int(match[1]), int(match[2]), 1))
                return None if month.newest is None else month
        return None

    def members(self) -> Iterable[tuple[bytes, Node]]:
        for start in _periods_with_changes(self._store, _ALL_TIME, "month"):
            yield b"%04d-%02d" % (start.year, start.month), Month(self._store, self._view, start)


class Month(Node):
    def __init__(self, store: Reader, view: DayView, start: datetime) -> None:
        super().__init__(store)
        self._view = view
        self._start = start
        self._stretch = _stretch_of(start, "month")
        self.newest = store.change_within(self._stretch, newest=True)
        self._take_time_of(self.newest)

    def member(self, name: bytes) -> Node | None:
        try:
            start = self._start.replace(day=int(name[:2]))
        except ValueError:
            return None
        day = _stretch_of(start, "day")
        is_listed = name == _name_of_day(start) and self._store.change_within(day, newest=False) is not None
        return self._view(self._store, day) if is_listed else None

    def members(self) -> Iterable[tuple[bytes, Node]]:
        for start in _periods_with_changes(self._store, self._stretch, "day"):
            if day := self._view(self._store, _stretch_of(start, "day")):
                yield _name_of_day(start), day


def _name_of_day(day: datetime) -> bytes:
    return b"%02d %s" % (day.day, _WEEKDAYS[day.weekday()])


def _stretch_of(start: datetime, unit: str) -> Stretch:
    first_ms, last_ms = span(start, unit, 1, None)
    return Stretch(first_key(first_ms), last_key(last_ms))


def _periods_with_changes(store: Reader, within: Stretch, unit: str) -> Iterator[datetime]:
    """Yield the local start of each day or month in which something changed. Each costs one look-up."""
    while (position := store.change_within(within, newest=False)) is not None:
        time = system_time(Stamp.from_key(position).ms)
        start = datetime(time.year, time.month, time.day if unit == "day" else 1)
        yield start
        within = Stretch(max(_stretch_of(start, unit).last, position) + 1, within.last)
