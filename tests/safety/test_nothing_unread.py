"""Nothing is trusted that has not been read: no stored copy, no file's times, no part of a large version."""

import errno
import mmap
import os
import random
import stat
import subprocess
import time

import pytest

from gitfedora import Store
from gitfedora.worktree.kinds import state_dir_of
from tests.support.commands import GITFEDORA, UNPRIVILEGED, mounted, run, shell
from tests.support.disks import needs_root
from tests.support.folders import git, history, history_git, loose_object, save, wait_for, write
from tests.support.kinds import with_kinds


def flip(file, near):
    data = bytearray(file.read_bytes())
    data[data.index(near)] ^= 1
    file.unlink()
    file.write_bytes(data)


@with_kinds("case", [(50_000, 0), (3_000_000, 0), (50_000, 60), (3_000_000, 60)])
def test_a_rotted_packed_copy_is_not_reused(live, case):
    photo, others = random.Random(0).randbytes(case[0]), case[1]
    live.put("old", photo)
    history_git(live.root, "repack", "-adq")
    flip(next(state_dir_of(live.root).parent.glob("objects/pack/*.pack")), photo[20_000:20_032])
    for number in range(others):
        write(live.root, f"d/{number}", str(number))
    write(live.root, "new", photo)
    with Store(live.root) as store:
        store.snapshot()
        store.compact()
        assert (store.read("new"), "a pack is damaged" in store.status().warnings[0]) == (photo, True)
        assert (store.verify().ok, store.verify(repair=True).ok, store.read("old")) == (False, True, photo)
    history_git(live.root, "fsck", "--strict")


@pytest.mark.parametrize("kind", ["shared"])
def test_a_blob_that_git_wrote_is_synced_before_a_version_relies_on_it(live, tmp_path):
    write(live.root, "a", "precious")
    git(live.root, "add", "a")
    tracing = ["strace", "-y", "-e", "trace=fsync,/^rename", "-o", tmp_path / "trace"]
    subprocess.run([*tracing, *GITFEDORA, "snapshot"], cwd=live.root, check=True)
    before_the_branch, blob = (
        (tmp_path / "trace").read_text().partition('heads/mementos")')[0],
        loose_object(live.root, ":a"),
    )
    assert (f"<{blob}>" in before_the_branch, f"<{blob.parent}>" in before_the_branch) == (True, True)


@needs_root
def test_a_failed_snapshot_deletes_no_object_of_a_colleague(live):
    live.put("zz", b"the only copy")
    os.chown(loose_object(live.root, "mementos:zz"), 65534, 65534)
    for number in range(60):
        write(live.root, str(number), f"file {number}")
    (live.root / "zz").touch()
    (live.root / ".git/objects/pack").chmod(0o555)
    run("snapshot", cwd=live.root, prefix=UNPRIVILEGED, code=1)
    assert live.read("zz") == b"the only copy"


@pytest.mark.parametrize("ending", ["snapshot", "rm"])
def test_a_second_write_to_a_mapped_page_is_seen(live, tmp_path, ending):
    live.put("data", b"0" * 16)
    with open(live.root / "data", "r+b") as file, mmap.mmap(file.fileno(), 0) as view:
        view[:5] = b"first"
        time.sleep(0.05)  # Else its signature would not be trusted in any case.
        live.snapshot()
        view[:5] = b"FINAL"
    if ending == "snapshot":
        live.snapshot()
    else:
        with mounted(live.root, tmp_path / "M") as mount:
            (mount / "current/data").unlink()
    assert [text[:5] for text in history(live, "data") if text] == [b"00000", b"first", b"FINAL"]


def test_the_mount_keeps_a_mapped_files_last_bytes_from_a_deletion(live, tmp_path):
    live.put("data", b"0" * 16)
    with mounted(live.root, tmp_path / "M") as mount, open(live.root / "data", "r+b") as file:
        with mmap.mmap(file.fileno(), 0) as view:
            view[:5] = b"first"
            time.sleep(0.05)
            live.snapshot()
            view[:5] = b"FINAL"
            (mount / "current/data").unlink()
        wait_for(live, "data", None)
    assert history(live, "data")[-2] == b"FINAL" + b"0" * 11


def test_part_of_a_rotted_large_version_is_an_error_in_the_mount(live, tmp_path):
    video = random.Random(0).randbytes(8_000_000)
    live.put("video", video)
    flip(loose_object(live.root, "mementos:video"), video[1000:1032])
    with mounted(live.root, tmp_path / "M", "--read-only") as mount, open(mount / "@now/video", "rb") as file:
        with pytest.raises(OSError, match="Input/output"):
            file.read(4096)
        assert os.pread(file.fileno(), 100, 6_000_000) == video[6_000_000:6_000_100]


@with_kinds("harm", ["tree", "forgotten", "pack", "index", "branch"])
def test_verify_fails_whenever_a_clone_would(store, clock, tmp_path, harm):
    first = store.version(".", save(store, clock, "d/a", "forgotten"))
    for name in ("d/a", "d/b"):
        save(store, clock, name, name)
    (store.root / "d/a").unlink()
    deletion = store.snapshot().version
    save(store, clock, "d/c", "c")
    store.forget("d/a", first.stamp)
    git_dir = state_dir_of(store.root).parent
    if harm in ("pack", "index"):
        history_git(store.root, "repack", "-adq")
        file = next(git_dir.glob(f"objects/pack/*.{'pack' if harm == 'pack' else 'idx'}"))
        file.chmod(0o644)
        file.write_bytes(file.read_bytes()[:-21])
    elif harm == "branch":
        write(git_dir, "refs/heads/mine", "1" * 40 + "\n")
    else:
        loose_object(store.root, f"{deletion.tag}:d" if harm == "tree" else f"{first.commit}:d/a").unlink()
    assert subprocess.run(
        ["git", "clone", "-q", "--no-local", git_dir, tmp_path / "clone"], capture_output=True
    ).returncode
    run("verify", cwd=store.root, code=1)
    if harm in ("tree", "forgotten"):
        run(*(["verify", "--repair"] if harm == "tree" else ["compact", "--yes"]), cwd=store.root)
        run("verify", cwd=store.root)
        git(tmp_path, "clone", "-q", "--no-local", git_dir, "clone")


def test_a_folder_that_cannot_be_synced_is_no_error_and_a_file_is(root, monkeypatch):
    real, refused = os.fsync, [stat.S_IFDIR]

    def fsync(fd):
        if stat.S_IFMT(os.fstat(fd).st_mode) in refused:
            raise OSError(errno.EINVAL, "Invalid argument")
        real(fd)

    monkeypatch.setattr(os, "fsync", fsync)
    with Store.init(root) as store:
        stamp = store.put("d/a", b"one").stamp
        shell("rm -r d", root)
        assert store.restore("d", stamp).written
        refused.append(stat.S_IFREG)
        with pytest.raises(Exception, match="Invalid argument"):
            store.snapshot(label="new")
