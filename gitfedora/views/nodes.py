"""Define the nodes of which the past's layout is made. The mount and WebDAV share them, and nothing here needs FUSE."""

import os
import stat
from collections.abc import Iterable

from gitfedora.base import paths
from gitfedora.base.stamps import Stamp
from gitfedora.interface import Entry, Reader

_NAME_MAX = 255
_LONGEST_EXTENSION = 32
_PRIVATE_FOLDER = stat.S_IFDIR | 0o700


class Node:
    """A `Node` is a file or folder of the layout. By default it is an empty folder that stands for no version."""

    # A copy gets the mode too, so it is not what makes the layout read-only.
    mode = stat.S_IFDIR | 0o755
    extras = ""
    size = 0
    is_size_known = True
    oid = ""
    mtime_ns = 0
    position: int | None = None

    def __init__(self, store: Reader) -> None:
        self._store = store

    def member(self, name: bytes) -> "Node | None":
        return None

    def members(self) -> Iterable[tuple[bytes, "Node"]]:
        return ()

    @property
    def stamp(self) -> Stamp | None:
        return None if self.position is None else self._store.stamp_at(self.position)

    def _take_access_of(self, folder: "Entry | Node | None") -> None:
        """Take the mode and attributes of the folder that this node stands for. Be private if that is no folder."""
        if folder and stat.S_ISDIR(folder.mode):
            self.mode = folder.mode
            self.extras = folder.extras
        else:
            self.mode = _PRIVATE_FOLDER

    def _take_time_of(self, position: int | None) -> None:
        if position is not None:
            self.mtime_ns = self._store.stamp_at(position).ms * 10**6


class Past(Node):
    """A `Past` is a file or folder as it was at the position `view`.

    With `dated`, it shows the version's time and not its own.
    """

    def __init__(self, store: Reader, entry: Entry, view: int, *, dated: bool = False) -> None:
        super().__init__(store)
        self.path = entry.path
        self.view = view
        self.mode = entry.mode
        self.extras = entry.extras
        self.size = entry.size
        self.oid = entry.oid
        self.mtime_ns = entry.mtime_ns
        self.position = entry.position
        if not entry.size:
            self.is_size_known = entry.is_size_known
        if dated:
            self._take_time_of(entry.position)

    def member(self, name: bytes) -> Node | None:
        path = paths.join(self.path, name)
        tree = self._store.tree(self.view)
        entry = tree.find(path) if stat.S_ISDIR(self.mode) and not paths.is_setting(path) else None
        return Past(self._store, entry, self.view) if entry else None

    def members(self) -> Iterable[tuple[bytes, Node]]:
        entries = self._store.tree(self.view).members(self.path)
        return [(paths.name(entry.path), Past(self._store, entry, self.view)) for entry in entries]


def store_view(store: Reader, position: int) -> Node | None:
    """Return the whole folder as it was at `position`, or None if the store has no version exactly there."""
    root = store.tree(position).find(paths.ROOT)
    return Past(store, root, position, dated=True) if root and root.position == position else None


def stamped_name(path: bytes, stamp: Stamp) -> bytes:
    return marked_name(paths.name(path), b"." + str(stamp).encode())


def marked_name(name: bytes, mark: bytes, *, is_folder: bool = False) -> bytes:
    """Return a name with `mark` in it. The extension stays last, so that a double click opens the right program."""
    stem, extension = os.path.splitext(name)
    if is_folder or len(extension) > _LONGEST_EXTENSION:
        stem = name
        extension = b""
    if stem.endswith(b".tar") and not is_folder:
        stem = stem[:-4]
        extension = b".tar" + extension
    tail = mark + extension
    if len(stem + tail) > _NAME_MAX:
        stem = stem[: _NAME_MAX - len(tail)].decode("utf-8", "ignore").encode()
    return stem + tail
