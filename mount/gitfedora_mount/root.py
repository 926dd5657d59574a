"""Serve the mount point, where `current/` and the past meet."""

import os
import stat

from gitfedora.interface import Reader
from gitfedora.views.top import CURRENT, Top
from gitfedora_mount.current.files import RealFolder
from gitfedora_mount.current.inode import RealInode
from gitfedora_mount.current.keeper import Keeper
from gitfedora_mount.fuse.inodes import Found, Inode, Member
from gitfedora_mount.fuse.session import Session
from gitfedora_mount.past.inode import PastInode
from gitfedora_mount.past.views import Views

# File managers keep a mount's trash at its top. It lies in the folder, where it is ignored.
_TRASH = b".Trash-%d" % os.getuid()


class Root(PastInode):
    def __init__(self, store: Reader, session: Session, *, keep_saves: bool, is_shared: bool) -> None:
        # Other users get none of the past: old permissions may be wider than today's, and `versions/` lacks those of
        # the folders.
        self.views = Views(store, session, is_private=is_shared)
        super().__init__(self.views, None, b"", Top(store))
        self._current = self._trash_holder = None
        if store.has_files:
            keeper = Keeper(store, session.crew, self.views.rebuild) if keep_saves else None
            folder = RealFolder(store, session, keeper, gives_away=is_shared and not os.geteuid())
            self._current = RealInode(folder, None, b"", store.root.stat())
            folder.cache.top = self._current
            self._trash_holder = RealInode(folder, None, b"", store.root.stat())

    def holder_of(self, name: bytes) -> Inode:
        return self._trash_holder if self._trash_holder and name == _TRASH else self

    def lookup(self, name: bytes) -> Found:
        if self._current and name == CURRENT:
            return self._current, self._current.status()
        return super().lookup(name)

    def other_members(self) -> list[Member]:
        return [
            *super().other_members(),
            (CURRENT, stat.S_IFDIR, self._current.status().st_ino if self._current else 1),
        ]

    def check_access(self, mode: int) -> None:
        """Check access, but claim to be writable: file managers offer the trash only if they could make it here."""
        super().check_access(mode & ~os.W_OK if self._current else mode)
