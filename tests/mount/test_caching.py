"""The kernel caches the past, and must still never show what history no longer says."""

import os
import random
import signal
import threading
from contextlib import contextmanager, suppress
from datetime import timedelta

import pytest

from gitfedora import Conflict, NotFound
from tests.support.commands import mounted, running, shell
from tests.support.folders import START, contents, save, wait_until, write


@pytest.fixture
def view(store, tmp_path):
    with mounted(store.root, tmp_path / "M", "--no-watch") as mountpoint:
        yield mountpoint
    assert "Traceback" not in (store.root / ".git/gitfedora/mount.log").read_text()


@contextmanager
def inside(folder):
    fd = os.open(folder, os.O_RDONLY)
    try:
        yield fd
    finally:
        os.close(fd)


def expected(store, when, folder="."):
    found = {}
    for item in store.ls(folder, when):
        if item.kind == "folder":
            found |= {item.path: None} | expected(store, when, item.path)
        else:
            found[item.path] = store.read(item.path, item.stamp)
    return found


def shown(folder):
    return {name: state[1] if len(state) > 1 else None for name, state in contents(folder).items()}


def test_a_view_that_has_been_read_is_answered_by_the_kernel_alone(store, clock, tmp_path):
    save(store, clock, "d/e/a", "one")
    with (
        running("mount", "--foreground", "--no-watch", store.root, tmp_path / "M") as process,
        inside(tmp_path / "M/@now/d") as folder,
    ):
        assert os.listdir(tmp_path / "M/@now/d/e") == ["a"]
        sizes = []
        asker = threading.Thread(target=lambda: sizes.append(os.stat("e/a", dir_fd=folder).st_size))
        process.send_signal(signal.SIGSTOP)
        try:
            asker.start()
            asker.join(20)
            assert sizes == [3]
        finally:
            process.send_signal(signal.SIGCONT)


@pytest.mark.parametrize("seed", range(3))
def test_every_change_to_history_shows_at_once_in_views_already_read(store, clock, view, seed):
    noise = random.Random(seed)
    names = ["a", "d/a", "d/b", "d/e/a", "f", "f/a"]
    first = save(store, clock, "d/keep", "x")
    moments = [(START + timedelta(hours=hours)).strftime("%Y-%m-%dT%H%MZ") for hours in (4, 12)]
    views = {f"@{when}": when for when in ("now", "2999", *moments)} | {f"history/2026/03/02/{first}": first}

    def forget(name, _):
        store.forget(name, noise.choice(store.log(name)).stamp, force=True)

    def delete(name, _):
        shell(f"rm -rf {name}", store.root)
        store.snapshot()

    def backdate(name, data):
        store.put(name, data, START + (clock.now - START) * noise.random())

    changes = [store.put, store.put, backdate, backdate, delete, forget, lambda *_: store.compact()]
    for step in range(40):
        clock.advance(minutes=30)
        with suppress(Conflict, NotFound, IndexError):
            noise.choice(changes)(noise.choice(names), b"%d" % step * noise.randint(1, 3))
        for name, when in views.items():
            wanted = expected(store, when)
            # By name first: listing a folder would refresh what the kernel knows of its members.
            assert {path for path in names if os.path.lexists(view / name / path)} == wanted.keys() & set(names)
            assert shown(view / name) == wanted


def test_a_process_inside_a_view_keeps_its_folder_and_sees_changes(store, clock, view):
    save(store, clock, "d/a", "one")
    save(store, clock, "d/gone", "x")
    with inside(view / "@now/d") as folder:

        def read(name):
            with open(os.open(name, os.O_RDONLY, dir_fd=folder)) as file:
                return file.read()

        assert (read("a"), read("gone")) == ("one", "x")
        save(store, clock, "d/a", "longer")
        assert read("a") == "longer"
        store.forget("d/gone", all=True, force=True)
        wait_until(lambda: not os.access("gone", os.F_OK, dir_fd=folder))
        assert (os.listdir(folder), os.readlink(f"/proc/self/fd/{folder}")) == (["a"], str(view / "@now/d"))


def test_an_open_version_keeps_its_bytes_when_its_name_moves_on(store, clock, view):
    old, new = (random.Random(seed).randbytes(size) for seed, size in ((1, 5 * 2**20), (2, 3 * 2**20)))
    save(store, clock, "a", old)
    with (view / "@now/a").open("rb") as file:
        start = file.read(100)
        save(store, clock, "a", new)
        assert (view / "@now/a").read_bytes() == new
        assert start + file.read() == old


def test_views_survive_the_loss_of_the_index(store, clock, view):
    save(store, clock, "d/a", "one")
    assert shown(view / "@now") == {"d": None, "d/a": b"one"}
    shell("rm .git/gitfedora/index.sqlite*", store.root)
    save(store, clock, "d/b", "two")
    assert shown(view / "@now") == {"d": None, "d/a": b"one", "d/b": b"two"}
    assert os.getxattr(view / "@now/d/a", "user.memento.tag").decode() == store.version("d/a").tag


def test_readers_at_any_offset_get_their_own_bytes(store, clock, view):
    data = random.Random(4).randbytes(24 * 2**20)
    save(store, clock, "a", data)
    wrong = []

    def read_here_and_there(fd, noise):
        for offset in (noise.randrange(len(data)) for _ in range(25)):
            if os.pread(fd, 300_000, offset) != data[offset : offset + 300_000]:
                wrong.append(offset)

    with (view / "@now/a").open("rb") as file:
        readers = [
            threading.Thread(target=read_here_and_there, args=(file.fileno(), random.Random(n))) for n in range(6)
        ]
        for reader in readers:
            reader.start()
        for reader in readers:
            reader.join()
    assert wrong == []


def test_a_folder_too_large_for_one_reply_is_listed_whole(store, view):
    names = {f"{n}" + "x" * (n % 250) for n in range(900)}
    for name in names:
        write(store.root, f"d/{name}")
    store.snapshot()
    for folder in ("@now/d", "@now/d", "current/d", "versions/d"):
        assert sorted(os.listdir(view / folder)) == sorted(names)
