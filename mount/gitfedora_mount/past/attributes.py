"""Give the nodes of the past their status and extended attributes, so that a copy is as the original was."""

import errno
import hashlib
import os
import stat
from collections import Counter
from functools import lru_cache

from gitfedora.base import paths
from gitfedora.base.stamps import POSITIONS_PER_MS, from_ms, rfc3339
from gitfedora.interface import Entry, Reader, is_recorded_attribute, mode_for_copy, parse_extras
from gitfedora.views.nodes import Node, Past
from gitfedora_mount.fuse.inodes import Attributes, failure

_VIEWS_WITH_LINKS = 8
# Hard links to one file have the same key, bytes and mode.
_Link = tuple[bytes, str, int]


class Describer:
    """A `Describer` tells the kernel about nodes. Use it while reading history, and `forget` when that has changed."""

    def __init__(self, store: Reader, *, is_private: bool) -> None:
        self._store = store
        self._owner = os.getuid(), os.getgid()
        self._born_ns = os.stat(store.git_dir / "HEAD").st_mtime_ns
        self._is_private = is_private
        self._link_counts = lru_cache(_VIEWS_WITH_LINKS)(self._count_links)
        self._has_acls: bool | None = None

    def forget(self) -> None:
        self._link_counts.cache_clear()
        self._has_acls = self._has_acls or None

    def status(self, path: bytes, node: Node) -> Attributes:
        """Return the status of the node at `path` in the mount. Its change time is that of its version."""
        mode = mode_for_copy(node.mode)
        if self._is_private and path.count(b"/") == 1:
            mode &= ~0o077
        modified = node.mtime_ns if node.mtime_ns or node.position is not None else self._born_ns
        changed = modified if node.position is None else node.position // POSITIONS_PER_MS * 10**6
        names = 1
        if isinstance(node, Past) and (link := _link_of(node)):
            # The kernel keeps this count. Were it 1, a copy would miss a name that is linked to the file later.
            names = max(self._link_counts(node.view)[link], 2)
        blocks = (node.size + 511) // 512
        return Attributes(
            mode, stat_number(path, node), node.size, blocks, *self._owner, modified, modified, changed, names
        )

    def xattr_names(self, node: Node) -> list[bytes]:
        # Unless it is root, rsync -X cannot fill a read-only folder that has attributes. So ours go unlisted there.
        if stat.S_ISDIR(node.mode) and not node.mode & stat.S_IWUSR:
            return [name for name in self._xattrs(node) if not name.startswith(b"user.memento.")]
        return list(self._xattrs(node))

    def xattr(self, node: Node, name: bytes) -> bytes:
        if (value := self._xattrs(node).get(name)) is not None:
            return value
        if self._has_acls is None:
            self._has_acls = self._store.has_posix_acls()
        # ENOTSUP tells `ls -l` not to ask about any other file, so it is true only if no version has an ACL.
        raise failure(errno.ENODATA if self._has_acls or name.startswith(b"user.") else errno.ENOTSUP)

    def _xattrs(self, node: Node) -> dict[bytes, bytes]:
        found = {name: value for name, value in parse_extras(node.extras).attributes if is_recorded_attribute(name)}
        if node.position is not None:
            found[b"user.memento.datetime"] = rfc3339(from_ms(self._store.stamp_at(node.position).ms)).encode()
            found[b"user.memento.tag"] = self._store.tag_at(node.position).encode()
        return found

    def _count_links(self, view: int) -> Counter[_Link | None]:
        found = map(self._store.tree(view).find, self._store.ever_linked())
        return Counter(_link_of(entry) for entry in found if entry)


def stat_number(path: bytes, node: Node) -> int:
    """Return the inode number that stat(2) gives for the node at `path`.

    It is stable across mounts, and apart from the real disk's numbers. Hard links share one within a view, but not
    across views, so that editing the copy of one day leaves that of another alone.
    """
    if isinstance(node, Past) and (link := _link_of(node)):
        path = _top_of_view(path, node.path) + repr(link).encode()
    return int.from_bytes(hashlib.blake2b(path or b"/", digest_size=7).digest()) | 1 << 62


def _link_of(file: Past | Entry) -> _Link | None:
    if " link=" not in file.extras or stat.S_ISDIR(file.mode):
        return None
    return parse_extras(file.extras).link, file.oid, file.mode


def _top_of_view(path: bytes, path_in_store: bytes) -> bytes:
    while path_in_store and paths.name(path) == paths.name(path_in_store):
        path = paths.parent(path)
        path_in_store = paths.parent(path_in_store)
    return path
