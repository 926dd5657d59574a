"""A copy from the past is as the original was."""

import os
import sqlite3
import stat
from contextlib import closing

import pytest

from tests.support.commands import UNPRIVILEGED, mounted, run, shell
from tests.support.folders import contents, write

DAY = "2026-03/02 Monday"


@pytest.fixture
def view(store, tmp_path):
    with mounted(store.root, tmp_path / "M", "--no-watch") as mountpoint:
        yield mountpoint
    assert "Traceback" not in (store.root / ".git/gitfedora/mount.log").read_text()


def facts(top):
    """Return each path's mode, bytes, own attributes, and the names of its hard links."""
    paths = {name: top / name for name in (".", *contents(top))}
    return {
        name: (
            path.lstat().st_mode,
            path.is_file() and path.read_bytes(),
            {key: os.getxattr(path, key) for key in os.listxattr(path) if not key.startswith("user.memento.")},
            [other for other in sorted(paths) if os.path.samestat(paths[other].lstat(), path.lstat())],
        )
        for name, path in paths.items()
    }


@pytest.mark.parametrize("tool", ["cp -a", "rsync -aHAX"])
def test_acls_attributes_and_hard_links_are_copied_from_every_view(store, clock, view, tmp_path, tool):
    assert os.listdir(view / "@now") == []
    shell(
        """mkdir -m 750 d d/sub; cd d; echo plain > plain; echo pay > pay; echo same > one; echo same > alike
        ln one two; ln one sub/three; chmod 600 pay; setfacl -m u:nobody:rw pay; setfacl -m u:nobody:x -dm o::- sub""",
        store.root,
    )
    for name in ("d/pay", "d/sub"):
        os.setxattr(store.root / name, "user.xdg.tags", b"tax\0\xff")
    clock.advance()
    stamp = store.snapshot(label="then").version.stamp
    wanted = facts(store.root / "d")
    shell("rm -r d", store.root)
    clock.advance(days=1)
    store.snapshot()
    for number, folder in enumerate(
        ["@then/d", f"days/{DAY}/d", f"changes/{DAY}/d", "deleted/d", "labels/then/d", f"versions/d/@states/{stamp}"]
    ):
        shell(f"{tool} '{view / folder}/' copy{number}", tmp_path)
        assert facts(tmp_path / f"copy{number}") == wanted, folder
    run("desktop", "copy", view / "deleted/d", "--to", tmp_path)
    assert facts(tmp_path / "d")["sub"] == wanted["sub"]
    assert (view / "@then/d/two").stat().st_nlink == 3
    assert shell("ls -l", view / "@then/d").count("+ ") == 2


def test_copies_of_two_times_are_not_linked_to_each_other(store, clock, view, tmp_path):
    shell("echo same > one; ln one two", store.root)
    store.snapshot(label="first")
    shell(f"mkdir copies; cp -a '{view}/@first' '{view}/@now' copies", tmp_path)
    assert [(tmp_path / "copies" / name / "one").stat().st_nlink for name in ("@first", "@now")] == [2, 2]


def test_a_change_of_attributes_alone_shows_in_a_view_that_was_read(store, clock, view):
    file = write(store.root, "a")
    for value in (b"one", b"two"):
        os.setxattr(file, "user.note", value)
        clock.advance()
        store.snapshot()
        assert os.getxattr(view / "@now/a", "user.note") == value


def test_a_copied_folder_is_as_writable_and_as_private_as_it_was(store, clock, view):
    for name, mode in (("private", 0o700), ("open", 0o775)):
        write(store.root, f"{name}/a").parent.chmod(mode)
    clock.advance()
    store.snapshot()
    store.label("private/a", "pick")
    shell("rm -r private open", store.root)
    clock.advance()
    store.snapshot()
    modes = {
        "deleted/private": 0o700,
        "deleted/open": 0o775,
        "versions/private": 0o700,
        "versions/open": 0o775,
        "versions/open/a": 0o700,
        "labels/pick/private": 0o700,
        "days/2026-03": 0o755,
    }
    assert {name: stat.S_IMODE((view / name).stat().st_mode) for name in modes} == modes


def test_rsync_fills_a_read_only_folder_without_privileges(store, view, tmp_path):
    write(store.root, "fixed/a", "one").parent.chmod(0o555)
    store.snapshot()
    shell(f"{' '.join(UNPRIVILEGED)} rsync -aHAX --no-super '{view}/@now/fixed' .", tmp_path)
    assert facts(tmp_path / "fixed") == facts(store.root / "fixed")


def test_a_program_never_comes_to_run_as_root(store, view):
    write(store.root, "program", mode=0o6755)
    store.snapshot()
    assert stat.S_IMODE((view / "@now/program").stat().st_mode) == (0o6755 if os.geteuid() else 0o755)


def test_a_database_in_wal_mode_opens_as_the_manual_says(store, clock, view, tmp_path):
    def rows(address):
        with closing(sqlite3.connect(address, uri=True)) as database:
            return database.execute("SELECT count(*) FROM t").fetchone()[0]

    with closing(sqlite3.connect(store.root / "notes.db", isolation_level=None)) as database:
        database.executescript("PRAGMA journal_mode = WAL; CREATE TABLE t (x); INSERT INTO t VALUES (1)")
        store.snapshot(label="open")
    clock.advance()
    store.snapshot(label="closed")
    assert rows(f"file:{view}/@closed/notes.db?immutable=1") == 1
    run("restore", view / "@open/notes.db", "--to", tmp_path / "copy.db")
    assert rows(f"file:{tmp_path}/copy.db") == 1
