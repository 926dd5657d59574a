"""`kill -9` at random moments. After each, with no repair and no unlocking, the store is whole and takes a change.

Half the kills take the gits that the victim started as well, as the end of a container or service does. Between
kills the user runs git.
"""

import os
import random
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import pytest

from gitfedora import Store
from tests.safety import victim
from tests.support.commands import run, running, shell
from tests.support.folders import assert_healthy, contents, history, wait_for_housekeeping, write
from tests.support.kinds import WRITABLE, users_commands

WORKS = ("snapshot", "put", "restore", "compact", "import", "watcher", "mount")
_SHARES = len(WORKS) * len(WRITABLE)
KILLS_EACH = -(-int(os.environ.get("KILLS", 2 * _SHARES)) // _SHARES)
# A fresh store now and then keeps a long run's checks quick.
KILLS_PER_STORE = 18
pytestmark = pytest.mark.parametrize("kind", WRITABLE)


class Killer:
    def __init__(self, seed, kind):
        self.kind = kind
        self.noise = random.Random(seed)
        self._tag = os.urandom(8).hex()
        self.environment = os.environ | {"VICTIM": self._tag}

    def strike(self, process, longest_wait=0.3):
        time.sleep(self.noise.uniform(0, longest_wait))
        assert process.poll() is None
        process.kill()
        process.wait()
        is_thorough = self.noise.random() < 0.5
        while is_thorough and (offspring := self._offspring()):
            for pid in offspring:
                with suppress(ProcessLookupError):
                    os.kill(pid, signal.SIGKILL)

    def _offspring(self):
        found = []
        for pid in filter(str.isdigit, os.listdir("/proc")):
            with suppress(OSError):
                if f"VICTIM={self._tag}".encode() in Path("/proc", pid, "environ").read_bytes():
                    found.append(int(pid))
        return found


@pytest.fixture(params=range(0, KILLS_EACH, KILLS_PER_STORE))
def rounds(request):
    return range(request.param, min(request.param + KILLS_PER_STORE, KILLS_EACH))


@pytest.fixture
def killer(request, kind):
    return Killer(request.node.name, kind)


def assert_whole(root, killer):
    wait_for_housekeeping(root)
    with Store(root) as store:
        assert store.verify().problems == ()
        store.snapshot()
        status = store.status()
        expected = ("git push --tags", "overwritten at once")
    assert (status.failures, [text for text in status.warnings if not any(map(text.count, expected))]) == ((), [])
    assert_healthy(root)
    shell(killer.noise.choice(users_commands(killer.kind)), root)


def kill_at_work(killer, work, store, seed, *more):
    """Returns what was acknowledged: path, stamp and bytes."""
    command = [sys.executable, victim.__file__, work, store.root, str(seed), *more]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=killer.environment) as process:
        assert process.stdout.readline() == "\n"
        # So that each store has something to lose.
        lines = [process.stdout.readline()] if seed % KILLS_PER_STORE == 0 else []
        killer.strike(process)
        said = filter(None, map(str.split, [*lines, *process.stdout]))
        return [(path, stamp, victim.content(token)) for path, stamp, token in said]


@pytest.mark.parametrize("work", ["snapshot", "put", "compact"])
def test_what_was_acknowledged_reads_back(live, killer, rounds, work):
    acknowledged = []
    for number in rounds:
        acknowledged += kill_at_work(killer, work, live, number)
        assert_whole(live.root, killer)
    assert acknowledged
    assert [item[:2] for item in acknowledged if live.read(*item[:2]) != item[2]] == []
    assert live.compact().still_held_by == () or killer.kind == "shared"  # There the user has committed them too.


def test_a_restore_tears_no_file_and_loses_no_unsaved_one(live, killer, rounds):
    for state in ("one", "two"):
        for n in range(40):
            write(live.root, f"d{n % 4}/{n}", f"{state} {n}\n" * 5000)
        live.snapshot(label=state)
    unsaved = set()
    for number in rounds:
        unsaved |= {data for _, _, data in kill_at_work(killer, "restore", live, number)}
        for n in range(40):
            assert (live.root / f"d{n % 4}/{n}").read_text() in (f"one {n}\n" * 5000, f"two {n}\n" * 5000)
        assert_whole(live.root, killer)
    assert unsaved
    assert unsaved <= set(history(live, "unsaved"))


def test_an_import_is_finished_by_running_it_again(live, killer, rounds, tmp_path):
    texts = [b"%d" % day for day in range(1, 10)]
    for text in texts:
        for name in ("a", "d/b"):
            write(tmp_path, f"copies/2003-08-0{text.decode()}/{name}", text)
    finished = set()
    for number in rounds:
        kill_at_work(killer, "import", live, number, tmp_path / "copies")
        assert live.verify().problems == ()
        for folder in {item.path for item in live.ls()} - finished:
            assert not live.import_history(tmp_path / "copies", folder).faulty
            assert history(live, f"{folder}/a") == history(live, f"{folder}/d/b") == texts
            assert (live.root / folder / "d/b").read_bytes() == texts[-1]
            finished.add(folder)
        assert_whole(live.root, killer)
    assert finished


def test_what_a_watcher_reported_reads_back_and_the_rest_is_caught_up(live, killer, rounds, tmp_path):
    reported = []
    for number in rounds:
        write(live.root, f"before-{number}", "no watcher ran")
        with running("watch", live.root, env=killer.environment) as process:
            for n in range(killer.noise.randint(3, 12)):
                write(live.root, f"d{n % 3}/{number}-{n}", f"{number}-{n}")
                time.sleep(0.03)
            if number % KILLS_PER_STORE == 0:
                reported.append(process.stdout.readline().split()[1:3])
            killer.strike(process, 0.1)
            reported += [line.split()[1:3] for line in process.stdout if line.startswith("Recorded")]
        assert_whole(live.root, killer)
        live.restore(".", to=tmp_path / f"copy-{number}")
        assert contents(tmp_path / f"copy-{number}") == contents(live.root)
    assert reported
    for stamp, path in reported:
        assert path.startswith(".gitfedora") or live.version(path, stamp[:-1], strict=True).stamp == stamp[:-1]


def test_every_save_that_a_mount_closed_becomes_a_version(live, killer, rounds, tmp_path):
    mount, saved = tmp_path / "M", []
    try:
        for _ in rounds:
            with running("mount", "--foreground", live.root, mount, env=killer.environment) as process:
                for _ in range(killer.noise.randrange(1, 30)):
                    saved.append(b"%d" % len(saved))
                    write(mount / "current", "a", saved[-1])
                    os.listdir(mount / "@now")
                killer.strike(process)
            run("unmount", mount)
            assert_whole(live.root, killer)
    finally:
        subprocess.run(["fusermount3", "-quz", mount])
    assert history(live, "a") == saved
