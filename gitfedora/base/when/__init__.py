"""Parse the ways to write a time. Each names a period; docs/time.md lists them.

The grammar's modules load on first use, since a stamp needs none of them.
"""

import re
from datetime import datetime, tzinfo
from typing import NamedTuple

from gitfedora.base.errors import InvalidInput
from gitfedora.base.paths import show
from gitfedora.base.stamps import Stamp

MAX_LENGTH = 255
HINT = "Write a time like 2026-12-18, '2026-12-18 10:15', '18 Dec 2026', 'yesterday 5pm' or '2 hours ago'."

# This must never grow: a label that could be given once has to stay usable.
_MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)"
_NEVER_A_LABEL = rf"""(?ax)
    \d{{4}} (?:-\d\d|-?w\d\d)? \** | \d{{14}} | \d\d? ([/.-]) \d\d? \1 \d{{4}}
    | \d{{4}} (?:-\d\d?-\d\d?|\d{{4}}) (?:[t_\ ] \d\d (?::?\d\d (?::?\d\d (?:[.,]\d+)?)?)?)? (?:z|[+-]\d\d(?::?\d\d)?)?
    | (?:\d\d?[\ -])? {_MONTH} [\ -]\d{{4}} | now | today | yesterday | (?:this|last) [\ -] (?:day|week|month|year)
    | (?:\d{{1,9}}|an?) [\ -]? (?:second|minute|hour|day|week|month|year) s? [\ -] ago
"""


class Period(NamedTuple):
    """The first and last millisecond named, and the stamp if it was written as one."""

    first_ms: int
    last_ms: int
    stamp: Stamp | None = None


class DatedName(NamedTuple):
    before: str
    period: Period
    after: str


def parse_period(text: str, now: datetime, zone: tzinfo | None) -> Period | None:
    """The period `text` names, or None if it does not look like a time. No `zone` means the system's."""
    words = _words(text)
    # A row of `log` has its local time after the stamp.
    if stamp := Stamp.parse(re.sub(r" \d{4}-.*", "", words) if " " in words else words):
        return Period(stamp.ms, stamp.ms, stamp)
    from gitfedora.base.when.dates import read_date
    from gitfedora.base.when.relative import read_relative

    try:
        span = read_date(words, now, zone) or read_relative(words, now, zone)
    except (ValueError, OverflowError, OSError) as error:
        raise InvalidInput(f"'{show(text)}' is not a valid time: {error}", HINT) from None
    return Period(*span) if span else None


def is_always_time(text: str) -> bool:
    """Any other text may be a label, which then wins over its meaning as a time."""
    words = _words(text)
    return bool(Stamp.parse(words) or re.fullmatch(_NEVER_A_LABEL, words))


def split_dated_name(name: str, now: datetime, zone: tzinfo | None) -> DatedName | None:
    """The date in a file's name, with what stands around it. Raises if there is one that cannot be read whole."""
    from gitfedora.base.when.names import find_date

    found = find_date(name, lambda text: parse_period(text, now, zone))
    return found and DatedName(name[: found[0]], found[2], name[found[1] :])


def _words(text: str) -> str:
    if len(text) > MAX_LENGTH:
        raise InvalidInput(f"a time or label is at most {MAX_LENGTH} characters long", HINT)
    return " ".join(text.lower().split())
