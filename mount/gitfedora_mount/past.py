"""Serve the read-only views: look paths up, and give attributes and bytes."""

import errno
import hashlib
import os
import stat
import time
from collections.abc import Iterator
from typing import BinaryIO, NamedTuple

from gitfedora.base import paths
from gitfedora.base.stamps import from_ms, rfc3339
from gitfedora.git.blobs import open_blob
from gitfedora.history.versions import stamp_at, tag_at
from gitfedora.worktree.workspace import Workspace
from gitfedora_mount.nodes import Node, Top

_NODE_LIFETIME = 1.0


class Attributes(NamedTuple):
    """The fields of `os.stat_result` that FUSE passes on."""

    st_mode: int
    st_ino: int
    st_size: int
    st_blocks: int
    st_uid: int
    st_gid: int
    st_atime_ns: int
    st_mtime_ns: int
    st_ctime_ns: int
    st_nlink: int = 1  # Tells `find` not to count subfolders.
    st_rdev: int = 0


def failure(code: int) -> OSError:
    return OSError(code, os.strerror(code))


class PastFiles:
    def __init__(self, workspace: Workspace) -> None:
        self._workspace = workspace
        self._nodes: dict[bytes, Node] = {}
        self._state: object = None
        self._owner = os.getuid(), os.getgid()
        self._born_ns = os.stat(workspace.repository.git_dir / "HEAD").st_mtime_ns

    def find(self, path: bytes) -> Node:
        self._drop_stale_nodes()
        if not (node := self._nodes.get(path)):
            with self._workspace.timeline.reading():
                node = self._look_up(path)
        if node is None:
            raise failure(errno.ENOENT)
        return node

    def members(self, path: bytes) -> Iterator[tuple[bytes, Attributes]]:
        folder = self.find(path)
        with self._workspace.timeline.reading():
            members = {path.rstrip(b"/") + b"/" + name: node for name, node in folder.members()}
        self._nodes |= members
        return ((paths.name(member), self.attributes(member, node)) for member, node in members.items())

    def attributes(self, path: bytes, node: Node) -> Attributes:
        # Stable across mounts, and apart from the backing disk's inode numbers.
        inode = int.from_bytes(hashlib.blake2b(path, digest_size=7).digest()) | 1 << 62
        time_ns = node.mtime_ns if node.mtime_ns or node.position is not None else self._born_ns
        blocks = (node.size + 511) // 512
        return Attributes(node.mode, inode, node.size, blocks, *self._owner, time_ns, time_ns, time_ns)

    def open(self, node: Node) -> BinaryIO:
        if stat.S_ISDIR(node.mode):
            raise failure(errno.EISDIR)
        return open_blob(self._workspace.repository, node.oid, node.size)

    def extended_attributes(self, path: bytes) -> dict[bytes, bytes]:
        with self._workspace.timeline.reading() as db:
            node = self.find(path)
            if node.position is None:
                return {}
            stamp, tag = stamp_at(db, node.position), tag_at(db, node.position)
        return {b"user.memento.datetime": rfc3339(from_ms(stamp.ms)).encode(), b"user.memento.tag": tag.encode()}

    def _look_up(self, path: bytes) -> Node | None:
        if path in (b"", b"/"):
            return Top(self._workspace)
        folder = self._nodes.get(paths.parent(path)) or self._look_up(paths.parent(path))
        node = folder.member(paths.name(path)) if folder else None
        if node:
            self._nodes[path] = node
        return node

    def _drop_stale_nodes(self) -> None:
        """Any commit can change any view, and the clock moves those such as `@1-hour-ago`."""
        timeline = self._workspace.timeline
        timeline.refresh()
        state = timeline.tip, timeline.db, time.monotonic() // _NODE_LIFETIME
        if state != self._state:
            self._nodes, self._state = {}, state
