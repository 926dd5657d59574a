"""Pass each operation on a name in `current/` to the real folder."""

import ctypes
import errno
import os
import stat
from contextlib import suppress
from functools import partial

from gitfedora.base import paths
from gitfedora.interface import lasting_signature
from gitfedora_mount.current.cache import OnDisk
from gitfedora_mount.current.files import OpenFile, OpenFolder, RealFolder
from gitfedora_mount.current.keeper import reachable_path
from gitfedora_mount.current.libc import check_libc_result, libc
from gitfedora_mount.current.own_names import GIT
from gitfedora_mount.fuse.fixed_file import fixed_file
from gitfedora_mount.fuse.inodes import AttributeChanges, Found, Handle, Inode, Owner, failure

_RENAME_NOREPLACE = 1
_RENAME_EXCHANGE = 2
_AT_FDCWD = -100
_AT_SYMLINK_NOFOLLOW = 0x100
_KERNEL_ONLY_FLAGS = os.O_DIRECT | os.O_APPEND | 0o40  # The last is FMODE_EXEC.
_SET_IDS = stat.S_ISUID | stat.S_ISGID
_GITFILE_NUMBER = 2**62
_SMALL_FILE = 2**17


class RealInode(OnDisk):
    __slots__ = ("_content", "_disk_inode", "_files", "_folder", "_is_top", "_pinned", "_was_opened")

    def __init__(self, folder: RealFolder, parent: "RealInode | None", name: bytes, status: os.stat_result) -> None:
        """Stand for `name` in `parent` or, with no parent, for the real folder itself."""
        super().__init__(parent, name)
        self._folder = folder
        self._is_top = parent is None
        self.kind = stat.S_IFMT(status.st_mode)
        self._disk_inode = status.st_ino
        self._files: list[OpenFile] = []
        self._pinned: int | None = None  # This descriptor keeps the file in reach after it has lost its name.
        self._was_opened = False
        self._content: str | None = None  # This is the signature of the bytes or the listing that the kernel has.

    def cache_timeouts(self) -> tuple[int, int]:
        return self._folder.cache.timeouts(self)

    def real_path(self) -> bytes:
        return self._real(self._path())

    def can_stand_for(self, status: os.stat_result) -> bool:
        """Return whether this inode can stand for the file that has `status`, and adopt that file if so.

        Another file of the same type may take its place, unless the two would share the kernel's cache of an open file.
        """
        if stat.S_IFMT(status.st_mode) != self.kind or (self._files and status.st_ino != self._disk_inode):
            return False
        self._disk_inode = status.st_ino
        return True

    def detach(self) -> None:
        self._folder.cache.drop(self)
        super().detach()

    def forgotten(self) -> None:
        super().forgotten()
        if self._pinned is not None:
            self._folder.close(self._pinned)

    def lookup(self, name: bytes) -> Found:
        if self._is_top and name == GIT and (text := self._folder.own_names.gitfile()):
            return fixed_file(text, self.status(), _GITFILE_NUMBER)
        path = paths.join(self._path(), name)
        if self._has_own_names and self._folder.own_names.is_hidden(path):
            raise failure(errno.ENOENT)
        real = self._real(path)
        return self._found(name, real, os.lstat(real))

    def status(self) -> os.stat_result:
        cache = self._folder.cache
        if (fd := self._descriptor()) is not None:
            status = os.fstat(fd)
            cache.compare(self, status)
            return status
        real = self.real_path()
        status = self._status_at(real)
        cache.before_telling(self, real, status)
        return status

    def check_access(self, mode: int) -> None:
        self._require_present()
        if not os.access(self._target()[0], mode):
            raise failure(errno.EACCES)

    def link_text(self) -> bytes:
        return os.readlink(self.real_path())

    def open(self, flags: int) -> OpenFile:
        flags &= ~(_KERNEL_ONLY_FLAGS | os.O_NOFOLLOW)
        if self.parent and flags & (os.O_ACCMODE | os.O_TRUNC):
            self._before_opening_to_write(flags)
        if self.parent:
            target = self.real_path()
            self._status_at(target)
            flags |= os.O_NOFOLLOW
        else:
            target, _ = self._target()
        file = OpenFile(self._folder, os.open(target, flags), flags, self._files)
        file.keeps_cache = self._has_true_content(file.fd, file.status_at_open)
        if not self._was_opened and self._content and 0 < file.status_at_open.st_size <= _SMALL_FILE:
            file.keeps_cache = self._offer_content(file)
        self._was_opened = True
        return file

    def open_folder(self) -> Handle:
        if self._is_git_folder:
            raise failure(errno.EACCES)  # Git needs no listing of it, and `rm -rf` does.
        self._require_present()
        fd = os.open(self._target()[0], os.O_RDONLY | os.O_DIRECTORY)
        keeps_cache = self._has_true_content(fd, os.fstat(fd))
        after_close = partial(self._after_listing, self._content)
        listing = OpenFolder(self._folder, fd, self._foresee, after_close, is_top=self._is_top)
        listing.keeps_cache = keeps_cache
        listing.is_cacheable = self._content is not None
        return listing

    def change(self, changes: AttributeChanges, handle: Handle | None) -> None:
        if changes.owner or changes.mode is not None:
            self._folder.cache.expire_all_in(self)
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
        self._folder.cache.expire_all_in(self)  # An ACL changes the mode, and who may enter a folder.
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
        inode._was_opened = True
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
        inode = RealInode(self._folder, self, name, status)
        self._folder.cache.before_telling(inode, real, status)
        return inode, status

    def link(self, name: bytes, source: Inode) -> Found:
        if not isinstance(source, RealInode):
            raise failure(errno.EXDEV)
        real = self._real(self._path_of(name))
        os.link(source.real_path(), real, follow_symlinks=False)
        self._folder.cache.expire(source)
        status = os.lstat(real)
        if keeper := self._folder.keeper:
            keeper.note_name(source._path(), status)
            keeper.note_name(self._path_of(name), status)
        return self._found(name, real, status)

    def remove(self, name: bytes, *, is_folder: bool) -> None:
        if keeper := self._folder.keeper:
            keeper.before_deletion(self._path_of(name), may_change=self._is_open_for_writing(name))
        real = self._real(self._path_of(name))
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
            keeper.before_rename(self._path_of(name), folder._path_of(new_name))
            if flags & _RENAME_EXCHANGE:
                keeper.before_rename(folder._path_of(new_name), self._path_of(name))
            elif not flags & _RENAME_NOREPLACE:
                keeper.before_replacement(folder._path_of(new_name), may_change=folder._is_open_for_writing(new_name))
        old = self._path_of(name)
        new = folder._path_of(new_name)
        if not flags:
            folder._pin(new_name, self._real(new))
        check_libc_result(libc.renameat2(_AT_FDCWD, self._real(old), _AT_FDCWD, self._real(new), flags))
        moved = self.children.get(name)
        displaced = folder.children.get(new_name)
        if displaced and not flags & _RENAME_EXCHANGE:
            displaced.detach()
            displaced = None
        for inode in filter(None, (moved, displaced)):
            inode.leave_folder()
        if moved:
            moved.attach(folder, new_name)
            self._folder.cache.after_move(moved, self)
        if displaced:
            displaced.attach(self, name)
            self._folder.cache.after_move(displaced, folder)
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

    def _path_of(self, name: bytes) -> bytes:
        """Return the path in the store of a member that is to be made, removed or renamed. Raise for one of ours."""
        path = paths.join(self._path(), name)
        if self._has_own_names and (path in paths.RESERVED or self._folder.own_names.is_hidden(path)):
            raise failure(errno.EPERM)
        return path

    @property
    def _is_git_folder(self) -> bool:
        return self.name == GIT and isinstance(self.parent, RealInode) and self.parent._is_top

    @property
    def _has_own_names(self) -> bool:
        return self._is_top or self._is_git_folder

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
            return self.real_path(), False
        return b"/proc/self/fd/%d" % fd, True

    def _require_present(self) -> None:
        if self._descriptor() is None:
            self._status_at(self.real_path())

    def _status_at(self, real: bytes) -> os.stat_result:
        """Return the status at this inode's path. Raise ESTALE if the kernel must look the name up again."""
        try:
            status = os.lstat(real)
        except FileNotFoundError:
            # Whoever opens a file may be asking to create it.
            raise failure(errno.ENOENT if self.kind == stat.S_IFDIR else errno.ESTALE) from None
        if not self.can_stand_for(status):
            raise failure(errno.ESTALE)
        return status

    def _before_opening_to_write(self, flags: int) -> None:
        status = self._status_at(self.real_path())
        if self._folder.keeper and flags & os.O_ACCMODE and status.st_nlink > 1:
            self._folder.keeper.note_name(self._path(), status)
        if flags & os.O_TRUNC:
            self._folder.before_emptying(self._path(), status)

    def _has_true_content(self, fd: int, status: os.stat_result) -> bool:
        """Return whether the bytes or the listing that the kernel has from earlier are still those behind `fd`.

        This asks the disk, so whoever opens a file never has to wait for an event to see a change.
        """
        cache = self._folder.cache
        cache.compare(self, status)
        earlier = self._content
        is_reachable = self.parent or self._is_top
        self._content = lasting_signature(fd) if is_reachable and cache.is_on_local_disk(self, status) else None
        return earlier is not None and earlier == self._content

    def _after_listing(self, signature: str | None) -> None:
        """Distrust the kernel's listing if a handle from before the folder's last change may have added to it."""
        if signature and signature != self._content:
            self._content = None

    def _offer_content(self, file: OpenFile) -> bool:
        """Put a file's bytes in the kernel's cache, which spares the requests to read them. Return whether it did."""
        size = file.status_at_open.st_size
        try:
            content = file.read(size, 0)
        except OSError:
            return False
        return len(content) == size and self._folder.session.offer(self.number, content)

    def _foresee(self, name: bytes) -> Found | None:
        """Return a listed member's entry, if the kernel lacks it and may keep it."""
        cache = self._folder.cache
        known = self.children.get(name)
        if not cache.is_watched(self) or (known and cache.is_kept(known)):
            return None
        with suppress(OSError):
            return self.lookup(name)
        return None

    def _found(self, name: bytes, real: bytes, status: os.stat_result) -> Found:
        """Return a member's inode with its status. The known inode is used again if it still fits."""
        inode = self.children.get(name)
        if not isinstance(inode, RealInode) or not inode.can_stand_for(status):
            inode = RealInode(self._folder, self, name, status)
        self._folder.cache.before_telling(inode, real, status)
        return inode, status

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
        if os.lstat(self.real_path()).st_mode & stat.S_ISGID:
            group = -1  # The file keeps the group that it inherited from this folder.
        os.lchown(real, user, group)
        if mode & _SET_IDS and not stat.S_ISDIR(mode):
            os.chmod(real, stat.S_IMODE(mode))
        return os.lstat(real)
