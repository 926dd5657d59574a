"""Many files at once are shared with other processes."""

import os
import sys
import time

import pytest

from gitfedora import Store
from gitfedora.worktree import helpers
from tests.support.folders import assert_healthy, contents, git, write

FILES = 2500


@pytest.fixture(autouse=True)
def many_files(root, monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0, 1, 2})
    for n in range(FILES):
        write(root, f"d{n % 9}/{n}", f"{n}\n" * 20)
        if n % 50 == 0:
            (root / f"d{n % 9}/{n}-link").symlink_to(str(n))
    time.sleep(0.05)  # A file that is only just written is always read by the scan itself.


def assert_all_recorded(root, tmp_path):
    with Store(root) as store:
        store.restore(".", to=tmp_path / "copy")
        assert (store.status().pending, store.verify().problems) == ((), ())
    assert contents(tmp_path / "copy", times=True) == contents(root, times=True)
    assert_healthy(root)


def test_helpers_store_their_share(root, tmp_path):
    Store.init(root).close()
    assert len(list(root.glob(".git/objects/pack/*.pack"))) == 3
    assert_all_recorded(root, tmp_path)


@pytest.mark.parametrize("python", ["/bin/false", "/nonexistent"])
def test_nothing_is_missed_when_they_fail(root, tmp_path, monkeypatch, python):
    monkeypatch.setattr(sys, "executable", python)
    Store.init(root).close()
    assert_all_recorded(root, tmp_path)


def test_what_a_helper_read_but_never_made_durable_is_stored_again(root, tmp_path, monkeypatch):
    finish = helpers.Helpers.finish

    def kill_first(self, store_again):
        for helper in self._helpers:
            assert helper.promised or self._hear(helper)
            helper.process.kill()
        finish(self, store_again)

    monkeypatch.setattr(helpers.Helpers, "finish", kill_first)
    Store.init(root).close()
    assert_all_recorded(root, tmp_path)


def test_a_file_that_changes_on_its_way_to_a_helper_is_read_again(root, tmp_path, monkeypatch):
    offer = helpers.Helpers.offer

    def change_first(self, files):
        with open(next(file for file in files if not os.path.islink(file)), "a") as file:
            file.write("more")
        return offer(self, files)

    monkeypatch.setattr(helpers.Helpers, "offer", change_first)
    Store.init(root).close()
    assert_all_recorded(root, tmp_path)


def test_recording_leaves_access_times_alone(root):
    for path in (root / "d1/1", root / "d1"):
        os.utime(path, (1000, 2000))
    Store.init(root).close()
    assert [(root / name).stat().st_atime for name in ("d1/1", "d1")] == [1000, 1000]


def test_a_shared_repository_is_closed_before_a_helper_stores_a_private_file(root, monkeypatch):
    git(root, "init", "-q")
    for folder in root.glob("d*"):
        folder.chmod(0o700)
    modes, offer = set(), helpers.Helpers.offer
    monkeypatch.setattr(
        helpers.Helpers, "offer", lambda *given: modes.add((root / ".git/objects").stat().st_mode) or offer(*given)
    )
    Store.init(root, in_git=True).close()
    assert modes == {0o40700}
