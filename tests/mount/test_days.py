"""The views for people: days, changes, sittings and recent deletions, in local time."""

import os
from datetime import UTC, datetime

import pytest

from tests.support.commands import mounted, run, shell
from tests.support.folders import contents, write

MONDAY, TUESDAY = "2026-03/02 Monday", "2026-03/03 Tuesday"


@pytest.fixture
def view(store, tmp_path, monkeypatch):
    monkeypatch.setenv("TZ", "America/Los_Angeles")
    with mounted(store.root, tmp_path / "M", "--no-watch") as mountpoint:
        yield mountpoint
    assert "Traceback" not in (store.root / ".git/gitfedora/mount.log").read_text()


@pytest.fixture
def at(store, clock):
    """Return a function that runs a script in the folder, and records it at a time in Los Angeles."""

    def record(when, script, offset="-08:00"):
        clock.now = datetime.fromisoformat(f"2026-{when}{offset}").astimezone(UTC)
        shell(script, store.root)
        return store.snapshot().version.stamp

    return record


def texts(folder):
    return {name: os.fsdecode(state[1]) for name, state in contents(folder).items() if state[1:]}


def names(folder):
    return sorted(os.listdir(folder))


def test_an_evening_lies_under_its_own_day(view, at):
    at("03-02 09:00", "printf one > a; printf one > b")
    at("03-03 09:00", "printf two > a")
    at("03-03 23:59:59.999", "printf late > a")
    at("03-04 00:00", "printf next > a")
    at("04-30 20:00", "printf april > a", "-07:00")
    for top in ("days", "changes"):
        assert names(view / top) == ["2026-03", "2026-04"]
        assert names(view / top / "2026-03") == ["02 Monday", "03 Tuesday", "04 Wednesday"]
        for missing in ("2026-05", "2026-13", "2026-3", "2026-03/05 Thursday", "2026-03/03 Monday", "2026-03/99"):
            assert not (view / top / missing).exists()
    assert texts(view / "days" / TUESDAY) == {"a": "late", "b": "one"}
    assert texts(view / "changes" / TUESDAY) == {"a": "late"}


def test_a_day_that_was_read_follows_new_backdated_and_forgotten_versions(view, at, store):
    at("03-02 09:00", "mkdir d; printf one > d/a")
    at("03-03 09:00", "printf two > d/a")
    for top in ("days", "changes"):
        assert texts(view / top / TUESDAY) == {"d/a": "two"}
    last = at("03-03 10:00", "printf three > d/a")
    store.put("d/old", b"old", "2026-03-02T20:00Z")
    assert texts(view / "days" / TUESDAY) == {"d/a": "three", "d/old": "old"}
    assert texts(view / "changes" / MONDAY) == {"d/a": "one", "d/old": "old"}
    store.forget("d/a", last, force=True)
    assert texts(view / "changes" / TUESDAY) == {"d/a": "two"}
    store.put("d/first", b"", "0001-01-01T01:00Z")
    assert texts(view / "changes/0001-01/01 Monday") == {"d/first": ""}


def test_changes_has_each_kind_of_change_and_nothing_else(view, at, store):
    at(
        "03-02 09:00",
        "mkdir d quiet moved; for f in d/edit d/gone d/same quiet/a moved/a kind early; do echo 1 > $f; done",
    )
    at("03-02 10:00", "rm early")
    at("03-03 09:00", "echo 2 > d/edit; rm d/gone; echo brief > brief; mkdir empty early; mv moved renamed")
    at("03-03 10:00", "rm brief kind; mkdir kind; echo 2 > kind/a")
    store.set_description("d/same", '<> <http://purl.org/dc/terms/title> "Only described" .')
    kind = f"kind.{store.log('kind')[-1].stamp}"
    day = view / "changes" / TUESDAY
    assert names(day) == ["brief", "d", "early", "empty", "kind", kind, "renamed"]
    assert texts(day) == {
        "brief": "brief\n",
        "d/edit": "2\n",
        "d/gone": "1\n",
        "kind/a": "2\n",
        kind: "1\n",
        "renamed/a": "1\n",
    }
    for missing in ("quiet", "moved", "d/same", ".gitfedora"):
        assert not (day / missing).exists()
    assert run("cat", day / kind).out == "1\n"


def test_a_day_with_only_a_label_or_a_setting_is_not_listed(view, at, store, clock):
    at("03-02 09:00", "echo > a")
    clock.advance(days=1)
    store.snapshot(label="same")
    store.set_policy("a", "manual")
    assert names(view / "days/2026-03") == ["02 Monday"]


def test_sittings_end_at_a_pause_of_over_twenty_minutes(view, at):
    at("03-02 09:00", "mkdir d; printf 1 > d/draft.md")
    at("03-02 09:20", "printf 2 > d/draft.md")
    at("03-02 09:40:01", "printf 3 > d/draft.md")
    at("03-02 09:50", "mv d/draft.md d/plan.md")
    sittings = view / "versions/d/plan.md/@sittings"
    assert texts(sittings) == {"plan 2026-03-02 09.20.md": "2", "plan 2026-03-02 09.50.md": "3"}
    at("03-02 09:55", "printf 4 > d/plan.md")
    assert names(sittings) == ["plan 2026-03-02 09.20.md", "plan 2026-03-02 09.55.md"]
    # A file manager may still show the name from before the last save.
    assert (sittings / "plan 2026-03-02 09.50.md").read_text() == "3"
    for missing in ("plan 2026-03-02 09.51.md", "other 2026-03-02 09.20.md", "plan 2026-13-02 09.20.md"):
        assert not (sittings / missing).exists()
    assert "@sittings" not in names(sittings.parent)
    assert texts(view / "versions/d/@sittings") == {
        "d 2026-03-02 09.20/draft.md": "2",
        "d 2026-03-02 09.55/plan.md": "4",
    }
    assert names(view / "versions/@sittings")[-1] == "2026-03-02 09.55"


def test_the_hour_that_comes_twice_keeps_both_sittings(view, at):
    at("11-01 01:30", "printf first > a.txt", "-07:00")
    at("11-01 01:30", "printf second > a.txt")
    at("11-01 23:30", "printf last > a.txt")
    assert texts(view / "versions/a.txt/@sittings") == {
        "a 2026-11-01 01.30.txt": "first",
        "a 2026-11-01 01.30 (2).txt": "second",
        "a 2026-11-01 23.30.txt": "last",
    }
    assert texts(view / "days/2026-11") == {"01 Sunday/a.txt": "last"}


def test_sorting_deleted_by_date_leads_to_the_last_deletion(view, at):
    at("03-02 09:00", "mkdir -p d/e; touch -d 2001-01-01 d/e/old; echo > new; echo 1 > d/other; echo 2 > d/moved")
    at("03-02 10:00", "rm d/other")
    at("03-03 10:00", "rm new")
    at("03-04 10:00", "rm d/e/old")
    at("03-05 10:00", "mv d/moved moved")
    assert shell("ls -t; ls -t d", view / "deleted").split() == ["d", "new", "e", "other"]
    deleted = datetime.fromisoformat("2026-03-04 10:00-08:00").timestamp()
    assert [(view / "deleted" / name).stat().st_mtime for name in ("d", "d/e/old")] == [deleted, deleted]


def test_commands_take_paths_in_these_views(view, at, store):
    at("03-02 09:00", "mkdir d; printf one > d/a; ln -s one d/link")
    at("03-03 09:00", "printf two > d/a; ln -sfn two d/link")
    for path in (
        f"days/{MONDAY}/d/a",
        f"changes/{MONDAY}/d/a",
        f"changes/{MONDAY}/d/link",
        "versions/d/a/@sittings/a 2026-03-02 09.00",
        "versions/d/link/@sittings/link 2026-03-02 09.00",
        "versions/d/@sittings/d 2026-03-02 09.00/a",
    ):
        assert run("cat", path, cwd=view).out == "one"
    run("restore", view / "days" / MONDAY / "d")
    assert texts(store.root) == {"d/a": "one", "d/link": "one"}


def test_walkers_are_told_to_stay_out(view, at):
    at("03-02 09:00", "echo > needle; echo mine > CACHEDIR.TAG")
    at("03-03 09:00", "echo again > needle")
    archived = shell("tar -c --exclude-caches . | tar -t", view).splitlines()
    assert {path.split("/")[1] for path in archived if "needle" in path} == {
        "current",
        "@1-hour-ago",
        "@yesterday",
        "@last-week",
        "versions",  # A file of the user's has the tag's name there.
    }
    assert (view / ".hidden").read_text().split() == ["history", "versions"]
    assert (view / ".trackerignore").is_file()
    assert not {"CACHEDIR.TAG", ".hidden"} & {*names(view / "days"), *names(view)}
    with pytest.raises(OSError, match="Read-only"):
        write(view, ".hidden")
