"""Give the kernel the nodes of the past, and take back those that change."""

import errno
import os
import stat
from collections.abc import Sequence
from contextlib import suppress

from gitfedora.interface import SMALL_BLOB, is_recorded_attribute
from gitfedora.views.nodes import Node, Past
from gitfedora.views.top import Top
from gitfedora_mount.fuse.fixed_file import fixed_file
from gitfedora_mount.fuse.inodes import Attributes, Found, Handle, Inode, Member, failure
from gitfedora_mount.past.attributes import stat_number
from gitfedora_mount.past.files import PastFile
from gitfedora_mount.past.markers import content_of_marker
from gitfedora_mount.past.views import Views

_UNTIL_TAKEN_BACK = (86_400 * 10**9,) * 2


class PastInode(Inode):
    """A `PastInode` shows a node of the layout to the kernel.

    The members of a `Past` folder are cached. All others, such as years and labels, are looked up each time.
    """

    __slots__ = ("_epoch", "_kernel_may_have_content", "_views", "attributes", "next_file", "node", "path")

    def __init__(self, views: Views, parent: "PastInode | None", name: bytes, node: Node) -> None:
        super().__init__(parent, name)
        self._views = views
        self._epoch = views.epoch
        self._kernel_may_have_content = False
        self.path: bytes = parent.path + b"/" + name if parent else b""
        self.node = node
        self.attributes = views.describer.status(self.path, node)
        self.next_file: PastInode | None = None  # This file follows it in its folder's listing.

    @property
    def caches_members(self) -> bool:
        return isinstance(self.node, Past)

    @property
    def _is_cached(self) -> bool:
        return isinstance(self.parent, PastInode) and self.parent.caches_members

    @property
    def _described(self) -> Node:
        """Return the node whose extended attributes to show. One that has lost its name may have lost its version."""
        return self.node if self.parent else Node(self._views.store)

    def cache_timeouts(self) -> tuple[int, int]:
        return _UNTIL_TAKEN_BACK if self._is_cached else (0, 0)

    def detach(self) -> None:
        super().detach()
        self._views.entered.discard(self)

    def lookup(self, name: bytes) -> Found:
        if not self.caches_members:
            self._views.catch_up()
            self._views.session.wait_until_taken_back()
        with self._views.reading():
            self._enter()
            known = self.children.get(name)
            if isinstance(known, PastInode) and known._epoch == self._views.epoch:
                return known, known.attributes
            if node := self.node.member(name):
                known = self.child(name, node)
                return known, known.attributes
        path = self.path + b"/" + name
        if (content := content_of_marker(path)) is None:
            raise failure(errno.ENOENT)
        return fixed_file(content, self.attributes, stat_number(path, self.node))

    def child(self, name: bytes, node: Node) -> "PastInode":
        """Return the inode of the member `name`, which now shows `node`. The known inode is used again if it can be."""
        known = self.children.get(name)
        if isinstance(known, PastInode) and known._can_become(node):
            known._become(node)
            return known
        return PastInode(self._views, self, name, node)

    def status(self) -> Attributes:
        if not self._is_cached and stat.S_ISDIR(self.node.mode):
            self._views.catch_up()
            if self._epoch != self._views.epoch and not self._views.rebuild.is_under_way():
                with self._views.reading():
                    self.renew()
        return self.attributes

    def check_access(self, mode: int) -> None:
        if mode & os.W_OK:
            raise failure(errno.EROFS)
        if mode & os.X_OK and not stat.S_ISDIR(self.node.mode) and not self.node.mode & 0o111:
            raise failure(errno.EACCES)

    def link_text(self) -> bytes:
        with self._views.store.open_blob(self.node.oid, self.node.size) as stream:
            return stream.read(4095)

    def open(self, flags: int) -> Handle:
        if flags & (os.O_ACCMODE | os.O_TRUNC):
            raise failure(errno.EROFS)
        views = self._views
        views.catch_up()
        if not self.parent:
            raise failure(errno.ESTALE)  # The kernel then looks the name up again.
        if not self._kernel_may_have_content:
            self._offer_if_small()
            self._kernel_may_have_content = True
        if not self.node.is_size_known:
            # The kernel would not ask for any bytes, and so would show the file as empty. Fail the open instead.
            views.store.read_blob(self.node.oid)
            raise failure(errno.EIO)
        return PastFile(views.store, views.session.crew, self.node.oid, self.node.size)

    def after_open(self) -> None:
        """Offer the folder's next file to the kernel's cache.

        Whoever copies a folder asks for that file next, so it is made ready while they deal with this one.
        """
        if following := self.next_file:
            self.next_file = None
            with suppress(Exception):  # The error is reported if that file is opened.
                following._offer_if_small()

    def open_folder(self) -> Handle:
        self._views.catch_up()
        listing = _Listing(self._views, self)
        listing.is_cacheable = self.caches_members
        listing.keeps_cache = self.caches_members and self._kernel_may_have_content
        self._kernel_may_have_content = self.caches_members
        return listing

    def members(self) -> dict[bytes, Node]:
        with self._views.reading():
            self._enter()
            return dict(self.node.members())

    def other_members(self) -> list[Member]:
        """Return the entries of the listing that are not nodes, such as `.` and `..`."""
        return [(name, stat.S_IFDIR, self.attributes.st_ino) for name in (b".", b"..")]

    def get_xattr(self, name: bytes) -> bytes:
        if not is_recorded_attribute(name):
            raise failure(errno.ENOTSUP)  # This error tells `ls -l` not to ask about each file's SELinux label.
        with self._views.reading():
            self.renew()
            return self._views.describer.xattr(self._described, name)

    def list_xattrs(self) -> list[bytes]:
        if stat.S_ISLNK(self.node.mode):
            return []  # Linux allows these attributes on files and folders only.
        with self._views.reading():
            self.renew()
            return self._views.describer.xattr_names(self._described)

    def renew(self) -> None:
        """Look up what this inode's name means now, unless a view above it keeps it up to date."""
        if self._epoch == self._views.epoch or self._is_cached:
            return
        node: Node | None = None if self.path else Top(self._views.store)
        if isinstance(self.parent, PastInode):
            self.parent.renew()
            node = self.parent.node.member(self.name) if self.parent else None
        if node and self._can_become(node):
            self._become(node)
        else:
            self._vanish()

    def _offer_if_small(self) -> None:
        """Put a small file's bytes in the kernel's cache.

        That saves the requests to read it, and one for its new access time.
        """
        if not self._kernel_may_have_content and self.parent and 0 < self.node.size <= SMALL_BLOB:
            self._views.session.offer(self.number, self._views.store.read_blob(self.node.oid))
            self._kernel_may_have_content = True

    def _enter(self) -> None:
        """Renew this folder and, if it is the top of a view, register it to be kept up to date."""
        self.renew()
        if self.caches_members and not self._is_cached:
            self._views.entered.add(self)

    def _can_become(self, node: Node) -> bool:
        """Return whether this inode can go on to show `node`.

        A folder keeps its inode, for the shells that are in it. A file's inode never changes what it shows.
        """
        old = self.node
        if stat.S_ISDIR(old.mode):
            return stat.S_ISDIR(node.mode)
        return _state_of(old) == _state_of(node)

    def _become(self, node: Node) -> None:
        """Show `node` from now on, and mark as stale whatever the kernel has cached that differs."""
        old = self.node
        self.node = node
        self._epoch = self._views.epoch
        if not stat.S_ISDIR(old.mode):
            return
        self.attributes = self._views.describer.status(self.path, node)
        if isinstance(old, Past) and self._views.shows_the_same(old, node):
            return
        if isinstance(old, Past):
            self._kernel_may_have_content = False
            self._views.stale.append((self.number, None))
        if isinstance(old, Past) or isinstance(node, Past):
            self._renew_children(dict(node.members()) if self.children else {})

    def _renew_children(self, members: dict[bytes, Node]) -> None:
        for name, child in list(self.children.items()):
            assert isinstance(child, PastInode)
            if (node := members.get(name)) and child._can_become(node) and self.caches_members:
                child._become(node)
            else:
                child._vanish()
                self._views.stale.append((self.number, name))

    def _vanish(self) -> None:
        """Detach this inode, whose name is gone. A folder becomes empty, for the shells that are still in it."""
        if stat.S_ISDIR(self.node.mode):
            self._become(Node(self._views.store))
        self.detach()


def _state_of(file: Node) -> tuple[object, ...]:
    return file.oid, file.mode, file.mtime_ns, file.size, file.extras


class _Listing(Handle):
    """A `_Listing` is an open folder of the past."""

    def __init__(self, views: Views, folder: PastInode) -> None:
        self._views = views
        self._folder = folder
        self._members: list[Member] = []
        self._last_file: PastInode | None = None

    def members(self, *, afresh: bool) -> Sequence[Member]:
        folder = self._folder
        if afresh or not self._members:
            self._nodes = folder.members()
            self._changes = self._views.changes
            self._members = folder.other_members() + [
                (name, node.mode, stat_number(folder.path + b"/" + name, node)) for name, node in self._nodes.items()
            ]
        return self._members

    def member(self, name: bytes) -> Found | None:
        is_up_to_date = self._folder.caches_members and self._changes == self._views.changes
        if not is_up_to_date or not (node := self._nodes.get(name)):
            return None
        child = self._folder.child(name, node)
        if stat.S_ISREG(node.mode):
            if self._last_file:
                self._last_file.next_file = child
            self._last_file = child
        return child, child.attributes
