"""Parse the ways to write a time. Each names a period; docs/time.md lists them."""

import re
from collections.abc import Callable
from datetime import UTC, date, datetime, timedelta, timezone, tzinfo
from typing import NamedTuple

from gitfedora.base.errors import InvalidInput
from gitfedora.base.paths import show
from gitfedora.base.stamps import Stamp, to_ms

MAX_LENGTH = 255
HINT = "Write a time like 2026-12-18, '2026-12-18 10:15', '18 Dec 2026', yesterday or '2 hours ago'."

_MONTHS = "january february march april may june july august september october november december"
_WEEKDAYS = "monday tuesday wednesday thursday friday saturday sunday"
_MONTH = {form: n for n, full in enumerate(_MONTHS.split(), 1) for form in (full, full[:3])} | {"sept": 9}
_WEEKDAY = {form: n for n, full in enumerate(_WEEKDAYS.split()) for form in (full, full[:3])}
_UNIT = {"sec": "second", "min": "minute", "hr": "hour"}

_CLOCK = r"(?P<hour>\d\d|\d(?=:))(?::?(?P<minute>\d\d)(?::?(?P<second>\d\d)(?:[.,](?P<fraction>\d+))?)?)?"
_ZONE = r"(?: ?(?P<zone>z|utc|gmt|ut|[+-]\d\d(?::?\d\d)?))?"
_TIME = rf"(?:(?:t|,? |_){_CLOCK}(?: ?(?P<half>am|pm))?)?{_ZONE}"
_NAMED_MONTH = rf"(?P<month>{'|'.join(_MONTH)})\.?"
_NAMED_DAY = rf"(?:(?P<weekday>{'|'.join(_WEEKDAY)}),? )?"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th)?"
_YEAR = r"(?P<year>\d{4})"
_CALENDAR_FORMS = (
    rf"{_YEAR}(?:-(?P<month>\d\d))?(?: ?(?P<zone>z|utc|gmt))?",
    rf"{_YEAR}-(?P<month>\d\d?)-(?P<day>\d\d?){_TIME}",
    rf"{_YEAR}/(?P<month>\d\d?)/(?P<day>\d\d?){_TIME}",
    rf"{_YEAR}(?P<month>\d\d)(?P<day>\d\d){_TIME}",
    rf"{_YEAR}-?w(?P<week>\d\d)",
    rf"{_YEAR}-?w(?P<week>\d\d)-?(?P<day>\d){_TIME}",
    rf"{_YEAR}-?(?P<ordinal>\d{{3}}){_TIME}",
    rf"{_NAMED_DAY}{_DAY}[ -]{_NAMED_MONTH},?[ -]{_YEAR}{_TIME}",
    rf"{_NAMED_DAY}{_NAMED_MONTH}[ -]{_DAY},?[ -]{_YEAR}{_TIME}",
    rf"{_NAMED_MONTH}[ -]{_YEAR}",
)
_AGO = r"(\d{1,9}|an?)[ -]?(second|sec|minute|min|hour|hr|day|week|month|year)s?[ -]ago"
_AMBIGUOUS = r"\d\d?([/.-])\d\d?\1\d{4}(?:[ t].*)?|\d\d?/\d\d?/\d\d"


class Period(NamedTuple):
    """The first and last millisecond named, and the stamp if it was written as one."""

    first_ms: int
    last_ms: int
    stamp: Stamp | None = None


def parse_period(text: str, now: datetime, zone: tzinfo | None) -> Period | None:
    """The period `text` names, or None if it does not look like a time. No `zone` means the system's."""
    if len(text) > MAX_LENGTH:
        raise InvalidInput(f"a time or label is at most {MAX_LENGTH} characters long", HINT)
    words = " ".join(text.lower().split())
    if stamp := Stamp.parse(words):
        return Period(stamp.ms, stamp.ms, stamp)
    if re.fullmatch(_AMBIGUOUS, words, re.ASCII):
        raise InvalidInput(
            f"'{show(text)}' is ambiguous: some countries put the day first and some the month",
            "Write the year first (2026-04-03) or name the month (3 Apr 2026).",
        )
    try:
        return _absolute(words, zone) or _relative(words, now, zone)
    except (ValueError, OverflowError, OSError) as error:
        raise InvalidInput(f"'{show(text)}' is not a valid time: {error}", HINT) from None


def _absolute(words: str, zone: tzinfo | None) -> Period | None:
    if re.fullmatch(r"\d{14}", words, re.ASCII):
        words = f"{words[:8]}t{words[8:]}z"
    if words.endswith("*"):
        words = words.rstrip("*-:t. ")
    if not re.search(r"\d{4}", words):
        return None
    for form in _CALENDAR_FORMS:
        if match := re.fullmatch(form, words, re.ASCII):
            return _calendar_period({key: value for key, value in match.groupdict().items() if value}, zone)
    return None


def _calendar_period(fields: dict[str, str], zone: tzinfo | None) -> Period:
    day, unit = _day(fields)
    if "weekday" in fields and _WEEKDAY[fields["weekday"]] != day.weekday():
        raise ValueError(f"that day is a {day:%A}")
    hour, minute, second = (int(fields.get(name, 0)) for name in ("hour", "minute", "second"))
    if "half" in fields:
        if not 1 <= hour <= 12:
            raise ValueError("am and pm go with the hours 1 to 12")
        hour = hour % 12 + (12 if fields["half"] == "pm" else 0)
    fraction = fields.get("fraction", "")[:3]
    start = datetime(day.year, day.month, day.day, hour, minute, second, int(fraction.ljust(6, "0")))
    if "zone" in fields:
        zone = _zone(fields["zone"])
    if fraction:
        return _span(start, lambda: start + timedelta(milliseconds=10 ** (3 - len(fraction))), zone)
    unit = next((name for name in ("second", "minute", "hour") if name in fields), unit)
    return _span(start, lambda: _shift(start, unit, 1), zone)


def _day(fields: dict[str, str]) -> tuple[date, str]:
    """The first day that the fields name, and the unit they go down to."""
    year = int(fields["year"])
    if "ordinal" in fields:
        day = date(year, 1, 1) + timedelta(days=int(fields["ordinal"]) - 1)
        if day.year != year:
            raise ValueError("the year has no such day")
        return day, "day"
    unit = next(name for name in ("day", "week", "month", "year") if name in fields)
    if "week" in fields:
        return date.fromisocalendar(year, int(fields["week"]), int(fields.get("day", 1))), unit
    month = fields.get("month", "1")
    return date(year, _MONTH.get(month) or int(month), int(fields.get("day", 1))), unit


def _zone(text: str) -> tzinfo:
    if text[0] not in "+-":
        return UTC
    digits = text[1:].replace(":", "")
    hours, minutes = int(digits[:2]), int(digits[2:] or 0)
    if hours > 23 or minutes > 59:
        raise ValueError("no zone has that offset")
    offset = timedelta(hours=hours, minutes=minutes)
    return timezone(-offset if text[0] == "-" else offset)


def _relative(words: str, now: datetime, zone: tzinfo | None) -> Period | None:
    if words == "now":
        return Period(to_ms(now), to_ms(now))
    local = now.astimezone(zone).replace(tzinfo=None)
    if match := re.fullmatch(_AGO, words, re.ASCII):
        count, unit = int(match[1]) if match[1].isdigit() else 1, _UNIT.get(match[2], match[2])
        if unit in ("second", "minute", "hour"):
            ms = to_ms(_shift(now.astimezone(UTC), unit, -count))
        else:
            ms = _instant(_shift(local, unit, -count), zone)
        return Period(ms, ms)
    today = local.replace(hour=0, minute=0, second=0, microsecond=0, fold=0)
    starts = {
        "day": today,
        "week": today - timedelta(days=today.weekday()),
        "month": today.replace(day=1),
        "year": today.replace(month=1, day=1),
    }
    words = {"today": "this day", "yesterday": "last day"}.get(words, words)
    if match := re.fullmatch(r"(this|last)[ -](day|week|month|year)", words):
        unit = match[2]
        start = _shift(starts[unit], unit, -1 if match[1] == "last" else 0)
        return _span(start, lambda: _shift(start, unit, 1), zone)
    return None


def _shift(moment: datetime, unit: str, count: int) -> datetime:
    if unit not in ("month", "year"):
        return moment + timedelta(**{unit + "s": count})
    year, month = divmod(moment.year * 12 + moment.month - 1 + count * (12 if unit == "year" else 1), 12)
    days = 31 if month == 11 else (date(year, month + 2, 1) - date(year, month + 1, 1)).days
    return moment.replace(year=year, month=month + 1, day=min(moment.day, days))


def _span(start: datetime, following: Callable[[], datetime], zone: tzinfo | None) -> Period:
    try:
        last = following() - timedelta(milliseconds=1)
    except (ValueError, OverflowError):
        last = datetime.max
    # A local time that occurs twice, when clocks go back, runs from the first occurrence to the second.
    first_ms = _instant(start, zone)
    return Period(first_ms, max(first_ms, _instant(last, zone), _instant(last.replace(fold=1), zone)))


def _instant(local: datetime, zone: tzinfo | None) -> int:
    if zone is None and local.year in (1, 9999):
        zone = UTC  # The system's zone rules overflow at the ends of the calendar.
    if zone is None:
        return int(local.replace(microsecond=0).timestamp()) * 1000 + local.microsecond // 1000
    return to_ms(local.replace(tzinfo=zone))
