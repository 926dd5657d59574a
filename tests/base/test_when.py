from contextlib import suppress
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gitfedora import InvalidInput
from gitfedora.base.stamps import Stamp, from_ms, rfc3339, to_ms
from gitfedora.base.when import parse_period, split_dated_name

NOW = datetime(2026, 12, 18, 10, 15, tzinfo=UTC)  # A Friday.
BERLIN = ZoneInfo("Europe/Berlin")


def period(text, zone=UTC, now=NOW):
    found = parse_period(text, now, zone)
    return tuple(rfc3339(from_ms(ms))[:-1] for ms in found[:2])


@pytest.mark.parametrize(
    ("forms", "first", "last"),
    [
        (["2026", "2026*", "this year"], "2026-01-01T00:00:00.000", "2026-12-31T23:59:59.999"),
        (["2024-02", "Feb 2024", "FEBRUARY-2024", "2024-02-*"], "2024-02-01T00:00:00.000", "2024-02-29T23:59:59.999"),
        (
            ["2026-12-17", "20261217", "2026/12/17", "2026-351", "2026-W51-4", "2026-12-17T*", "17 Dec 2026",
             "December 17th, 2026", "17-dec-2026", "Thu, 17 Dec 2026", " Yesterday "],
            "2026-12-17T00:00:00.000",
            "2026-12-17T23:59:59.999",
        ),
        (["2026-W50", "last-week", "LAST WEEK"], "2026-12-07T00:00:00.000", "2026-12-13T23:59:59.999"),
        (["2026-12-18T10", "2026-12-18 10Z", "18 dec 2026 10am"], "2026-12-18T10:00:00.000", "2026-12-18T10:59:59.999"),
        (
            ["2026-12-18 10:15", "2026-12-18t1015", "2026-12-18T11:15+01:00", "2026-12-18 05:15 -0500"],
            "2026-12-18T10:15:00.000",
            "2026-12-18T10:15:59.999",
        ),
        (
            ["20080603110530", "Tue, 3 Jun 2008 11:05:30 GMT", "tue, 03 jun 2008 11:05:30 gmt", "20080603T110530Z"],
            "2008-06-03T11:05:30.000",
            "2008-06-03T11:05:30.999",
        ),
        (["2026-12-18T10:15:00.2Z"], "2026-12-18T10:15:00.200", "2026-12-18T10:15:00.299"),
        (
            ["2026-12-18T101500.250Z", "2026-12-18t101500.250z_2", "2026-12-18 10:15:00,250999+00:00"],
            "2026-12-18T10:15:00.250",
            "2026-12-18T10:15:00.250",
        ),
        (["2 hours ago", "2-Hours-Ago", "120 min ago"], "2026-12-18T08:15:00.000", "2026-12-18T08:15:00.000"),
        (["a month ago", "30 days ago"], "2026-11-18T10:15:00.000", "2026-11-18T10:15:00.000"),
        (["now"], "2026-12-18T10:15:00.000", "2026-12-18T10:15:00.000"),
        (["9999"], "9999-01-01T00:00:00.000", "9999-12-31T23:59:59.999"),
    ],
)  # fmt: skip
def test_forms_name_their_period(forms, first, last):
    assert {form: period(form) for form in forms} == dict.fromkeys(forms, (first, last))


SPELLINGS = {
    "2026-12-17T10:15 minute": """20261217-1015 | 2026-12-17-1015 | 2026-12-17 10-15 | 2026-12-17_10-15
        | 2026.12.17 10.15
        | 2026-12-17 at 10.15 AM | 2026-12-17 10h15 | 202612171015 | Dec 17 10:15 | 17 Dec 10:15 | 10:15 on 17 December
        | 17/12/2026 10:15 | 12/17/2026 10:15am | 17.12.2026, 10:15 | yesterday 10:15 | yesterday at 10:15 a.m.
        | 10:15 yesterday | thursday 10:15 | last thu 10:15 | yesterday-10:15 | 1 day ago 10:15 | 2026-12-17 11:15 CET
        | 2026-12-17 5:15 EST | 2026-12-17 11:15 Europe/Berlin | 2026-12-17 15:45 UTC+5:30 | 2026-12-17T05:15-05
        | Thursday, December 17, 2026 at 10:15 AM | the 17th of December 2026 10:15""",
    "2026-12-17T10:15 second": """Thu Dec 17 10:15:00 UTC 2026 | Thu Dec 17 10:15:00 AM UTC 2026
        | Thu Dec 17 10:15:00 2026
        | Thu 17 Dec 2026 10:15:00 AM UTC | Thu 17 Dec 11:15:00 CET 2026 | Date:   Thu Dec 17 11:15:00 2026 +0100
        | 2026-12-17 11:15:00 +0100 | 2026-12-17 10:15:00 UTC (1 day ago) | @1797502500 | 1797502500 | 1797502500 +0100
        | Thursday, 17-Dec-26 10:15:00 GMT | 17/Dec/2026:10:15:00 +0000 | 2026:12:17 10:15:00 | 2026-12-17T10-15-00
        | Thu Dec 17 2026 11:15:00 GMT+0100 (Central European Standard Time) | @GMT-2026.12.17-10.15.00
        | 2026-12-17-101500 | 2026-12-17 13:15:00 +03 | Thu Dec 17 13:15:00 +03 2026 | 2026-12-17 11:15:00 +0100 CET""",
    "2026-12-17T10:00 hour": "2026-12-17-10 | 2026-12-17T05-05:00 | Dec 17 10am",
    "2026-12-17T15:00 hour": "December 17, 2026 3pm | yesterday 3pm | 3 pm | 3pm thursday | 17 dec 3 PM",
    "2026-12-11T17:00 hour": "last friday 5pm | friday 5pm | fri at 5pm",
    "2026-12-18T09:05 minute": "9:05 | 09:05 | today 9:05 | at 9.05am | friday 9:05 | this morning 9:05",
    "2026-12-17T12:00 minute": "noon | yesterday noon | 2026-12-17 noon | 12:00",
    "2026-12-18T00:00 minute": "midnight | today midnight",
    "2026-12-15T00:00 day": """tuesday | Tue | last tuesday | on tuesday | 15/12/2026 | 12/15 | Dec 15
        | 15 December | 2026 Dec 15""",
    "2026-05-05T00:00 day": "05/05/2026 | 5.5.2026",
    "2025-12-24T00:00 day": "Dec 24 | Wed 24 Dec | Dec 24  2025",
    "2024-02-29T00:00 day": "29 Feb",
    "2026-12-18T00:00 half-day": "this morning | this-morning | today morning",
    "2026-12-17T18:00 half-day": "last night | thursday night",
    "2026-12-18T08:15 instant": """2h ago | 2h | -2h | two hours ago | 2.hours.ago | 1h 60m ago
        | 1 hour and 60 minutes ago""",
    "2026-12-18T09:45 instant": "half an hour ago | 30m ago | 0.5 hours ago | past 30 minutes",
    "2026-12-16T10:15 instant": "two days ago | 2d ago | last 2 days | 1 day, 24 hours ago",
}  # fmt: skip
MS_IN = {"instant": 1, "second": 1000, "minute": 60_000, "hour": 3_600_000, "half-day": 43_200_000, "day": 86_400_000}


@pytest.mark.parametrize("meaning", SPELLINGS)
def test_what_people_type_and_paste(meaning):
    start, length = meaning.split()
    first = to_ms(datetime.fromisoformat(start + "Z"))
    found = {form.strip(): parse_period(form, NOW, UTC) for form in SPELLINGS[meaning].split("|")}
    assert {form: read for form, read in found.items() if read != (first, first + MS_IN[length] - 1, None)} == {}


def test_a_month_alone_is_the_latest():
    assert [period(text)[0][:7] for text in ("march", "december", "last december")] == ["2026-03", "2026-12", "2025-12"]


def test_a_row_of_log_names_its_stamp():
    row = "2026-12-18T101500.250Z  2026-12-18 11:15:00 CET  modify  5 B"
    assert str(parse_period(row, NOW, UTC).stamp) == "2026-12-18T101500.250Z"


def test_the_name_of_ones_own_zone_is_never_ambiguous():
    assert period("2026-07-01 12:00 IST", ZoneInfo("Asia/Kolkata"))[0] == "2026-07-01T06:30:00.000"
    assert period("2026-07-01 12:00 IST", ZoneInfo("Europe/Dublin"))[0] == "2026-07-01T11:00:00.000"
    assert period("2026-10-25 02:30 CEST", BERLIN) == ("2026-10-25T00:30:00.000", "2026-10-25T00:30:59.999")


@pytest.mark.parametrize(
    ("name", "before", "start", "after"),
    [
        ("Backup 22nd April 2024", "Backup ", "2024-04-22T00:00:00", ""),
        ("Backup 2024-03-01 at 3.15.00 PM", "Backup ", "2024-03-01T15:15:00", ""),
        ("1 Mar 2024 9.00", "", "2024-03-01T09:00:00", ""),
        ("home.20240301T1215-0500", "home.", "2024-03-01T17:15:00", ""),
        ("a-2024-03-01T10:15:00+00:00.tar.gz", "a-", "2024-03-01T10:15:00", ".tar.gz"),
        ("@GMT-2024.03.01-10.15.00", "", "2024-03-01T10:15:00", ""),
        ("host1_2024-03-01 (10)", "host1_", "2024-03-01T00:00:00", " (10)"),
        ("plan~20240301-101500.md", "plan~", "2024-03-01T10:15:00", ".md"),
        ("zfs-auto-snap_daily-2024-03-01-1015", "zfs-auto-snap_daily-", "2024-03-01T10:15:00", ""),
        ("thesis_March_2024.7z", "thesis_", "2024-03-01T00:00:00", ".7z"),
        ("db20240301101500.sql", "db", "2024-03-01T10:15:00", ".sql"),
        ("2024-03-01 cat photos", "", "2024-03-01T00:00:00", " cat photos"),
        ("2019 taxes", "", "2019-01-01T00:00:00", " taxes"),
    ],
)
def test_the_date_in_a_name(name, before, start, after):
    found = split_dated_name(name, NOW, UTC)
    assert (found.before, rfc3339(from_ms(found.period.first_ms))[:19], found.after) == (before, start, after)


@pytest.mark.parametrize(
    "name",
    [
        *("03-04-2024", "2024-03-01_2", "2024-001", "03-2024", "2024-03-01 to 2024-03-05", "2024-03-01 25.00"),
        *("2024-03-01_101500-1.zip", "2024-03-01 10.15-02", "20240301-101500-0002", "auto-20240301.1015-2w"),
    ],
)
def test_a_name_that_cannot_be_read_whole_is_refused(name):
    with pytest.raises(InvalidInput):
        split_dated_name(name, NOW, UTC)


@pytest.mark.parametrize("name", ["daily.0", "IMG_12345678", "monday", "may"])
def test_a_name_without_a_year_has_no_date(name):
    assert split_dated_name(name, NOW, UTC) is None


def test_no_zone_means_local_time_except_in_fourteen_digits():
    assert period("2026-07-01", BERLIN) == ("2026-06-30T22:00:00.000", "2026-07-01T21:59:59.999")
    assert period("20260701120000", BERLIN)[0] == "2026-07-01T12:00:00.000"


def test_a_local_time_that_occurs_twice_spans_both():
    assert period("2026-10-25 02:30", BERLIN) == ("2026-10-25T00:30:00.000", "2026-10-25T01:30:59.999")


def test_hours_ago_counts_real_hours_when_clocks_change():
    now = datetime(2026, 10, 25, 2, 0, tzinfo=UTC)
    assert period("2 hours ago", BERLIN, now)[0] == "2026-10-25T00:00:00.000"
    assert period("1 day ago", BERLIN, now)[0] == "2026-10-24T01:00:00.000"


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("03/04/2026", "ambiguous"),
        ("3.4.2026 10:00", "ambiguous"),
        ("18/12/26", "ambiguous"),
        ("3/4", "ambiguous"),
        ("2026-12-18-05:00", "ambiguous"),
        ("2026-12-18 10:15 IST", "ambiguous"),
        ("2026-12-18 10:15-20:00", "offset"),
        ("yesterday 13pm", "1 to 12"),
        ("30 Feb", "not a valid time"),
        ("1.5 months ago", "whole"),
        ("2026-13-01", "not a valid time"),
        ("2026-02-30", "not a valid time"),
        ("2026-12-18T25:00", "not a valid time"),
        ("Mon, 18 Dec 2026 10:00:00 GMT", "Friday"),
        ("999999999 years ago", "not a valid time"),
        ("1" * 300, "at most"),
    ],
)
def test_bad_times_are_refused_with_the_reason(text, reason):
    with pytest.raises(InvalidInput, match=reason):
        parse_period(text, NOW, UTC)


@pytest.mark.parametrize("text", ["v1", "1.2.3", "2026-final", "1.20", "10", "2026-12-18 final", "draft 2026", ""])
def test_other_text_is_left_for_labels(text):
    assert parse_period(text, NOW, UTC) is None


@given(st.datetimes(timezones=st.just(UTC)), st.integers(1, 30_000))
def test_stamps_round_trip(moment, ordinal):
    stamp = Stamp(to_ms(moment), ordinal)
    assert Stamp.parse(str(stamp)) == stamp == Stamp.from_key(stamp.key) == parse_period(str(stamp), NOW, None).stamp


@given(st.text("0123456789-:TZW+*. /,decago", max_size=24) | st.text(max_size=24), st.sampled_from([None, BERLIN]))
def test_any_text_gives_a_period_a_label_or_a_clear_error(text, zone):
    with suppress(InvalidInput):
        found = parse_period(text, NOW, zone)
        assert found is None or found.first_ms <= found.last_ms
