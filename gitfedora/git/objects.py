"""Read objects, and find where they lie on disk."""

import hashlib
import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from gitfedora.base.errors import Damaged, StorageError
from gitfedora.git.compression import inflate
from gitfedora.git.packs import PackIndex, read_whole
from gitfedora.git.program import Program

if TYPE_CHECKING:
    import pygit2

# Larger blobs are streamed; smaller ones are handled whole.
SMALL_BLOB = 2 * 2**20
_Answer = TypeVar("_Answer")


def object_header(kind: str, size: int) -> bytes:
    return b"%s %d\0" % (kind.encode(), size)


def hash_object(kind: str, data: bytes) -> str:
    digest = hashlib.sha1(object_header(kind, len(data)))
    digest.update(data)
    return digest.hexdigest()


def damaged(oid: str) -> Damaged:
    return Damaged(f"git object {oid} is missing or damaged")


class Objects:
    """Loose and whole packed objects are read here. The rest is left to libgit2, which is slow to load."""

    def __init__(self, folder: Path, git: Program) -> None:
        self.folder, self._git = folder, git
        self._prefix = f"{folder}/"
        self._packs: dict[str, PackIndex] | None = None
        self._last_listed: set[str] = set()
        self._odb: pygit2.Odb | None = None
        self._has_asked_git = False

    def read(self, oid: str) -> bytes:
        """The whole object, checked against its id."""
        try:
            # libgit2 never returns from some truncated loose objects, so it gets none of those.
            data = self._read_loose(oid)
        except PermissionError:
            raise
        except (OSError, ValueError) as error:
            raise damaged(oid) from error
        if data is None:
            data = self._read_packed(oid)
        return self._ask_libgit2(oid, lambda odb: odb.read(oid)[1]) if data is None else data

    def size(self, oid: str) -> int:
        return self._ask_libgit2(oid, lambda odb: int(odb.read_header(oid)[1]))

    def loose_path(self, oid: str) -> str:
        return f"{self._prefix}{oid[:2]}/{oid[2:]}"

    def list_loose(self) -> set[str]:
        found: set[str] = set()
        for start in (name for name in os.listdir(self.folder) if len(name) == 2):
            with suppress(FileNotFoundError, NotADirectoryError):
                found.update(start + rest for rest in os.listdir(self._prefix + start))
        return found

    def find_packed(self, oid: str) -> tuple[str, int] | None:
        """The pack file that held `oid` when packs were last listed, and the offset in it."""
        if (packs := self._packs) is None:
            indexes = ((path, PackIndex.open(path)) for path in (self.folder / "pack").glob("pack-*.idx"))
            self._packs = packs = {str(path.with_suffix(".pack")): index for path, index in indexes if index}
            if not self._last_listed <= packs.keys():
                self._odb = None  # It would keep the deleted packs open for good.
            self._last_listed = set(packs)
        raw = bytes.fromhex(oid)
        for pack, index in packs.items():
            if (offset := index.offset_of(raw)) is not None:
                return pack, offset
        return None

    def forget_packs(self) -> None:
        self._packs = None

    def close(self) -> None:
        self._packs = self._odb = None

    def holds(self, oid: str, *, may_be_loose: bool = True) -> bool:
        """Whether a small object is already stored. A damaged loose copy does not count."""
        try:
            if may_be_loose and self._read_loose(oid) is not None:
                holder = self.loose_path(oid)
            elif packed := self.find_packed(oid):
                holder = packed[0]
            else:
                return False
            # A fresh time keeps a concurrent `git gc` from pruning what we are about to name.
            os.utime(holder)
        except (OSError, ValueError):
            return False
        return True

    def _read_loose(self, oid: str) -> bytes | None:
        try:
            with open(self.loose_path(oid), "rb", buffering=0) as file:
                stored = inflate(file.readall())
        except FileNotFoundError:
            return None
        if hashlib.sha1(stored).hexdigest() != oid:
            raise ValueError("wrong hash")
        return stored[stored.index(b"\0") + 1 :]

    def _read_packed(self, oid: str) -> bytes | None:
        was_listed = self._packs is not None
        with suppress(OSError, ValueError, StorageError):
            if packed := self.find_packed(oid):
                whole = read_whole(*packed)
                if not whole and not self._has_asked_git:
                    # For a command that reads one old file, git has answered long before libgit2 would have loaded.
                    self._has_asked_git = True
                    head, _, rest = self._git.run("cat-file", "--batch", stdin=oid.encode()).partition(b"\n")
                    whole = head[41:].decode().partition(" ")[0], rest[:-1]
                return whole[1] if whole and hash_object(*whole) == oid else None
        self.forget_packs()
        return self._read_packed(oid) if was_listed else None

    def _ask_libgit2(self, oid: str, question: "Callable[[pygit2.Odb], _Answer]") -> _Answer:
        from pygit2 import GitError, Odb

        # A second look finds what housekeeping moved during the first.
        for _ in range(2):
            try:
                self._odb = odb = Odb(os.fspath(self.folder)) if self._odb is None else self._odb
                return question(odb)
            except PermissionError:
                raise
            except (KeyError, ValueError, OSError, GitError) as error:
                self._odb, cause = None, error
        raise damaged(oid) from cause
