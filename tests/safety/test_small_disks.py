"""History on a disk that is nearly full."""

import os
import random
import shutil

import pytest

from gitfedora import Limit, StorageError
from tests.support.commands import mounted, run, run_json, running
from tests.support.disks import leave_free, needs_root, small_disk
from tests.support.folders import assert_healthy, git, history, wait_for, wait_until, write
from tests.support.kinds import WRITABLE, make_store
from tests.support.large import MIB, edited, litter, without_housekeeping

pytestmark = needs_root
RESERVE = 6 * MIB


@pytest.fixture
def disk(tmp_path):
    with small_disk(tmp_path, 60) as point:
        yield point


@pytest.fixture
def root(disk):
    (disk / "W").mkdir()
    return disk / "W"


def free(disk):
    return shutil.disk_usage(disk).free


def save_as_editors_do(root, name, data):
    write(root, "new.tmp", data).rename(root / name)


@pytest.mark.parametrize("kind", WRITABLE)
def test_history_stops_at_the_reserve_and_says_what_waits(live, disk):
    write(live.root, "picture", os.urandom(2 * MIB))
    leave_free(disk, RESERVE + 5 * MIB)
    for number in range(4):
        save_as_editors_do(live.root, "picture", data := os.urandom(2 * MIB))
        write(live.root, "note", f"note {number}")
        done = run("snapshot", cwd=live.root, code=0 if number < 2 else 1)
    assert ("picture" in done.err, "reserve of 6.0 MiB" in done.err, "gitfedora du" in done.err) == (True, True, True)
    assert (free(disk) > RESERVE, len(history(live, "picture")), len(history(live, "note"))) == (True, 2, 4)
    assert run_json("status", cwd=live.root, code=1)["waiting"] == ["picture"]
    assert "Skipped picture: it waits for disk space" in run("status", cwd=live.root, code=1).out
    (disk / "ballast").unlink()
    live.snapshot()
    assert (live.read("picture"), live.status().failures) == (data, ())


def test_inside_the_reserve_small_files_moves_and_deletions_are_still_recorded(live, disk):
    live.put("big", data := os.urandom(3 * MIB))
    live.put("gone", b"x")
    leave_free(disk, RESERVE // 2)
    (live.root / "big").rename(live.root / "moved")
    (live.root / "gone").unlink()
    write(live.root, "note", "small")
    assert {change.action for change in live.snapshot().changes} == {"rename", "delete", "create"}
    assert (history(live, "moved"), live.status().failures) == ([data, data], ())


def test_many_small_files_leave_a_last_resort(live, disk):
    for number in range(400):
        write(live.root, f"d/{number}", os.urandom(8000))
    leave_free(disk, 2 * MIB)
    with pytest.raises(StorageError, match="more files"):
        live.snapshot()
    assert (free(disk) > RESERVE // 30, 100 < len(live.ls("d")) < 400) == (True, True)


def test_the_reserve_can_be_moved_even_while_files_wait(live, disk):
    write(live.root, "big", data := os.urandom(3 * MIB))
    leave_free(disk, RESERVE)
    for refused in (live.snapshot, lambda: live.put("big", b"x" * MIB, "2003")):
        with pytest.raises(StorageError, match="reserve"):
            refused()
    live.set_limit(Limit(reserve=MIB))
    live.snapshot()
    assert live.read("big") == data


def test_init_and_import_stop_at_the_reserve(root, disk, tmp_path):
    write(root, "big", os.urandom(3 * MIB))
    write(root, "note", "small")
    write(tmp_path, "copies/2020-01-01/old", os.urandom(3 * MIB))
    leave_free(disk, RESERVE + 2 * MIB)
    assert "No space left for big" in run("init", root, code=1).err
    assert "No space left for old" in run("import", tmp_path / "copies", cwd=root, code=1).err
    assert (run("cat", "note", cwd=root).out, free(disk) > RESERVE) == ("small", True)


def test_the_watcher_resumes_by_itself(live, disk):
    leave_free(disk, RESERVE + 4 * MIB)
    with running("watch", live.root):
        write(live.root, "big", data := os.urandom(3 * MIB))
        write(live.root, "note", "small")
        wait_for(live, "note", b"small")
        assert live.status().waiting == ("big",)
        (disk / "ballast").unlink()
        wait_for(live, "big", data)
        assert live.status().failures == ()


def test_saves_through_the_mount_go_on_and_the_gap_is_told(live, disk, tmp_path):
    leave_free(disk, RESERVE + 5 * MIB)
    with mounted(live.root, tmp_path / "M") as point:
        for _ in range(12):
            write(point, "current/picture", os.urandom(2 * MIB))
        wait_until(lambda: live.status().waiting)
        assert any("a save of picture was not kept" in failure for failure in live.status().failures)
    assert free(disk) > RESERVE // 2


def test_an_idle_mount_does_not_hold_what_compact_has_deleted(live, disk, tmp_path):
    without_housekeeping(live.root)
    for text in (texts := [data[:50_000] for data in edited(4, 60_000)]):
        live.put("note", text)
    for _ in range(4):
        live.put("junk", os.urandom(2 * MIB))
    live.compact()
    with mounted(live.root, tmp_path / "M", "--no-watch") as point:
        assert {file.read_bytes() for file in (point / "versions/note").iterdir()} == set(texts)
        run("forget", "junk", "--old", "--yes", cwd=live.root)
        before = free(disk)
        run("compact", "--yes", cwd=live.root)
        wait_until(lambda: free(disk) > before + 5 * MIB)


def test_compact_frees_a_pack_at_a_time(live, disk):
    without_housekeeping(live.root)
    for name in "abcd":
        for count in range(2 if name == "a" else 1):
            live.put(f"junk-{name}{count}", os.urandom(2 * MIB))
        live.put(name, random.Random(name).randbytes(MIB // 2 if name == "d" else 2 * MIB))
        git(live.root, "repack", "-dq")
    for file in live.root.glob("junk-*"):
        file.unlink()
    live.forget("junk-*", all=True, force=True)
    leave_free(disk, 3 * MIB // 2)
    assert live.compact().erased == 5
    assert (free(disk) > 11 * MIB, litter(live.root), live.verify().problems) == (True, [], ())


@pytest.mark.parametrize("size", [2 * MIB, 3 * MIB])
def test_compact_refuses_without_litter_and_finishes_later(live, disk, size):
    without_housekeeping(live.root)
    first, second = edited(2, size - 5000)
    stamp = live.put("big", first).stamp
    live.put("big", second)
    live.compact()
    live.forget("big", stamp)
    leave_free(disk, MIB)
    assert "more of free disk space" in run("compact", "--yes", cwd=live.root, code=1).err
    assert (free(disk) > MIB - 2**18, litter(live.root), history(live, "big")) == (True, [], [second])
    (disk / "ballast").unlink()
    assert live.compact().still_held_by == ()
    assert git(live.root, "cat-file", "--batch-all-objects", "--batch-check").count(f"blob {len(first)}") == 0
    assert_healthy(live.root)


def test_folding_borrows_half_of_the_reserve_and_no_more(live, disk):
    without_housekeeping(live.root)
    for data in (versions := list(edited(3))):
        live.put("big", data)
    leave_free(disk, RESERVE // 2 + 2 * MIB)
    with pytest.raises(StorageError, match="disk space"):
        live.compact()
    assert (litter(live.root), history(live, "big")) == ([], versions)
    leave_free(disk, RESERVE // 2 + 4 * MIB)
    assert (live.compact().folded, free(disk) > RESERVE + 6 * MIB, history(live, "big")) == (3, True, versions)


def test_housekeeping_does_not_pack_what_would_not_fit(root, disk):
    with make_store(root, "own") as store:
        for _ in range(6):
            store.put("picture", os.urandom(2 * MIB))
        leave_free(disk, RESERVE + 2 * MIB)
        for number in range(30):
            store.put("note", b"%d" % number)
        assert_healthy(root)
        assert (list(root.glob(".git/objects/pack/*")), [text[:14] for text in store.status().warnings]) == (
            [],
            ["space runs low"],
        )
        assert (root / ".git/packed-refs").exists()
