from datetime import UTC, datetime, timedelta

import pytest

from gitfedora import Store
from tests.support.folders import START, git, history, save, write


def stamps(store):
    return [version.stamp for version in reversed(store.log("a"))]


def test_saves_in_one_millisecond_get_stamps_of_their_own(store):
    for text in "123":
        write(store.root, "a", text)
        store.snapshot()
    assert stamps(store) == [f"2026-03-02T090000.00{n}Z" for n in "123"]
    assert store.read("a", "now") == b"3"


@pytest.mark.parametrize(
    "back", [timedelta(seconds=5), timedelta(hours=5), timedelta(days=400), START - START.replace(1970)]
)
def test_stamps_increase_when_the_clock_steps_back(store, clock, back):
    save(store, clock, "a", "1")
    save(store, clock, "a", "2")
    clock.now -= back + timedelta(hours=1)
    save(store, clock, "a", "3")
    assert stamps(store) == ["2026-03-02T100000.000Z", "2026-03-02T110000.000Z", "2026-03-02T110000.001Z"]
    assert history(store, "a") == [b"1", b"2", b"3"]


def test_a_future_dated_commit_does_not_drag_later_stamps(store, clock):
    save(store, clock, "a", "1")
    right, clock.now = clock.now, datetime(2099, 1, 1, tzinfo=UTC)
    wrong = save(store, clock, "a", "2", label="odd")
    clock.now = right
    assert save(store, clock, "a", "3") == "2026-03-02T110000.000Z"
    (store.root / ".git/gitfedora/index.sqlite").unlink()
    with Store(store.root) as rebuilt:
        for each in (store, rebuilt):
            assert history(each, "a") == [b"1", b"2", b"3"]
            assert each.read("a") == each.read("a", "2100") == b"3"
            assert each.read("a", wrong) == each.read("a", "odd") == b"2"
            assert each.read("a", "2026-03-02T10:30Z") == b"1"
    assert git(store.root, "show", f"memento/{wrong}:a") == "2"
