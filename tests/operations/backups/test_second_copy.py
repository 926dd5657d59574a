"""Push, follow and recovery, against a real `git daemon` on loopback."""

import socket
import subprocess
from contextlib import contextmanager

import pytest

from gitfedora import Conflict, NotFound, Store
from tests.support.commands import mounted, run, running
from tests.support.folders import (
    assert_healthy,
    contents,
    every_object,
    git,
    history,
    wait_for,
    wait_for_housekeeping,
    wait_until,
    write,
)
from tests.support.http import serving


class Remote:
    def __init__(self, folder):
        self.bare = folder / "remote.git"
        git(folder, "init", "-q", "--bare", "-b", "main", self.bare)
        with socket.create_server(("127.0.0.1", 0)) as free:
            self.port = free.getsockname()[1]
        self.url = f"git://127.0.0.1:{self.port}/remote.git"

    def answers(self):
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0

    @contextmanager
    def online(self):
        program = git(".", "--exec-path").strip() + "/git-daemon"
        options = f"--listen=127.0.0.1 --port={self.port} --reuseaddr --export-all --enable=receive-pack"
        with subprocess.Popen(
            [program, *options.split(), f"--base-path={self.bare.parent}"], stderr=subprocess.DEVNULL
        ) as daemon:
            try:
                wait_until(self.answers)
                yield self
            finally:
                daemon.terminate()


@pytest.fixture
def offline(live, tmp_path):
    write(live.root, "d/private", "p", 0o600)
    (live.root / "empty").mkdir()
    write(live.root, "a", "one")
    live.snapshot(label="first")
    live.put("a", b"old", "2003")
    live.set_terms("a", {"title": "Kept"})
    remote = Remote(tmp_path)
    git(live.root, "remote", "add", "backup", remote.url)
    return remote


@pytest.fixture
def remote(offline):
    with offline.online():
        yield offline


@pytest.mark.parametrize("head", ["main", "mementos", "unborn"])
def test_a_plain_clone_is_a_complete_recovery(live, remote, tmp_path, head):
    assert (live.push(), live.push("backup")) == (True, False)
    assert git(remote.bare, "tag") == git(live.root, "tag", "--list", "memento/*")
    assert run("cat", "a", "--at", "2004", cwd=remote.bare).out == "old"
    git(remote.bare, "symbolic-ref", "HEAD", f"refs/heads/{head}")
    git(tmp_path, "clone", "-q", remote.url, "clone")
    with Store.init(tmp_path / "clone") as clone:
        assert contents(clone.root, times=True) == contents(live.root, times=True)
        assert (clone.log(), clone.description("a")) == (live.log(), live.description("a"))
        clone.put("a", b"two")
        assert clone.push()
    assert_healthy(tmp_path / "clone")


def test_a_second_writer_is_refused_and_nobody_loses_anything(live, remote, tmp_path):
    live.push()
    git(tmp_path, "clone", "-q", remote.url, "second")
    live.put("a", b"first writer")
    live.push()
    before = git(remote.bare, "for-each-ref")
    with Store.init(tmp_path / "second") as second:
        second.put("a", b"second writer")
        for prepare in (
            lambda: git(second.root, "fetch", "-q"),
            lambda: (second.forget("a", "2003"), second.compact()),
        ):
            prepare()
            assert "another store writes" in run("push", cwd=second.root, code=4).err
        assert second.read("a") == b"second writer"
        assert "another store writes" in second.status().warnings[0]
    assert git(remote.bare, "for-each-ref") == before
    with pytest.raises(NotFound, match="no git remote"):
        live.push("elsewhere")


def test_the_watcher_pushes_by_itself_and_catches_up_after_being_offline(live, offline):
    with offline.online():
        run("push", "--auto", cwd=live.root)
    with running("watch", live.root):
        write(live.root, "a", "while offline")
        wait_for(live, "a", b"while offline")
        wait_until(lambda: live.status().warnings)
        assert "backup: 1 commit behind" in run("status", cwd=live.root).out
        with offline.online():
            wait_until(lambda: live.status().unpushed["backup"].commits == 0 and not live.status().warnings)
    assert git(offline.bare, "show", "mementos:a") == "while offline"


def test_a_replica_follows_is_read_only_and_survives_a_compact(live, remote, tmp_path):
    live.put("a", b"a secret")
    live.push()
    folder = tmp_path / "replica"
    with (
        running("follow", remote.url, folder, "--interval", "0.1"),
        Store(folder) as replica,
        mounted(folder, tmp_path / "M") as mount,
    ):
        assert contents(mount / "current", times=True) == contents(live.root, times=True)
        with pytest.raises(Conflict, match="replica"):
            replica.snapshot()
        with pytest.raises(OSError, match="Read-only"):
            write(mount / "current", "a")
        leak, leaked_blob = live.version("a"), git(folder, "rev-parse", "mementos:a").strip()
        (live.root / "d").rename(live.root / "e")
        write(live.root, "a", "two")
        live.snapshot()
        live.forget("a", leak.stamp)
        assert live.compact().still_held_by == ("refs/remotes/backup/main", "refs/remotes/backup/mementos")
        live.push()
        # Reading every object would fail if one went meanwhile.
        wait_until(
            lambda: (
                replica.log() == live.log()
                and leaked_blob not in git(folder, "cat-file", "--batch-check", "--batch-all-objects", check=False)
            )
        )
        wait_for_housekeeping(folder)
        assert b"a secret" not in every_object(folder)
        assert contents(mount / "current") == contents(mount / "@now") == contents(live.root)
        assert git(folder, "tag") == git(remote.bare, "tag") == git(live.root, "tag", "--list", "memento/*")
        assert (replica.status().pending, replica.verify().problems) == ((), ())
    with serving(folder) as http:
        assert "Kept" in http.triples("a/fcr:metadata")
        http.binary("a", status=405)


def test_a_replica_keeps_its_history_if_the_remotes_is_rolled_back(live, remote, tmp_path):
    live.push()
    run("follow", remote.url, tmp_path / "replica", "--once")
    git(remote.bare, "update-ref", "refs/heads/mementos", "mementos~2")
    assert "has been replaced" in run("follow", remote.url, tmp_path / "replica", "--once", code=4).err
    with Store(tmp_path / "replica") as replica:
        assert history(replica, "a") == history(live, "a")
    assert "not empty" in run("follow", remote.url, live.root, "--once", code=4).err


def test_the_first_snapshot_in_a_clone_records_only_what_the_user_changed(live, remote, tmp_path):
    live.push()
    git(tmp_path, "clone", "-q", remote.url, "clone")
    (tmp_path / "clone/a").unlink()
    with Store(tmp_path / "clone") as clone:
        assert [(change.action, change.path) for change in clone.snapshot().changes] == [("delete", "a")]
        assert (clone.root / "d/private").stat().st_mode == 0o100600
