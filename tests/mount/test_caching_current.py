"""The kernel caches `current/`, and must still show whatever happens in the real folder."""

import mmap
import os
import random
import shutil
import signal
import stat
import subprocess
import sys
import threading
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest

from tests.support.commands import shell
from tests.support.folders import contents, history, wait_until, write

# A cached answer would last for ten minutes, so this tells one from a slow machine.
SOON = 3
needs_root = pytest.mark.skipif(os.geteuid() != 0 and not os.environ.get("CI"), reason="mounts a disk")


@contextmanager
def serving(root, point, *options, prefix=(), **constants):
    """Mount with other constants for the cache. Unless told otherwise, it does not wait for files to settle."""
    program = "import gitfedora.cli.entry as entry, gitfedora_mount.current.cache as cache\n"
    for name, value in ({"_SETTLED_NS": 0} | constants).items():
        program += f"assert hasattr(cache, {name!r}); cache.{name} = {value!r}\n"
    command = [*prefix, sys.executable, "-Pc", f"{program}entry.main()", "mount", "--foreground", *options, root, point]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            assert process.stdout.readline().startswith("Mounted")
            process.current = point / "current"
            yield process
        finally:
            process.send_signal(signal.SIGCONT)
            process.terminate()
            assert "Traceback" not in process.communicate(timeout=60)[1]


@pytest.fixture
def server(live, tmp_path):
    write(live.root, ".gitignore", "build/\n")
    for name in ("d/e/a", "d/b", "build/out"):
        write(live.root, name, "one")
    with serving(live.root, tmp_path / "M", "--no-watch") as process:
        yield process


def status_of(path, **options):
    try:
        status = os.stat(path, follow_symlinks=False, **options)
    except (FileNotFoundError, NotADirectoryError):
        return None
    return status.st_mode, status.st_size, status.st_mtime_ns, status.st_ctime_ns, status.st_nlink, status.st_ino


def is_true(current, root, *names):
    """Compare by name alone, since opening or listing would refresh what the kernel has."""
    return all(status_of(current / name) == status_of(root / name) for name in names)


def needs_no_answer(server, question):
    asker = threading.Thread(target=question)
    server.send_signal(signal.SIGSTOP)
    try:
        wait_until(lambda: "T (stopped)" in Path(f"/proc/{server.pid}/status").read_text())
        asker.start()
        asker.join(0.5)
        return not asker.is_alive()
    finally:
        server.send_signal(signal.SIGCONT)
        asker.join()


def watches_of(server):
    count = 0
    for file in Path(f"/proc/{server.pid}/fdinfo").iterdir():
        with suppress(FileNotFoundError):
            count += file.read_text().count("inotify wd:")
    return count


def test_what_has_been_seen_is_answered_by_the_kernel_alone(server):
    file = server.current / "d/e/a"
    assert file.stat().st_size == 3
    wait_until(lambda: needs_no_answer(server, file.stat), SOON)
    time.sleep(0.05)  # A file's bytes are trusted once the disk's clock has moved on.
    file.read_bytes()
    with file.open("rb", buffering=0) as reader:
        os.fstat(reader.fileno())
        wait_until(lambda: needs_no_answer(server, lambda: os.pread(reader.fileno(), 3, 0)), SOON)


@pytest.mark.parametrize(
    "change",
    [
        "echo more >> d/e/a; echo more >> build/out",
        "cp -p d/e/a ../was; printf two > d/e/a; touch -r ../was d/e/a",
        "chmod 600 d/b; chmod 700 d/e; touch -d 2001-01-01 build/out",
        "printf two > new; mv new d/e/a",
        "rm d/e/a build/out",
        "rm d/b; mkdir d/b; echo > d/b/c",
        "rm -r d/e; echo > d/e",
        "mv d/e elsewhere; ln -s ../elsewhere d/e",
        "mv d old; mkdir -p d/e/a; echo > d/e/a/c",
        "rm -r d/e; mkdir d/e; echo longer > d/e/a",
        "mv d ../outside",
        "ln d/e/a ../link; echo more >> ../link",
    ],
)
def test_a_change_in_the_real_folder_shows(server, live, change):
    names = ["d", "d/b", "d/b/c", "d/e", "d/e/a", "d/e/a/c", "build", "build/out", "old/e/a"]
    time.sleep(0.05)
    assert contents(server.current) == contents(live.root)
    assert is_true(server.current, live.root, *names)
    shell(change, live.root)
    wait_until(lambda: is_true(server.current, live.root, *names), SOON)
    assert contents(server.current, times=True) == contents(live.root, times=True)


def test_opening_and_listing_never_wait_for_an_event(live, tmp_path):
    for name in ("a", "gone", "d/a"):
        write(live.root, name, "one")
    with serving(live.root, tmp_path / "M", "--no-watch", _BETWEEN_BATCHES_SECONDS=30) as server:
        time.sleep(0.05)
        before = contents(server.current)
        write(live.root, "puts the listener to sleep")
        time.sleep(0.2)
        shell("printf longer > a; rm gone; mv d/a d/b", live.root)
        assert (server.current / "a").read_text() == "longer"
        assert os.listdir(server.current / "d") == ["b"]
        write(server.current, "gone", "again")
        assert (before["gone"][1], (live.root / "gone").read_text()) == (b"one", "again")


def test_what_has_just_changed_is_not_cached(live, tmp_path):
    with serving(live.root, tmp_path / "M", _SETTLED_NS=600 * 10**9, _BETWEEN_BATCHES_SECONDS=30) as server:
        for size in range(20):
            write(live.root, "a", "x" * size)
            assert (server.current / "a").stat().st_size == size


def test_each_write_to_a_mapping_shows_though_it_changes_no_time(server, live):
    with (live.root / "d/b").open("r+b") as file, mmap.mmap(file.fileno(), 0) as mapping:
        for text in (b"two", b"six", b"ten"):
            mapping[:] = text
            time.sleep(0.05)
            assert (server.current / "d/b").read_bytes() == text
    wait_until(lambda: is_true(server.current, live.root, "d/b"), SOON)


def test_a_file_that_is_open_keeps_its_bytes_and_its_name_gets_the_new_ones(server, live):
    with (server.current / "d/b").open() as file:
        shell("printf longer > new; mv new d/b", live.root)
        wait_until(lambda: is_true(server.current, live.root, "d/b"), SOON)
        assert (file.read(), (server.current / "d/b").read_text()) == ("one", "longer")


def test_a_folder_that_was_renamed_through_the_mount_is_still_followed(server, live):
    contents(server.current)
    shell("mkdir new; mv d new/d", server.current)
    assert is_true(server.current, live.root, "new/d/e/a")
    shell("rm new/d/e/a; mkdir -p new/d/e/a/c", live.root)
    wait_until(lambda: is_true(server.current, live.root, "new/d/e/a/c"), SOON)


def test_a_process_inside_a_folder_follows_its_rename_in_the_real_folder(server, live):
    folder = os.open(server.current / "d/e", os.O_PATH)
    try:
        shell("mv d/e d/old; sleep 0.3; mkdir d/e; printf longer > d/e/a", live.root)
        wait_until(lambda: is_true(server.current, live.root, "d/e/a", "d/old/a"), SOON)
        assert status_of("a", dir_fd=folder) == status_of(live.root / "d/old/a")
    finally:
        os.close(folder)


def test_a_hard_link_through_the_mount_shows_in_the_other_name_at_once(server):
    first, second = server.current / "d/b", server.current / "second"
    assert first.stat().st_nlink == 1
    os.link(first, second)
    assert first.stat().st_nlink == 2
    second.write_text("longer")
    assert first.stat().st_size == 6


def test_closing_a_folder_closes_what_was_cached_in_it(live, tmp_path):
    write(live.root, "d/e/a")
    bound_by_modes = ["setpriv", "--bounding-set=-dac_override,-dac_read_search"] if os.geteuid() == 0 else []
    with serving(live.root, tmp_path / "M", "--no-watch", prefix=bound_by_modes) as server:
        for folder in (server.current, live.root):
            wait_until(lambda: os.path.exists(server.current / "d/e/a"), SOON)
            (folder / "d").chmod(0)
            wait_until(lambda: not os.path.exists(server.current / "d/e/a"), SOON)
            (live.root / "d").chmod(0o755)


def test_lost_events_lose_no_change(server, live):
    names = ["d/b", "d/b/c", "d/e/a"]
    assert is_true(server.current, live.root, *names)
    server.send_signal(signal.SIGSTOP)
    for _ in range(int(Path("/proc/sys/fs/inotify/max_queued_events").read_text()) // 2 + 10):
        os.mkdir(live.root / "d/flood")
        os.rmdir(live.root / "d/flood")
    shell("echo more >> d/e/a; rm d/b; mkdir -p d/b/c", live.root)
    server.send_signal(signal.SIGCONT)
    wait_until(lambda: is_true(server.current, live.root, *names), SOON)


def test_the_mount_keeps_to_its_share_of_watches_and_stays_true(live, tmp_path):
    names = [f"{folder}/{file}" for folder in "abcd" for file in "abcd"]
    for name in names:
        write(live.root, name)
    share = 6.5 / int(Path("/proc/sys/fs/inotify/max_user_watches").read_text())
    with serving(live.root, tmp_path / "M", "--no-watch", _SHARE_OF_WATCHES=share) as server:
        contents(server.current)
        assert watches_of(server) == 6
        for name in names:
            write(live.root, name, "longer")
        wait_until(lambda: is_true(server.current, live.root, *names), SOON)


def test_watches_are_given_back_and_taken_again_for_a_process_inside(live, tmp_path):
    write(live.root, "d/e/a", "one")
    with serving(live.root, tmp_path / "M", "--no-watch", _PERIOD_NS=10**9, _GRACE_NS=10**8) as server:
        folder = os.open(server.current / "d/e", os.O_PATH)
        try:
            for text in ("longer", "longer still"):
                status_of("a", dir_fd=folder)
                assert watches_of(server) == 4
                wait_until(lambda: not watches_of(server))
                write(live.root, "d/e/a", text)
                assert status_of("a", dir_fd=folder) == status_of(live.root / "d/e/a")
        finally:
            os.close(folder)


@needs_root
def test_a_disk_that_is_mounted_in_the_folder_shows(server, live):
    assert is_true(server.current, live.root, "d/e/a")
    shell("mount -t tmpfs none d", live.root)
    try:
        write(live.root, "d/e/a/c")
        wait_until(lambda: is_true(server.current, live.root, "d/b", "d/e/a/c"), SOON)
    finally:
        shell("umount -l d", live.root)
    wait_until(lambda: is_true(server.current, live.root, "d/b", "d/e/a"), SOON)


def test_a_disk_that_raises_no_events_is_not_cached(server, live, tmp_path):
    far = write(tmp_path, "far/a", "one")
    shell(f"mkdir empty; bindfs --no-allow-other -o attr_timeout=0,entry_timeout=0 {far.parent} empty", live.root)
    try:
        assert (server.current / "empty/a").read_text() == "one"
        far.write_text("longer")
        assert (server.current / "empty/a").stat().st_size == 6
    finally:
        shell("fusermount3 -uz empty", live.root)


def test_each_save_over_a_cached_file_is_a_version(live, tmp_path):
    write(live.root, "a", "0")
    live.snapshot()
    with serving(live.root, tmp_path / "M") as server:
        for number in range(1, 6):
            assert (server.current / "a").read_text() == str(number - 1)
            write(server.current, "a", str(number))
    assert history(live, "a") == [b"%d" % number for number in range(6)]


@pytest.mark.parametrize("seed", range(3))
def test_random_changes_on_both_sides_leave_both_alike(server, live, seed):
    noise = random.Random(seed)
    names = ["p", "q", "p/p", "p/q", "q/p", "p/p/p", "p/q/p"]

    def remove(path, _):
        if stat.S_ISDIR(path.lstat().st_mode):
            shutil.rmtree(path)
        else:
            path.unlink()

    changes = [
        lambda path, _: path.write_bytes(noise.randbytes(noise.randrange(9000))),
        lambda path, _: path.mkdir(parents=True),
        lambda path, _: path.chmod(noise.choice([0o700, 0o755])),
        os.rename,
        os.rename,
        os.link,
        remove,
    ]
    for _ in range(120):
        side = noise.choice([live.root, server.current])
        with suppress(OSError):
            noise.choice(changes)(*(side / name for name in noise.sample(names, 2)))
        wait_until(lambda: is_true(server.current, live.root, *names), SOON)
        if noise.random() < 0.2:
            time.sleep(0.025)
            assert contents(server.current) == contents(live.root)
