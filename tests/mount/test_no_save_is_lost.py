import os
import time

import pytest

from tests.support.commands import run, shell
from tests.support.folders import assert_healthy, git, history, wait_for, wait_until, write


@pytest.mark.parametrize(
    "save",
    [
        "printf %03d $n > a",
        "printf %03d $n > a.new; mv a.new a",
        "printf %03d $n 1<> a",
        "if [ -e a ]; then mv a a.bak; fi; printf %03d $n > a; rm -f a.bak",
    ],
)
def test_two_hundred_rewrites_are_two_hundred_versions(current, live, mount, save):
    write(current, "a", "000")
    wait_for(live, "a", b"000")
    shell(f"for n in $(seq 200); do {save}; done", current)
    run("unmount", mount)
    assert history(live, "a") == [b"%03d" % n for n in range(201)]
    assert [item.path for item in live.ls(deleted=True)] == ["a"]
    assert_healthy(live.root)


def test_a_file_written_and_at_once_deleted_can_be_restored(current, live):
    shell("mkdir -m 700 d; printf precious > d/a; ln -s a d/link; rm -r d", current)
    wait_for(live, "d/a", None)
    wait_until(lambda: live.log("d")[0].kind == "deleted")
    run("restore", "d/a", cwd=current)
    assert ((current / "d/a").read_text(), (current / "d").stat().st_mode) == ("precious", 0o40700)
    assert history(live, "d/link") == [b"a", None]


@pytest.mark.parametrize(("renaming", "name"), [("mv d/a b; mv b c", "c"), ("mv d e", "e/a")])
def test_a_file_renamed_and_at_once_rewritten_keeps_its_past(current, live, mount, renaming, name):
    live.put("d/a", b"one")
    live.put("d/other", b"x")
    for path in ("d", "d/a"):
        live.set_terms(path, {"title": "Kept"})
    time.sleep(0.6)  # Until the watcher has dealt with all that.
    shell(f"{renaming}; printf two > {name}; printf three > {name}", current)
    run("unmount", mount)
    assert history(live, name) == [b"one", b"one", b"one", b"two", b"three"]
    folder = name.rpartition("/")[0] or "d"
    assert all("Kept" in live.description(path, "now") for path in (name, folder))
    assert [live.log(path)[-1].path for path in (folder, f"{folder}/other")] == ["d", "d/other"]
    assert (live.status().pending, live.verify().problems) == ((), ())
    assert_healthy(live.root)


def test_a_snapshot_in_the_midst_of_saves_keeps_their_order(current, live, mount):
    for n in range(40):
        write(current, "a", str(n))
        if n % 7 == 0:
            live.snapshot()
    run("unmount", mount)
    assert history(live, "a") == [b"%d" % n for n in range(40)]


def test_writes_go_on_while_commits_fail_and_history_catches_up(current, live):
    lock = write(live.root, ".git/refs/heads/mementos.lock", b"")
    with (current / "open").open("w", buffering=1) as file:
        for n in range(3):
            write(current, "a", str(n))
        wait_until(lambda: live.status().failures)
        assert "mementos.lock" in run("status", cwd=current, code=1).out
        lock.unlink()
        wait_for(live, "a", b"2")
        file.write("still mine\n")
    assert history(live, "a") == [b"0", b"1", b"2"]
    wait_for(live, "open", b"still mine\n")


def test_a_save_that_cannot_be_kept_goes_ahead_and_is_reported(current, live):
    spool = write(live.root, ".git/gitfedora/spool", "in the way")
    shell("printf one > a; printf two > a", current)
    spool.unlink()
    assert any("save of a was not kept" in failure for failure in live.status().failures)
    wait_for(live, "a", b"two")


def test_a_killed_recorder_is_replaced(current, live):
    first = wait_until(lambda: live.status().watcher_pid)
    os.kill(first, 9)
    shell("printf one > a; printf two > a", current)
    wait_for(live, "a", b"two")
    assert history(live, "a") == [b"one", b"two"]
    assert live.status().watcher_pid not in (None, first)
    git(live.root, "fsck", "--strict")


def test_a_large_save_is_kept_whole_while_rivals_overwrite_it(current, live, mount):
    size = 40 * 2**20
    lock = write(live.root, ".git/refs/heads/mementos.lock", b"")  # So that the recorder cannot get there first.
    write(current, "a", b"." * size)
    shell(
        "for n in 1 2 3; do printf X | dd of=a bs=1 seek=$((n * 13000000)) conv=notrunc status=none & done; wait",
        current,
    )
    lock.unlink()
    run("unmount", mount)
    versions = history(live, "a")
    assert (versions[0] == b"." * size, versions[-1].count(b"X")) == (True, 3)


def test_a_deleted_save_is_kept_as_it_was_though_its_file_is_still_written(current, live, mount):
    with write(current, "a", "saved").open("r+b", buffering=0) as file:
        (current / "a").unlink()
        file.write(b"scratch")
        assert os.fstat(file.fileno()).st_nlink == 0
    run("unmount", mount)
    assert history(live, "a") == [b"saved", None]
