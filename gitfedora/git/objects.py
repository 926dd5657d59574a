"""Read objects, and find where they lie on disk."""

import hashlib
import os
import zlib
from pathlib import Path

import pygit2

from gitfedora.base.errors import Damaged
from gitfedora.git.packs import PackIndex

# Larger blobs are streamed; smaller ones are handled whole.
SMALL_BLOB = 2 * 2**20
_UNREADABLE = (KeyError, ValueError, OSError, pygit2.GitError)


def object_header(kind: str, size: int) -> bytes:
    return b"%s %d\0" % (kind.encode(), size)


def hash_object(kind: str, data: bytes) -> str:
    digest = hashlib.sha1(object_header(kind, len(data)))
    digest.update(data)
    return digest.hexdigest()


def damaged(oid: str) -> Damaged:
    return Damaged(f"git object {oid} is missing or damaged")


class Objects:
    def __init__(self, libgit2: pygit2.Repository, folder: Path) -> None:
        self._odb = libgit2.odb
        self.folder = folder
        self._packs: dict[str, PackIndex] | None = None

    def read(self, oid: str) -> bytes:
        """The whole object, checked against its id."""
        try:
            # libgit2 never returns from some truncated loose objects, so those are inflated here.
            loose = self._read_loose(oid)
            return self._odb.read(oid)[1] if loose is None else loose
        except (*_UNREADABLE, zlib.error) as error:
            if isinstance(error, PermissionError):
                raise
            raise damaged(oid) from error

    def size(self, oid: str) -> int:
        try:
            return int(self._odb.read_header(oid)[1])
        except _UNREADABLE as error:
            raise damaged(oid) from error

    def loose_path(self, oid: str) -> str:
        return f"{self.folder}/{oid[:2]}/{oid[2:]}"

    def find_packed(self, oid: str) -> tuple[str, int] | None:
        """The pack file that held `oid` when packs were last listed, and the offset in it."""
        if self._packs is None:
            self._packs = {}
            for path in (self.folder / "pack").glob("pack-*.idx"):
                if index := PackIndex.open(path):
                    self._packs[str(path.with_suffix(".pack"))] = index
        raw = bytes.fromhex(oid)
        for pack, index in self._packs.items():
            if (offset := index.offset_of(raw)) is not None:
                return pack, offset
        return None

    def forget_packs(self) -> None:
        self._packs = None

    def holds(self, oid: str) -> bool:
        """Whether a small object is already stored. A damaged loose copy does not count."""
        try:
            if self._read_loose(oid) is not None:
                holder = self.loose_path(oid)
            elif packed := self.find_packed(oid):
                holder = packed[0]
            else:
                return False
            # A fresh time keeps a concurrent `git gc` from pruning what we are about to name.
            os.utime(holder)
        except (OSError, ValueError, zlib.error):
            return False
        return True

    def _read_loose(self, oid: str) -> bytes | None:
        try:
            with open(self.loose_path(oid), "rb", buffering=0) as file:
                stored = zlib.decompress(file.readall())
        except FileNotFoundError:
            return None
        if hashlib.sha1(stored).hexdigest() != oid:
            raise ValueError("wrong hash")
        return stored[stored.index(b"\0") + 1 :]
