"""Pass each operation on a name in `current/` to the real folder."""

import ctypes
import errno
import os
import stat
from contextlib import suppress

from gitfedora.base import paths
from gitfedora_mount.current.files import OpenFile, OpenFolder, RealFolder, check_libc_result, libc
from gitfedora_mount.current.keeper import reachable_path
from gitfedora_mount.fuse.inodes import AttributeChanges, Found, Handle, Inode, Owner, failure

_RENAME_NOREPLACE = 1
_RENAME_EXCHANGE = 2
_AT_FDCWD = -100
_AT_SYMLINK_NOFOLLOW = 0x100
_KERNEL_ONLY_FLAGS = os.O_DIRECT | os.O_APPEND | 0o40  # The last is FMODE_EXEC.
_SET_IDS = stat.S_ISUID | stat.S_ISGID
# The real folder changes behind our back, so the kernel caches nothing but a folder's name, and that for less time
# than a person can act in. Even that spares a look-up for each folder in each path.
_FOLDER_NAME_SECONDS = 50_000_000


class RealInode(Inode):
    __slots__ = ("_disk_inode", "_files", "_folder", "_is_top", "_kind", "_pinned")

    def __init__(self, folder: RealFolder, parent: "RealInode | None", name: bytes, status: os.stat_result) -> None:
        """Stand for `name` in `parent` or, with no parent, for the real folder itself."""
        super().__init__(parent, name)
        self._folder = folder
        self._is_top = parent is None
        self._kind = stat.S_IFMT(status.st_mode)
        self._disk_inode = status.st_ino
        self._files: list[OpenFile] = []
        self._pinned: int | None = None  # This descriptor keeps the file in reach after it has lost its name.

    def cache_timeouts(self) -> tuple[int, int]:
        name_seconds = _FOLDER_NAME_SECONDS if self._kind == stat.S_IFDIR else 0
        return name_seconds, 0

    def forgotten(self) -> None:
        super().forgotten()
        if self._pinned is not None:
            self._folder.close(self._pinned)

    def lookup(self, name: bytes) -> Found:
        return self._found(name, os.lstat(self._real(self._path_of(name, errno.ENOENT))))

    def status(self) -> os.stat_result:
        fd = self._descriptor()
        return self._status_by_name() if fd is None else os.fstat(fd)

    def check_access(self, mode: int) -> None:
        self.status()
        if not os.access(self._target()[0], mode):
            raise failure(errno.EACCES)

    def link_text(self) -> bytes:
        return os.readlink(self._real(self._path()))

    def open(self, flags: int) -> OpenFile:
        if self.parent:
            status = self._status_by_name()
            if self._folder.keeper and flags & os.O_ACCMODE and status.st_nlink > 1:
                self._folder.keeper.note_name(self._path(), status)
            if flags & os.O_TRUNC:
                self._folder.before_emptying(self._path(), status)
        target, follow = (self._real(self._path()), False) if self.parent else self._target()
        flags &= ~(_KERNEL_ONLY_FLAGS | os.O_NOFOLLOW)
        if not follow:
            flags |= os.O_NOFOLLOW
        return OpenFile(self._folder, os.open(target, flags), flags, self._files)

    def open_folder(self) -> Handle:
        self.status()
        return OpenFolder(self._folder, os.open(self._target()[0], os.O_RDONLY | os.O_DIRECTORY), is_top=self._is_top)

    def change(self, changes: AttributeChanges, handle: Handle | None) -> None:
        if changes.size is not None:
            self._truncate(changes.size, handle)
        target, follow = self._target()
        if changes.owner:
            os.chown(target, *changes.owner, follow_symlinks=follow)
        if changes.mode is not None:
            os.chmod(target, changes.mode)
        if changes.times:
            times = (ctypes.c_long * 4)(*changes.times)
            check_libc_result(libc.utimensat(_AT_FDCWD, target, times, 0 if follow else _AT_SYMLINK_NOFOLLOW))

    def get_xattr(self, name: bytes) -> bytes:
        target, follow = self._target()
        return os.getxattr(target, name, follow_symlinks=follow)

    def list_xattrs(self) -> list[bytes]:
        target, follow = self._target()
        return list(map(os.fsencode, os.listxattr(target, follow_symlinks=follow)))

    def set_xattr(self, name: bytes, value: bytes | None, flags: int) -> None:
        target, follow = self._target()
        if value is None:
            os.removexattr(target, name, follow_symlinks=follow)
        else:
            os.setxattr(target, name, value, flags, follow_symlinks=follow)

    def create(self, name: bytes, mode: int, flags: int, owner: Owner) -> tuple[Found, Handle]:
        real = self._real(self._path_of(name))
        own_flags = flags & ~_KERNEL_ONLY_FLAGS | os.O_CREAT | os.O_EXCL
        try:
            fd = os.open(real, own_flags, self._creation_mode(mode))
        except FileExistsError as error:
            # The file has appeared since the kernel looked. ESTALE makes the kernel look again, and open it.
            raise error if flags & os.O_EXCL else failure(errno.ESTALE) from None
        files: list[OpenFile] = []
        file = OpenFile(self._folder, fd, own_flags, files)
        try:
            status = self._give_away(real, mode, owner) or file.status_at_open
        except OSError:
            file.close()
            raise
        inode = RealInode(self._folder, self, name, status)
        inode._files = files
        return (inode, status), file

    def make(self, name: bytes, mode: int, owner: Owner, *, device: int = 0, text: bytes = b"") -> Found:
        real = self._real(self._path_of(name))
        if stat.S_ISDIR(mode):
            os.mkdir(real, stat.S_IMODE(mode))
        elif stat.S_ISLNK(mode):
            os.symlink(text, real)
        else:
            os.mknod(real, self._creation_mode(mode), device)
        status = self._give_away(real, mode, owner) or os.lstat(real)
        return RealInode(self._folder, self, name, status), status

    def link(self, name: bytes, source: Inode) -> Found:
        if not isinstance(source, RealInode):
            raise failure(errno.EXDEV)
        os.link(self._real(source._path()), self._real(self._path_of(name)), follow_symlinks=False)
        status = os.lstat(self._real(self._path_of(name)))
        if keeper := self._folder.keeper:
            keeper.note_name(source._path(), status)
            keeper.note_name(self._path_of(name), status)
        return self._found(name, status)

    def remove(self, name: bytes, *, is_folder: bool) -> None:
        if keeper := self._folder.keeper:
            keeper.before_deletion(self._path_of(name, errno.ENOENT), may_change=self._is_open_for_writing(name))
        real = self._real(self._path_of(name, errno.ENOENT))
        self._pin(name, real)
        if is_folder:
            os.rmdir(real)
        else:
            os.unlink(real)
        if child := self.children.get(name):
            child.detach()

    def rename(self, name: bytes, folder: Inode, new_name: bytes, flags: int) -> None:
        if not isinstance(folder, RealInode):
            raise failure(errno.EROFS)
        if keeper := self._folder.keeper:
            keeper.before_rename(self._path_of(name, errno.ENOENT), folder._path_of(new_name))
            if flags & _RENAME_EXCHANGE:
                keeper.before_rename(folder._path_of(new_name), self._path_of(name))
            elif not flags & _RENAME_NOREPLACE:
                keeper.before_replacement(folder._path_of(new_name), may_change=folder._is_open_for_writing(new_name))
        old = self._path_of(name, errno.ENOENT)
        new = folder._path_of(new_name)
        if not flags:
            folder._pin(new_name, self._real(new))
        check_libc_result(libc.renameat2(_AT_FDCWD, self._real(old), _AT_FDCWD, self._real(new), flags))
        moved = self.children.get(name)
        displaced = folder.children.get(new_name)
        for inode in filter(None, (moved, displaced)):
            inode.detach()
        if moved:
            moved.attach(folder, new_name)
        if displaced and flags & _RENAME_EXCHANGE:
            displaced.attach(self, name)
        if keeper:
            keeper.after_change(new)

    def _path(self) -> bytes:
        """Return this inode's path in the store. Raise ESTALE if it has lost its name."""
        names = []
        inode = self
        while not inode._is_top:
            if not isinstance(inode.parent, RealInode):
                raise failure(errno.ESTALE)
            names.append(inode.name)
            inode = inode.parent
        return b"/".join(reversed(names))

    def _path_of(self, name: bytes, if_reserved: int = errno.EPERM) -> bytes:
        """Return a member's path in the store. Raise the error `if_reserved` for one of the store's own names."""
        if self._is_top and name in paths.RESERVED:
            raise failure(if_reserved)
        return paths.join(self._path(), name)

    def _real(self, path: bytes) -> bytes:
        return reachable_path(self._folder.root, path)

    def _descriptor(self) -> int | None:
        """Return a descriptor that is open on this inode, or None if it must be reached by its name."""
        if self._files:
            return self._files[0].fd
        return None if self.parent else self._pinned

    def _target(self) -> tuple[bytes, bool]:
        """Return a path that leads to this inode, and whether it ends in a link that must be followed."""
        fd = self._descriptor()
        if fd is None:
            return self._real(self._path()), False
        return b"/proc/self/fd/%d" % fd, True

    def _status_by_name(self) -> os.stat_result:
        status = os.lstat(self._real(self._path()))
        if not self._can_stand_for(status):
            raise failure(errno.ESTALE)  # The kernel then looks the name up again.
        return status

    def _can_stand_for(self, status: os.stat_result) -> bool:
        """Return whether this inode can stand for the file that has `status`, and adopt that file if so.

        Another file of the same type may take its place, unless the two would share the kernel's cache of an open file.
        """
        if stat.S_IFMT(status.st_mode) != self._kind or (self._files and status.st_ino != self._disk_inode):
            return False
        self._disk_inode = status.st_ino
        return True

    def _found(self, name: bytes, status: os.stat_result) -> Found:
        """Return a member's inode with its status. The known inode is used again if it still fits."""
        known = self.children.get(name)
        if isinstance(known, RealInode) and known._can_stand_for(status):
            return known, status
        return RealInode(self._folder, self, name, status), status

    def _truncate(self, length: int, handle: Handle | None) -> None:
        file = handle if isinstance(handle, OpenFile) else self.open(os.O_WRONLY)
        try:
            file.truncate(length)
        finally:
            if file is not handle:
                file.close()

    def _is_open_for_writing(self, name: bytes) -> bool:
        child = self.children.get(name)
        return isinstance(child, RealInode) and any(file.needs_flush for file in child._files)

    def _pin(self, name: bytes, real: bytes) -> None:
        """Open a member that is about to lose its name, so that the kernel's requests for it can still be answered."""
        if isinstance(child := self.children.get(name), RealInode):
            with suppress(OSError):
                former = child._pinned
                child._pinned = os.open(real, os.O_PATH | os.O_NOFOLLOW)
                if former is not None:
                    os.close(former)

    def _creation_mode(self, mode: int) -> int:
        """Return the mode to create a file with: without set-ID bits if it will be given away.

        Another user's file must not run as root, even for a moment.
        """
        return mode & ~_SET_IDS if self._folder.gives_away else mode

    def _give_away(self, real: bytes, mode: int, owner: Owner) -> os.stat_result | None:
        """Give a new file to the user who made it, and return its status. Return None if files are not given away."""
        if not self._folder.gives_away:
            return None
        user, group = owner
        if self.status().st_mode & stat.S_ISGID:
            group = -1  # The file keeps the group that it inherited from this folder.
        os.lchown(real, user, group)
        if mode & _SET_IDS and not stat.S_ISDIR(mode):
            os.chmod(real, stat.S_IMODE(mode))
        return os.lstat(real)
