"""Do calendar arithmetic on local times, which have no zone of their own."""

from datetime import UTC, date, datetime, timedelta, tzinfo

from gitfedora.base.errors import InvalidInput
from gitfedora.base.paths import show
from gitfedora.base.stamps import from_ms, to_ms

Span = tuple[int, int]  # The first and last millisecond.


def ambiguous(words: str, why: str, hint: str) -> InvalidInput:
    return InvalidInput(f"'{show(words)}' is ambiguous: {why}", hint)


def shift(moment: datetime, unit: str, count: float) -> datetime:
    """Return `moment` moved by `count` units. A day that the new month lacks becomes its last day."""
    if unit not in ("month", "year"):
        return moment + timedelta(**{unit + "s": count})
    months = count * (12 if unit == "year" else 1)
    if months % 1:
        raise ValueError("months differ in length, so count whole ones")
    year, month = divmod(moment.year * 12 + moment.month - 1 + int(months), 12)
    days = 31 if month == 11 else (date(year, month + 2, 1) - date(year, month + 1, 1)).days
    return moment.replace(year=year, month=month + 1, day=min(moment.day, days))


def span(start: datetime, unit: str, count: float, zone: tzinfo | None) -> Span:
    """Return the first and last millisecond of the `count` units that begin at the local time `start`."""
    try:
        last = shift(start, unit, count) - timedelta(milliseconds=1)
    except (ValueError, OverflowError):
        last = datetime.max
    # A local time that occurs twice, when clocks go back, runs from the first occurrence to the second.
    first_ms = instant(start, zone)
    return first_ms, max(first_ms, instant(last, zone), instant(last.replace(fold=1), zone))


def instant(local: datetime, zone: tzinfo | None) -> int:
    """Return a local time in `zone` as milliseconds since 1970. If `zone` is None, the system's zone applies."""
    if zone is None and local.year in (1, 9999):
        zone = UTC  # The system's zone rules overflow at the ends of the calendar.
    if zone is None:
        return int(local.replace(microsecond=0).timestamp()) * 1000 + local.microsecond // 1000
    return to_ms(local.replace(tzinfo=zone))


def system_time(ms: int) -> datetime:
    """Return a millisecond since 1970 in the system's zone. Its `fold` is 1 if the clocks have gone back to it."""
    utc = from_ms(ms)
    if utc.year in (1, 9999):
        return utc.replace(tzinfo=None)  # Zone rules overflow at the ends of the calendar.
    return datetime.fromtimestamp(ms // 1000).replace(microsecond=utc.microsecond)


def midnight(now: datetime, zone: tzinfo | None) -> datetime:
    """Return the start of today, as a local time."""
    return now.astimezone(zone).replace(tzinfo=None, hour=0, minute=0, second=0, microsecond=0, fold=0)
