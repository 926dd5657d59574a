"""Lay out `labels/`, which shows what carries each label."""

import os
import stat
from collections.abc import Iterable

from gitfedora.base import paths
from gitfedora.interface import Reader
from gitfedora.views.nodes import Node, Past


class Labels(Node):
    """`Labels` is the folder `labels/`, which has a folder for each label."""

    def member(self, name: bytes) -> Node | None:
        labelled = {label.path: label.position for label in self._store.carrying(os.fsdecode(name))}
        return Labelled.at(self._store, paths.ROOT, labelled, None) if labelled else None

    def members(self) -> Iterable[tuple[bytes, Node]]:
        names = map(os.fsencode, self._store.label_names())
        return [(name, node) for name in names if (node := self.member(name))]


class Labelled(Node):
    """`Labelled` is a folder on the way to labelled resources, laid over what a label further up shows of it."""

    def __init__(self, store: Reader, path: bytes, labelled: dict[bytes, int], base: Node | None) -> None:
        super().__init__(store)
        self._path = path
        self._labelled = labelled
        self._base = base or Node(store)
        self._take_access_of(base or store.tree(max(labelled.values())).find(path))
        self.position = self._base.position
        self._take_time_of(max(labelled.values()))

    @classmethod
    def at(cls, store: Reader, path: bytes, labelled: dict[bytes, int], base: Node | None) -> Node | None:
        """Return what a label shows at `path`, or None if it shows nothing there.

        `labelled` maps each path that has the label to its position. `base` is what a labelled folder further up shows
        at `path`.
        """
        if path in labelled and (entry := store.tree(labelled[path]).find(path)):
            base = Past(store, entry, labelled[path], dated=entry.is_folder)
            if not entry.is_folder:
                return base
        below = {other: at for other, at in labelled.items() if other != path and paths.is_within(other, path)}
        if not below:
            return base
        return cls(store, path, below, base if base and stat.S_ISDIR(base.mode) else None)

    def member(self, name: bytes) -> Node | None:
        return self.at(self._store, paths.join(self._path, name), self._labelled, self._base.member(name))

    def members(self) -> Iterable[tuple[bytes, Node]]:
        names = {paths.rebase(other, self._path, paths.ROOT).partition(b"/")[0] for other in self._labelled}
        names.update(name for name, _ in self._base.members())
        return [(name, node) for name in sorted(names) if (node := self.member(name))]
