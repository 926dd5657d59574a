from contextlib import suppress
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gitfedora import InvalidInput
from gitfedora.base.stamps import Stamp, from_ms, rfc3339, to_ms
from gitfedora.base.when import parse_period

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


@pytest.mark.parametrize("text", ["v1", "1.2.3", "2026-final", "may", "draft 2026", ""])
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
