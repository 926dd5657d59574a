"""Read refs, and move them durably under git's own lock files."""

import errno
import os
import re
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from gitfedora.base.durable import move_into_place, new_file, read_start, remove_if_present, sync_path, write_all
from gitfedora.base.errors import Damaged, StorageError
from gitfedora.base.paths import show

if TYPE_CHECKING:
    import pygit2

_LOCK_PATIENCE = 2.0
_LOOSE = re.compile(rb"[0-9a-f]{40}\s*")


class Locked(StorageError):
    """Another program holds one of git's lock files."""


class Moved(StorageError):
    """Another program moved the ref first."""

    hint = "Try again."


class Refs:
    """Methods that write expect the caller to hold the writers' lock."""

    def __init__(self, libgit2: "Callable[[], pygit2.Repository]", git_dir: Path, private_dir: Path) -> None:
        self._libgit2, self._git_dir, self._private_dir = libgit2, git_dir, private_dir

    def read(self, name: str) -> str | None:
        try:
            loose = read_start(f"{self._git_dir}/{name}", 64)
        except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
            loose = self._read_packed_branch(name)
        if _LOOSE.fullmatch(loose):
            return loose[:40].decode()
        from pygit2 import GitError

        try:
            return str(self._libgit2().lookup_reference(name).resolve().target)
        except KeyError:
            return None
        except (GitError, ValueError, OSError) as error:
            raise Damaged(f"the git ref {name} is damaged") from error

    def head_branch(self) -> str | None:
        head = os.fsdecode((self._git_dir / "HEAD").read_bytes()).strip()
        return head.removeprefix("ref: ") if head.startswith("ref: ") else None

    def swap(self, name: str, expected: str | None, new: str) -> None:
        """Point `name` at `new`, provided that it is still at `expected`."""
        target = self._git_dir / name
        target.parent.mkdir(parents=True, exist_ok=True)
        with self.lock(name, f"{new}\n".encode(), _LOCK_PATIENCE) as lock:
            if self.read(name) != expected:
                raise Moved(f"another program moved {name}")
            os.replace(lock, target)
        with suppress(FileNotFoundError):  # `git pack-refs` got there first.
            sync_path(target.parent)

    def put(self, refs: Mapping[str, str]) -> None:
        """Write refs that only we write, whatever is there now."""
        draft = self._private_dir / "ref.draft"
        folders = {(self._git_dir / name).parent for name in refs}
        for name, oid in refs.items():
            remove_if_present(draft)
            with new_file(draft, 0o666) as fd:
                write_all(fd, f"{oid}\n".encode())
                os.fsync(fd)
            move_into_place(draft, self._git_dir / name)
        for folder in folders:
            with suppress(FileNotFoundError):
                sync_path(folder)

    @contextmanager
    def lock(self, name: str, content: bytes = b"", patience: float = 0) -> Iterator[Path]:
        """Hold git's `name.lock`.

        The lock is a hard link to a file of ours. That tells a lock left by our own crash,
        which may be removed, from another program's, which may not.
        """
        lock = self._git_dir / f"{name}.lock"
        claim = self._claim(name)
        self.release(name)
        with new_file(claim, 0o666) as fd:
            write_all(fd, content)
            if content:
                os.fsync(fd)
        try:
            deadline = time.monotonic() + patience
            while not _link(claim, lock):
                if time.monotonic() >= deadline:
                    raise Locked(
                        f"another git process holds {show(lock)}",
                        "Wait for it to finish. If none is running, delete that file.",
                    )
                time.sleep(0.01)
            taken = lock.stat()
            try:
                yield lock
            finally:
                with suppress(FileNotFoundError):
                    if os.path.samestat(taken, lock.stat()):
                        lock.unlink()
        finally:
            self.release(name)

    def release(self, name: str) -> None:
        """Remove `name.lock` if it is ours."""
        lock, claim = self._git_dir / f"{name}.lock", self._claim(name)
        with suppress(FileNotFoundError):
            if os.path.samefile(lock, claim):
                lock.unlink()
        remove_if_present(claim)

    def _read_packed_branch(self, name: str) -> bytes:
        """Branches sort first, so that this mostly spares loading libgit2."""
        with suppress(FileNotFoundError):
            before, found, _ = read_start(f"{self._git_dir}/packed-refs", 4096).partition(b" %s\n" % os.fsencode(name))
            return before[-40:] if found else b""
        return b""

    def _claim(self, name: str) -> Path:
        return self._private_dir / f"{name.replace('/', '-')}.claim"


def _link(claim: Path, lock: Path) -> bool:
    try:
        try:
            os.link(claim, lock)
        except OSError as error:
            if error.errno not in (errno.EPERM, errno.ENOTSUP):
                raise
            # Without hard links (FAT) the lock is a copy, and one left by a crash is not provably ours.
            with new_file(lock, 0o666) as fd:
                write_all(fd, claim.read_bytes())
                os.fsync(fd)
    except FileExistsError:
        return False
    return True
