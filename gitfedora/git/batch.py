"""Write objects in bounded memory and make them durable together."""

import hashlib
import os
from collections.abc import Iterable
from contextlib import suppress
from typing import Self

from gitfedora.base.durable import move_into_place, new_file, remove_if_present, sync_path, write_all
from gitfedora.git.compression import Deflater, deflate
from gitfedora.git.objects import Objects, hash_object, object_header
from gitfedora.git.packs import PackWriter

_MAX_LOOSE_OBJECTS = 48
_MAX_BUFFERED_BYTES = 16 * 2**20
# Git's own clean-up knows this prefix.
_TEMPORARY = "tmp_obj_gitfedora_"


class WrongSize(Exception):
    """A stream did not have the length announced for it."""


class Hasher:
    """Names blobs as git does, without storing them."""

    def add(self, kind: str, data: bytes) -> str:
        return hash_object(kind, data)

    def add_stream(self, size: int, chunks: Iterable[bytes]) -> str:
        digest = hashlib.sha1(object_header("blob", size))
        for chunk in chunks:
            digest.update(chunk)
            size -= len(chunk)
        if size:
            raise WrongSize
        return digest.hexdigest()


class Batch(Hasher):
    """Objects that become readable, and durable, at `flush`. A few go loose and many into one pack."""

    def __init__(self, objects: Objects, *, healing: bool = False) -> None:
        """With `healing`, no stored copy is trusted, and all go loose, which is where we look first."""
        self._objects, self._healing = objects, healing
        self._added: set[str] = set()
        self._buffered: dict[str, tuple[str, bytes]] = {}
        self._buffered_bytes = 0
        self._pack: PackWriter | None = None
        self._loose: dict[str, str] = {}
        self._found_loose: set[str] = set()  # Listed once there are too many objects to look for each.
        objects.forget_packs()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._pack:
            self._pack.close()
        for temporary in self._loose.values():
            remove_if_present(temporary)

    def add(self, kind: str, data: bytes) -> str:
        oid = hash_object(kind, data)
        if oid in self._added:
            return oid
        self._added.add(oid)
        if not self._healing and self._objects.holds(oid, may_be_loose=self._may_be_loose(oid)):
            return oid
        if self._pack:
            self._add_to_pack(self._pack, oid, kind, data)
            return oid
        self._buffered[oid] = kind, data
        self._buffered_bytes += len(data)
        is_many = len(self._buffered) > _MAX_LOOSE_OBJECTS or self._buffered_bytes > _MAX_BUFFERED_BYTES
        if is_many and not self._healing:
            self._spill_to_pack()
        return oid

    def add_stream(self, size: int, chunks: Iterable[bytes]) -> str:
        temporary = self._temporary()
        header = object_header("blob", size)
        with new_file(temporary, 0o444) as fd:
            deflater = Deflater(fd)
            deflater.write(header)
            oid = super().add_stream(size, map(deflater.write, chunks))
            deflater.finish()
        if oid in self._loose or (not self._healing and self._is_packed(oid)):
            os.unlink(temporary)
        else:
            self._loose[oid] = temporary
        return oid

    def read(self, oid: str) -> bytes:
        """A small object, flushed or not."""
        if oid in self._buffered:
            return self._buffered[oid][1]
        packed = self._pack.read(oid) if self._pack else None
        return self._objects.read(oid) if packed is None else packed

    def flush(self) -> None:
        if self._pack:
            self._pack.finish(self._objects.folder / "pack")
            self._pack.close()
            self._pack = None
            self._objects.forget_packs()
        for oid, (kind, data) in self._buffered.items():
            self._loose[oid] = temporary = self._temporary()
            with new_file(temporary, 0o444) as fd:
                write_all(fd, deflate(object_header(kind, len(data)) + data))
        self._buffered, self._buffered_bytes = {}, 0
        self._publish_loose()

    def _publish_loose(self) -> None:
        for temporary in self._loose.values():
            sync_path(temporary)
        folders = set()
        for oid, temporary in self._loose.items():
            target = self._objects.loose_path(oid)
            folders.add(os.path.dirname(target))
            if move_into_place(temporary, target):
                folders.add(str(self._objects.folder))
        self._loose = {}
        for folder in folders:
            with suppress(FileNotFoundError):  # `git gc` has packed the object and removed its folder.
                sync_path(folder)

    def _spill_to_pack(self) -> None:
        self._pack, self._found_loose = PackWriter(self._temporary()), self._objects.list_loose()
        for oid, (kind, data) in self._buffered.items():
            self._add_to_pack(self._pack, oid, kind, data)
        self._buffered, self._buffered_bytes = {}, 0

    def _add_to_pack(self, pack: PackWriter, oid: str, kind: str, data: bytes) -> None:
        pack.add(oid, kind, len(data), deflate(data))
        if oid in self._found_loose:
            # Git prefers a loose copy to a packed one, and one that exists here is damaged.
            remove_if_present(self._objects.loose_path(oid))

    def _may_be_loose(self, oid: str) -> bool:
        return not self._pack or oid in self._found_loose

    def _is_packed(self, oid: str) -> bool:
        return not os.path.exists(self._objects.loose_path(oid)) and self._objects.holds(oid)

    def _temporary(self) -> str:
        return f"{self._objects.folder}/{_TEMPORARY}{os.urandom(8).hex()}"


def remove_leftovers(objects: Objects) -> None:
    """Delete what a killed writer left. The caller holds the writers' lock."""
    for name in os.listdir(objects.folder):
        if name.startswith(_TEMPORARY):
            remove_if_present(objects.folder / name)
