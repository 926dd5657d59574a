"""Delete our own objects once nothing needs them. `git gc --prune=now` would take the user's too."""

import os
import re
from collections.abc import Collection, Iterable
from contextlib import suppress
from pathlib import Path

from gitfedora.base.durable import remove_if_present, replace_file, sync_path
from gitfedora.base.errors import StorageError
from gitfedora.git.commits import Commit
from gitfedora.git.copying import copy_objects
from gitfedora.git.packs import PackIndex
from gitfedora.git.repository import Repository
from gitfedora.git.trees import SUBMODULE, Trees

_OID = re.compile(r"[0-9a-f]{40}")
_BESIDE_A_PACK = (".idx", ".pack", ".rev", ".bitmap", ".mtimes", ".promisor")
# They name objects and packs, and git renews them last.
_DERIVED = ("info/commit-graph", "info/commit-graphs/*", "info/packs", "pack/multi-pack-index*")


def reachable(repository: Repository, *arguments: str, given: Iterable[str] = ()) -> set[str]:
    listing = ("rev-list", "--objects", "--no-object-names", "--missing=allow-any", "--stdin")
    return set(repository.git.lines(*listing, *arguments, "--", given=given))


class Unreachable:
    """The objects that no ref, reflog or index of git's leads to. An autostash is among them."""

    def __init__(self, repository: Repository) -> None:
        self._objects, self._trees = repository.objects, Trees(repository.objects.read)
        listing = ("cat-file", "--batch-all-objects", "--unordered", "--batch-check=%(objectname) %(objecttype)")
        # Listed first, so that what the user's git adds meanwhile is not among them.
        present = repository.git.lines(*listing)
        needed = reachable(repository, "--all", "--reflog", "--indexed-objects")
        self.kinds = {line[:40]: line[41:] for line in present if line[:40] not in needed}

    def of_kind(self, *kinds: str) -> set[str]:
        return {oid for oid, kind in self.kinds.items() if kind in kinds}

    def commits_with(self, header: bytes) -> set[str]:
        return {oid for oid in self.of_kind("commit") if (commit := self._commit(oid)) and commit.header(header)}

    def reached_from(self, starts: Iterable[str]) -> set[str]:
        found: set[str] = set()
        pending = list(starts)
        while pending:
            if (oid := pending.pop()) in self.kinds and oid not in found:
                found.add(oid)
                pending += self._named_by(oid)
        return found

    def _named_by(self, oid: str) -> Iterable[str]:
        with suppress(StorageError):
            if self.kinds[oid] == "commit" and (commit := self._commit(oid)):
                return commit.tree, *commit.parents
            if self.kinds[oid] == "tree":
                return [raw.hex() for mode, raw in self._trees.read(oid).values() if mode != SUBMODULE]
            if self.kinds[oid] == "tag":
                return _OID.findall(self._objects.read(oid)[:47].decode("latin-1"))
        return ()

    def _commit(self, oid: str) -> Commit | None:
        with suppress(StorageError):
            return Commit.parse(self._objects.read(oid))
        return None


def drop_derived_files(repository: Repository) -> None:
    """Also before commits lose their refs: `git repack -ad` would delete them, and leave a commit graph naming them."""
    objects = repository.objects
    for pattern in _DERIVED:
        for file in objects.folder.glob(pattern):
            remove_if_present(file)
    for folder in (objects.folder / "info", *objects.folder.glob("info/commit-graphs")):
        with suppress(FileNotFoundError):
            sync_path(folder)


def delete_objects(repository: Repository, doomed: Collection[str]) -> None:
    """A pack goes only once its other objects are durable in a new one. A pack that the user keeps stays."""
    objects = repository.objects
    if not doomed:
        return
    drop_derived_files(repository)
    for index_file in list((objects.folder / "pack").glob("pack-*.idx")):
        names = index.names() if (index := PackIndex.open(index_file)) else []
        wanted = [oid for oid in names if oid not in doomed]
        if len(wanted) < len(names) and not index_file.with_suffix(".keep").exists():
            _replace_pack(repository, index_file, wanted)
    folders = set()
    for oid in objects.list_loose().intersection(doomed):
        remove_if_present(objects.loose_path(oid))
        folders.add(os.path.dirname(objects.loose_path(oid)))
    for name in folders:
        with suppress(FileNotFoundError):
            sync_path(name)
    for oid in doomed:
        objects.checksums.remove(oid)
    objects.close()


def finish_deleting_packs(repository: Repository) -> None:
    """A kill between a pack's files leaves bytes that git no longer sees."""
    note = repository.private_dir / "pack.going"
    with suppress(FileNotFoundError):
        for suffix in _BESIDE_A_PACK:
            remove_if_present((repository.objects.folder / "pack" / note.read_text()).with_suffix(suffix))
        sync_path(repository.objects.folder / "pack")
        note.unlink()


def _replace_pack(repository: Repository, old: Path, wanted: list[str]) -> None:
    if wanted:
        new = copy_objects(repository.git, repository, wanted)
        if old.with_suffix(".promisor").exists():
            replace_file(new.with_suffix(".promisor"), b"")
    replace_file(repository.private_dir / "pack.going", old.name.encode())
    finish_deleting_packs(repository)
