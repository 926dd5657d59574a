"""Rewrite one of git's packs without some of its objects. For whoever has the housekeeping lock."""

from collections.abc import Container, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

from gitfedora.base.disks import require_room
from gitfedora.base.durable import remove_if_present, replace_file, sync_path
from gitfedora.git.batch import TEMPORARY
from gitfedora.git.copying import copy_objects
from gitfedora.git.objects import Objects
from gitfedora.git.packs import PackIndex
from gitfedora.git.repository import Repository

_BESIDE_A_PACK = (".idx", ".pack", ".rev", ".bitmap", ".mtimes", ".promisor")
_GOING = "pack.going"
_INDEX_BYTES_PER_OBJECT = 28


@dataclass(frozen=True)
class GitsPack:
    file: Path
    size: int
    index: PackIndex

    @classmethod
    def open(cls, file: Path) -> "GitsPack | None":
        with suppress(FileNotFoundError):
            if index := PackIndex.open(file.with_suffix(".idx")):
                return cls(file, file.stat().st_size, index)
        return None

    def bytes_without(self, oids: Container[str]) -> int:
        """About what the rest would take."""
        offsets = self.index.offsets()
        wanted = {offset for oid, offset in zip(self.index.names(), offsets, strict=True) if oid not in oids}
        staying = [end - start for start, end in pairwise([*sorted(offsets), self.size]) if start in wanted]
        return sum(staying) + len(staying) * _INDEX_BYTES_PER_OBJECT

    def replace(self, repository: Repository, without: set[str], *, floor: int, prefix: str = TEMPORARY) -> None:
        """It goes only once its other objects are durable in a new one, whose draft's name begins with `prefix`."""
        if not without:
            return
        if wanted := [oid for oid in self.index.names() if oid not in without]:
            require_room(self.file.parent, self.bytes_without(without), floor)
            new = copy_objects(repository.git, repository, wanted, prefix=prefix)
            if self.file.with_suffix(".promisor").exists():
                replace_file(new.with_suffix(".promisor"), b"")
        repository.objects.drop_pack_lists()
        replace_file(repository.private_dir / _GOING, self.file.name.encode())
        finish_deleting_packs(repository)
        repository.objects.close()


def gits_packs(objects: Objects) -> Iterator[GitsPack]:
    """Not those with a `.keep` file, ours or the user's."""
    for file in sorted(objects.folder.glob("pack/pack-*.pack")):
        if not file.with_suffix(".keep").exists() and (pack := GitsPack.open(file)):
            yield pack


def finish_deleting_packs(repository: Repository) -> None:
    """A kill between a pack's files leaves bytes that git no longer sees."""
    note = repository.private_dir / _GOING
    with suppress(FileNotFoundError):
        for suffix in _BESIDE_A_PACK:
            remove_if_present((repository.objects.folder / "pack" / note.read_text()).with_suffix(suffix))
        sync_path(repository.objects.folder / "pack")
        note.unlink()
