"""File systems that are mounted inside the folder."""

import signal

import pytest

from gitfedora import Conflict
from tests.support.commands import run, running
from tests.support.disks import bound
from tests.support.folders import every_object, history, wait_for, write
from tests.support.release import run_released


@pytest.fixture
def far(tmp_path):
    return write(tmp_path, "far/diary", "MARK private").parent


@pytest.fixture
def point(root):
    (root / "vault").mkdir()
    return root / "vault"


def reasons(store):
    return {item.path: item.reason for item in store.status().left_out}


def test_one_is_left_out_until_a_policy_names_it_and_hides_nothing_for_good(live, far, point):
    live.put("vault/README", b"beneath the mount")
    with bound(far, point):
        live.set_policy(".", "auto")
        assert (live.snapshot().changes, reasons(live)) == ((), {"vault": "another file system is mounted there"})
        assert live.restore(".").kept == {"vault": "another file system is mounted there"}
        for refused in (lambda: live.snapshot("vault/diary"), lambda: live.put("vault/new", b"x")):
            with pytest.raises(Conflict, match="left out"):
                refused()
    assert (live.snapshot().changes, b"MARK" in every_object(live.root), list(far.glob("[Rn]*"))) == ((), False, [])
    with bound(far, point):
        live.set_policy("vault", "auto")
        live.snapshot()
    assert live.read("vault/diary") == b"MARK private"


def test_a_disk_that_is_unplugged_is_no_deletion(live, far, point):
    with bound(far, point):
        live.set_policy("vault", "auto")
        live.snapshot()
    for step in (lambda: None, point.rmdir):
        step()
        assert (live.snapshot().changes, reasons(live)) == ((), {"vault": "its disk is not mounted"})
        assert (live.restore(".").written, live.status().warnings) == ((), ())
    live.set_policy("vault", None)
    live.snapshot()
    assert history(live, "vault/diary") == [b"MARK private", None]


def test_one_that_the_release_recorded_stays_in(root, far, point):
    with bound(far, point):
        run_released("init", root)
        write(far, "new", "later")
        run("snapshot", cwd=root)
    run("snapshot", cwd=root)
    assert (run("cat", "vault/new", cwd=root).out, run("cat", "vault/diary", cwd=root).out) == ("later", "MARK private")


def test_one_that_the_release_recorded_is_missed_if_it_hangs_from_the_start(root, far, point):
    with bound(far, point) as server:
        run_released("init", root)
        server.send_signal(signal.SIGSTOP)
        try:
            assert "does not answer" in run("status", cwd=root, prefix=["timeout", "20"]).out
        finally:
            server.send_signal(signal.SIGCONT)


@pytest.mark.parametrize("is_included", [False, True])
def test_a_hung_one_delays_nothing(live, far, point, is_included):
    with bound(far, point) as server:
        if is_included:
            live.set_policy("vault", "auto")
            live.snapshot()
        server.send_signal(signal.SIGSTOP)
        with running("watch", live.root):
            write(live.root, "a", "outside")
            wait_for(live, "a", b"outside")
            assert ("does not answer" in run("status", cwd=live.root, prefix=["timeout", "20"]).out) == is_included
            server.send_signal(signal.SIGCONT)
            if is_included:
                write(far, "diary", "edited on the far side")
                wait_for(live, "vault/diary", b"edited on the far side")


def test_the_watcher_follows_what_is_mounted_and_unmounted(live, far, point):
    with running("watch", live.root):
        with bound(far, point):
            live.set_policy("vault", "auto")
            wait_for(live, "vault/diary", b"MARK private")
        write(far, "diary", "while away")
        write(live.root, "a", "meanwhile")
        wait_for(live, "a", b"meanwhile")
        with bound(far, point):
            wait_for(live, "vault/diary", b"while away")
    assert history(live, "vault/diary") == [b"MARK private", b"while away"]
