"""Turn a WHEN into positions on the timeline, and negotiate a version."""

import math
import sqlite3
from collections.abc import Callable
from datetime import datetime, tzinfo
from typing import NamedTuple

from gitfedora.base import paths
from gitfedora.base.errors import Deleted, NotFound
from gitfedora.base.stamps import END_OF_TIME, MAX_ORDINAL, Stamp, first_key, last_key, to_ms
from gitfedora.base.when import HINT, Period, parse_period
from gitfedora.history.clock import newest_ms
from gitfedora.history.entries import Entry
from gitfedora.history.labels import serving_label
from gitfedora.history.lineage import Lineage
from gitfedora.history.tree import TreeAt
from gitfedora.history.versions import position_of, renamed_to, stamp_at

When = str | datetime
_NEAR = 0.65


class Window(NamedTuple):
    """The first and last position that a WHEN names."""

    first: int
    last: int


class Selector:
    def __init__(self, db: sqlite3.Connection, clock: Callable[[], datetime], zone: tzinfo | None) -> None:
        self._db, self._clock, self._zone = db, clock, zone

    def period(self, when: When) -> Period | None:
        """None for a label."""
        if isinstance(when, str):
            return parse_period(when, self._clock(), self._zone)
        ms = to_ms(when if when.tzinfo else when.replace(tzinfo=self._zone) if self._zone else when.astimezone())
        return Period(ms, ms)

    def window(self, when: When, path: bytes) -> Window:
        """What `when` means for the resource `path`."""
        period = self.period(when)
        if period is None:
            label = serving_label(self._db, path, str(when))
            if not label:
                raise NotFound(
                    f"'{paths.show(str(when))}' is neither a time nor a label of {paths.show(path)}",
                    f"{HINT} `gitfedora log` shows labels.",
                )
            return Window(label.position, label.position)
        if period.stamp:
            return self._window_of(period.stamp)
        last_ms = period.last_ms
        if str(when).strip().lower() == "now":
            # Stamps run ahead of a clock that has stepped back.
            last_ms = max(last_ms, newest_ms(self._db) or last_ms)
        return Window(first_key(period.first_ms), last_key(last_ms))

    def end(self, when: When | None, path: bytes) -> int:
        return END_OF_TIME if when is None else self.window(when, path).last

    def negotiate(self, path: bytes, when: When | None, *, strict: bool = False) -> tuple[Entry, int]:
        """The newest version at or before `when`, else the oldest; and the position to view it from."""
        lineage = Lineage(self._db, path)
        position = self.end(when, path)
        entry = lineage.at(position)
        if entry and entry.exists:
            return entry, position if entry.path == path else self._while_named(lineage, entry, position)
        oldest = lineage.oldest()
        if not oldest:
            raise no_versions(self._db, path)
        if entry and entry.position > oldest.position:
            raise self._deleted(lineage, entry)
        if strict:
            raise NotFound(
                f"{paths.show(path)} has no version that early: its first is {stamp_at(self._db, oldest.position)}",
                "Give a later time, or leave out --strict to get the first version.",
            )
        return oldest, oldest.position

    def _window_of(self, stamp: Stamp) -> Window:
        """A stamp without a suffix covers its millisecond, and so `_2` and `_3` as well."""
        position = position_of(self._db, stamp) or stamp.key
        is_exact = stamp.ordinal > 1 or position != stamp.key
        return Window(position, position if is_exact else Stamp(stamp.ms, MAX_ORDINAL).key)

    @staticmethod
    def _while_named(lineage: Lineage, entry: Entry, position: int) -> int:
        spans = (span for span in lineage.spans if span.path == entry.path)
        return min(position, next(span.last for span in spans if span.first <= entry.position <= span.last))

    def _deleted(self, lineage: Lineage, deletion: Entry) -> Deleted:
        name, stamp = paths.show(lineage.path), stamp_at(self._db, deletion.position)
        last = lineage.newest(deletion.position)
        assert last
        target = renamed_to(self._db, deletion)
        return Deleted(
            f"{name} was deleted at {stamp}" + (f" (renamed to {paths.show(target)})" if target else ""),
            f"For its last version before that, use --at {stamp_at(self._db, last.position)}",
        )


def no_versions(db: sqlite3.Connection, path: bytes) -> NotFound:
    """Suggests the nearest name among all that history has, deleted ones too."""
    from difflib import SequenceMatcher

    def likeness(other: bytes) -> float:
        names = SequenceMatcher(None, paths.name(path).lower(), paths.name(other).lower())
        return max(
            SequenceMatcher(None, path.lower(), other.lower()).ratio() * math.sqrt(names.ratio()), names.ratio() - 0.1
        )

    query = "SELECT path FROM paths WHERE parent = ? OR substr(path, -length(?2)) = ?2 LIMIT 5000"
    known = (other for (other,) in db.execute(query, (paths.parent(path), b"/" + paths.name(path))))
    known_here = [*known, paths.name(path)] if paths.parent(path) else list(known)
    near = sorted((other for other in known_here if likeness(other) >= _NEAR), key=likeness, reverse=True)
    best = next((other for other in near if Lineage(db, other).oldest()), None)
    hint = "Check the name with `gitfedora ls --deleted`. If the file is new, run `gitfedora snapshot`."
    if best:
        hint = f"Did you mean {paths.show(best)}{'' if TreeAt(db).find(best) else ', which was deleted'}?"
    return NotFound(f"{paths.show(path)} has no versions", hint)
