"""Delete our own objects once nothing needs them. `git gc --prune=now` would take the user's too."""

import os
import re
from collections.abc import Callable, Iterable
from contextlib import closing, suppress
from functools import partial

from gitfedora.base.durable import remove_if_present, sync_path
from gitfedora.base.errors import StorageError
from gitfedora.git.commits import Commit
from gitfedora.git.folding.folds import Folds
from gitfedora.git.folding.packs import clear_litter
from gitfedora.git.objects import Objects
from gitfedora.git.repacking import gits_packs
from gitfedora.git.repository import Repository
from gitfedora.git.trees import SUBMODULE, Trees

_OID = re.compile(r"[0-9a-f]{40}")
_COMMIT_GRAPHS = ("info/commit-graph", "info/commit-graphs/*")
# Erasing frees space, so it may use all but this much of a disk.
_FLOOR = 2**18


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
    objects.drop_pack_lists()
    for pattern in _COMMIT_GRAPHS:
        for file in objects.folder.glob(pattern):
            remove_if_present(file)
    for folder in (objects.folder / "info", *objects.folder.glob("info/commit-graphs")):
        with suppress(FileNotFoundError):
            sync_path(folder)


def delete_objects(repository: Repository, doomed: set[str]) -> None:
    """A pack goes only once its other objects are durable in a new one. A pack that the user keeps stays.

    What needs the least room goes first, so that each step makes room for the next.
    """
    objects = repository.objects
    clear_litter(objects)
    if not doomed:
        return
    drop_derived_files(repository)
    _delete_loose(objects, doomed)
    steps: list[tuple[int, Callable[[], None]]] = []
    with closing(Folds(objects, _FLOOR)) as folds:
        for fold_pack in folds.packs:
            if not doomed.isdisjoint(members := fold_pack.layout.members):
                need = sum(member.stored for member in members.values() if member.oid not in doomed)
                steps.append((need, partial(folds.replace, [fold_pack], doomed)))
        for pack in gits_packs(objects):
            if going := pack.index.among(doomed):
                steps.append((pack.bytes_without(going), partial(pack.replace, repository, going, floor=_FLOOR)))
        for _, step in sorted(steps, key=lambda step: step[0]):
            step()
    for oid in doomed:
        objects.checksums.remove(oid)
    objects.close()


def _delete_loose(objects: Objects, doomed: set[str]) -> None:
    folders = set()
    for oid in objects.list_loose().intersection(doomed):
        remove_if_present(objects.loose_path(oid))
        folders.add(os.path.dirname(objects.loose_path(oid)))
    for name in folders:
        with suppress(FileNotFoundError):
            sync_path(name)
