"""`current/` as a file system, on a real mount."""

import ctypes
import errno
import fcntl
import mmap
import os
import subprocess
import sys
import sysconfig
import time

import pytest

from tests.support.commands import run, shell
from tests.support.folders import contents, git, history, wait_for, wait_until, write


def renameat2(old, new, flags):
    libc = ctypes.CDLL(None, use_errno=True)
    return ctypes.get_errno() if libc.renameat2(-100, os.fsencode(old), -100, os.fsencode(new), flags) else 0


def test_files_links_and_folders(current, live):
    shell(
        """
        printf abcdef > a; truncate -s 3 a; printf X >> a; chmod 640 a
        ln a hard; printf Y >> hard; ln -s a soft; mkfifo pipe; rm pipe
        (umask 077; mkdir -p d/e; touch d/private); rmdir d/e; fallocate -l 5000 d/space
        """,
        current,
    )
    assert contents(current, times=True) == contents(live.root, times=True)
    assert ((current / "soft").read_bytes(), (current / "a").stat().st_nlink) == (b"abcXY", 2)
    assert (current / "a").samefile(current / "hard")
    assert [(current / name).stat().st_mode for name in ("a", "d", "d/private")] == [0o100640, 0o40700, 0o100600]
    assert os.statvfs(current).f_blocks == os.statvfs(live.root).f_blocks


def test_any_name_is_safe_but_the_stores_own(current, live):
    for name in ("@yesterday", "history", "current", b"caf\xe9", "x" * 255, "sub/.git/config"):
        assert write(current, name, "mine").read_text() == "mine"
    assert not {".git", ".gitfedora"} & set(os.listdir(current))
    assert not (current / ".git/HEAD").exists()
    for change in (
        (current / ".git").unlink,
        (current / ".gitfedora").rmdir,
        lambda: (current / "current").rename(current / ".git"),
    ):
        with pytest.raises(PermissionError):
            change()


def test_changes_to_the_folder_itself_show_at_once(current, live):
    for text in ("one", "much longer", "x"):
        write(live.root, "a", text)
        assert (current / "a").read_text() == text
    (live.root / "a").unlink()
    assert write(current, "a/b", "now a folder").read_text() == "now a folder"


def test_rename_flags_are_honoured(current):
    a, b = write(current, "a", "A"), write(current, "b", "B")
    assert renameat2(a, b, 1) == errno.EEXIST
    assert renameat2(a, b, 2) == 0
    assert (a.read_text(), b.read_text()) == ("B", "A")
    assert renameat2(a, current / "c", 1) == 0


def test_times_are_exact_and_an_omitted_one_stays(current):
    file = write(current, "a")
    os.utime(file, ns=(1_111_111_111_123_456_789, 1_222_222_222_987_654_321))
    shell("touch -a -d @5.000000007 a; cp -p a copy", current)
    assert (current / "copy").stat().st_mtime_ns == file.stat().st_mtime_ns == 1_222_222_222_987_654_321
    os.utime(file, ns=(5_000_000_007, -1))
    assert file.stat().st_mtime_ns == -1
    shell("touch -m a", current)
    assert (file.stat().st_atime_ns, file.stat().st_mtime > 1.7e9) == (5_000_000_007, True)


def test_extended_attributes(current, live):
    file = write(current, "a")
    os.setxattr(file, "user.note", b"\0\xff")
    assert os.getxattr(live.root / "a", "user.note") == os.getxattr(file, "user.note") == b"\0\xff"
    with pytest.raises(FileExistsError):
        os.setxattr(file, "user.note", b"", os.XATTR_CREATE)
    assert "user.note" in os.listxattr(file)
    os.removexattr(file, "user.note")
    assert "user.note" not in os.listxattr(file)


def test_mmap_fsync_and_locks(current, live):
    with write(current, "a", "......").open("a+b") as file:
        with mmap.mmap(file.fileno(), 0) as memory:
            memory[1:4] = b"map"
            memory.flush()
        os.fsync(file.fileno())
        for kind in ("flock", "lockf"):
            getattr(fcntl, kind)(file, fcntl.LOCK_EX)
            attempt = f"import fcntl; fcntl.{kind}(open('a', 'r+'), fcntl.LOCK_EX | fcntl.LOCK_NB)"
            assert (
                b"BlockingIOError"
                in subprocess.run([sys.executable, "-c", attempt], cwd=current, capture_output=True).stderr
            )
    wait_for(live, "a", b".map..")


@pytest.mark.parametrize("removal", ["rm d/a", "printf new > b; mv b d/a; rm d/a"])
def test_an_open_file_outlives_its_name(current, live, removal):
    with write(current, "d/a", "old").open("r+b", buffering=0) as file:
        shell(removal, current)
        assert os.listdir(live.root / "d") == []
        file.write(b"OLDER")
        file.truncate(4)
        os.fchmod(file.fileno(), 0o600)
        status = os.fstat(file.fileno())
        assert (status.st_size, status.st_mode) == (4, 0o100600)
        (current / "d").rmdir()
        assert os.pread(file.fileno(), 9, 0) == b"OLDE"


@pytest.mark.parametrize(
    "copy", ["rsync -a {0}/ tree", "cp -a {0} tree", "mkdir tree; tar -C {0} --format=posix -c . | tar -xC tree"]
)
def test_copying_tools_keep_everything(current, live, mount, tmp_path, copy):
    source = tmp_path / "source"
    shell(
        f"cp -a {sysconfig.get_path('stdlib')}/json {source}; cd {source};"
        " ln -s tool.py link; touch -hd 2020-01-01 link; mkdir -m 700 empty",
        tmp_path,
    )
    shell(copy.format(source), current)
    assert contents(current / "tree", times=True) == contents(source, times=True)
    assert shell(f"rsync -ai {source}/ tree", current) == ""
    wait_until(lambda: not live.status().pending)
    assert contents(mount / "@now/tree") == contents(source)
    assert {item.kind for item in live.ls("tree", deleted=True)} == {"file", "folder", "symlink"}


def test_editors_make_one_version_a_save(current, live, mount):
    write(current, "a", "one\n")
    for options, old, new in (("backupcopy=no", "one", "two"), ("backupcopy=yes", "two", "three")):
        shell(f"vim -u NONE -N -es --cmd 'set writebackup backupskip= {options}' -c s/{old}/{new}/ -c wq a", current)
    shell("sed -i s/three/four/ a; sed -i s/four/five/ a", current)
    run("unmount", mount)
    assert history(live, "a") == [b"one\n", b"two\n", b"three\n", b"four\n", b"five\n"]
    assert [item.path for item in live.ls(deleted=True)] == ["a"]


@pytest.mark.parametrize("journal", ["delete", "wal"])
def test_sqlite(current, live, journal):
    script = f"pragma journal_mode={journal}; create table t(n); insert into t values (1), (2); vacuum;"
    shell(f"sqlite3 data.db '{script}'", current)
    assert shell("sqlite3 data.db 'pragma integrity_check; select sum(n) from t'", current) == "ok\n3\n"
    wait_for(live, "data.db", (current / "data.db").read_bytes())


def test_git_clone(current, live, tmp_path):
    shell("git init -q origin; cd origin; printf one > a; git add a; git commit -qm one", tmp_path)
    shell(f"git clone -q {tmp_path}/origin c; cd c; printf two > a; git commit -qam two; git gc -q; git fsck", current)
    assert git(current / "c", "status", "--porcelain") == ""
    wait_for(live, "c/a", b"two")
    assert [item.path for item in live.ls("c")] == ["c/a"]


def test_an_open_file_and_its_replacement_in_the_real_folder_stay_apart(current, live):
    with write(current, "a", "old and long").open() as file:
        write(live.root, "b", "new").rename(live.root / "a")
        assert (current / "a").read_text() == "new"
        assert (file.read(), os.fstat(file.fileno()).st_size) == ("old and long", 12)


def test_a_folder_replaced_in_the_real_folder_is_not_followed(current, live):
    write(current, "d/a", "one")
    shell("mv d e; printf file > d", live.root)
    time.sleep(0.2)  # A renamed folder keeps its old name until the kernel has taken that back.
    assert ((current / "d").is_file(), (current / "d").read_text(), (current / "e/a").read_text()) == (
        True,
        "file",
        "one",
    )


def test_a_path_too_long_to_record_works_and_is_reported(current, live):
    path = "/".join(["x" * 200] * 20) + "/" + "y" * 70
    script = f"mkdir -p $(dirname {path}); printf deeper > {path}; truncate -s 4 {path}; cat {path}"
    assert shell(script, current) == "deep"
    status = live.status()
    assert (list(status.skipped.values()), status.failures) == (["File name too long"], ())
    shell("rm -r xx*", current)
