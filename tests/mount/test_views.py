"""The read-only views, on a real mount."""

import errno
import os
import random
import re

import pytest

from tests.support.commands import mounted, run, shell
from tests.support.folders import contents, save, write

FIRST, SECOND = "2026-03-02T100000.000Z", "2026-03-03T100000.000Z"


@pytest.fixture
def view(store, clock, tmp_path):
    os.utime(write(store.root, "notes/old.tar.gz", "gone later", 0o600), (1_550_000_000,) * 2)
    (store.root / "empty").mkdir()
    (store.root / "link").symlink_to("notes/plan.md")
    save(store, clock, "notes/plan.md", "one", label="first draft")
    (store.root / "notes/old.tar.gz").unlink()
    clock.advance(hours=23)
    save(store, clock, "notes/plan.md", "two")
    with mounted(store.root, tmp_path / "M", "--no-watch") as mountpoint:
        yield mountpoint


def test_the_layout(view):
    assert sorted(os.listdir(view)) == [
        "@1-hour-ago",
        "@last-week",
        "@yesterday",
        "changes",
        "current",
        "days",
        "deleted",
        "history",
        "labels",
        "versions",
    ]
    assert shell("find history -maxdepth 4 | sort", view).split() == [
        "history",
        "history/2026",
        "history/2026/03",
        "history/2026/03/02",
        "history/2026/03/02/2026-03-02T090000.000Z",
        f"history/2026/03/02/{FIRST}",
        "history/2026/03/03",
        f"history/2026/03/03/{SECOND}",
    ]
    assert shell("find versions -type f | sort", view).split() == [
        f"versions/notes/old.tar.gz/old.{FIRST}.tar.gz",
        f"versions/notes/plan.md/plan.{FIRST}.md",
        f"versions/notes/plan.md/plan.{SECOND}.md",
    ]
    assert (view / f"versions/notes/plan.md/plan.{FIRST}.md").read_text() == "one"
    assert not re.search(r'[<>:"\\|?*]', shell("find .", view))
    for missing in ("@nonsense", "@03.04.2026", "history/2026/13", f"history/2026/03/03/{FIRST}", "@now/.gitfedora",
                    "versions/.gitfedora", f"versions/notes/plan.md/other.{FIRST}.md", "labels/none"):  # fmt: skip
        assert not (view / missing).exists()


def test_any_when_resolves(view):
    for when in (FIRST, "2026-03-02", "2026-03-02T11:00:00+01:00", "20260302100000", "2 Mar 2026", "first draft",
                 "Mon, 02 Mar 2026 12:00:00 GMT", "2026-03-02T*"):  # fmt: skip
        assert (view / f"@{when}/link").read_text() == "one"
    assert contents(view / "@now", times=True) == contents(view / "current", times=True)
    assert contents(view / "@first draft") == contents(view / "labels/first draft")
    assert os.listdir(view / "@1999") == []


def test_times_modes_and_attributes(view):
    old = view / f"@{FIRST}/notes/old.tar.gz"
    assert (old.stat().st_mtime, old.stat().st_mode, old.stat().st_size) == (1_550_000_000, 0o100600, 10)
    for dated in ("@2026-03-02", f"history/2026/03/02/{FIRST}", f"versions/notes/plan.md/plan.{FIRST}.md"):
        assert (view / dated).stat().st_mtime == 1_772_445_600
    assert {name: os.getxattr(old, name) for name in os.listxattr(old)} == {
        "user.memento.datetime": b"2026-03-02T10:00:00.000Z",
        "user.memento.tag": f"memento/{FIRST}".encode(),
    }


def test_the_past_is_read_only(view):
    file = view / "@now/notes/plan.md"
    for change in (
        lambda: file.write_text("x"),
        lambda: file.open("r+"),
        lambda: file.unlink(),
        lambda: file.chmod(0o777),
        lambda: os.utime(file),
        lambda: os.truncate(file, 0),
        lambda: file.rename(view / "current/moved"),
        lambda: (view / "@now/new").touch(),
        lambda: (view / "new").mkdir(),
        lambda: (view / "current").rmdir(),
        lambda: os.setxattr(file, "user.x", b""),
    ):
        with pytest.raises(OSError) as error:
            change()
        assert error.value.errno == errno.EROFS
    assert not os.access(file, os.W_OK)


def test_new_versions_and_labels_show_without_a_remount(view, store, clock):
    assert (view / "@now/notes/plan.md").read_text() == "two"
    data = random.Random(3).randbytes(5 * 2**20)
    write(store.root, "x" * 255)
    stamp = save(store, clock, "notes/plan.md", data)
    assert (view / "@now/notes/plan.md").read_bytes() == data
    assert (view / f"versions/notes/plan.md/plan.{stamp}.md").read_bytes() == data
    assert [file.read_text() for file in (view / "versions" / ("x" * 255)).iterdir()] == ["x"]

    store.label("notes/plan.md", "pick", FIRST)
    store.label("x" * 255, "pick")
    assert sorted(contents(view / "labels/pick")) == ["notes", "notes/plan.md", "x" * 255]
    assert (view / "labels/pick/notes/plan.md").read_text() == "one"
    store.label("notes/plan.md", "first draft", SECOND)
    assert (view / "labels/first draft/notes/plan.md").read_text() == "two"
    assert (view / "labels/first draft/notes/old.tar.gz").exists()


def test_commands_find_the_store_through_the_mount(view):
    assert run("cat", "plan.md", "--at", FIRST, cwd=view / "current/notes").out == "one"
    for path in (
        f"@{FIRST}/notes/plan.md",
        f"history/2026/03/02/{FIRST}/notes/plan.md",
        "labels/first draft/notes/plan.md",
        f"versions/notes/plan.md/plan.{FIRST}.md",
    ):
        assert run("cat", path, cwd=view).out == "one"
    run("restore", view / f"@{FIRST}/notes/old.tar.gz")
    assert (view / "current/notes/old.tar.gz").read_text() == "gone later"


def test_a_damaged_version_gives_an_input_output_error(view, store):
    shell("o=$(git rev-parse mementos:notes/plan.md); rm .git/objects/${o:0:2}/${o:2}", store.root)
    with pytest.raises(OSError) as error:
        (view / "@now/notes/plan.md").read_text()
    assert error.value.errno == errno.EIO
    assert (view / f"@{FIRST}/notes/plan.md").read_text() == "one"
