"""`current/`: pass each operation to the real folder. Paths are relative to the store."""

import ctypes
import errno
import os
import re
import stat
from dataclasses import dataclass

from gitfedora.base import paths
from gitfedora_mount.keeper import Keeper
from gitfedora_mount.past import failure

RENAME_NOREPLACE, RENAME_EXCHANGE = 1, 2
_AT_FDCWD, _AT_SYMLINK_NOFOLLOW = -100, 0x100
_KERNEL_ONLY_FLAGS = os.O_DIRECT | os.O_APPEND | 0o40  # The last is FMODE_EXEC.
# libfuse does not unlink an open file: it renames it to this, and unlinks it after the last close.
_HIDDEN = re.compile(rb"\.fuse_hidden[0-9a-f]{16}")
_libc = ctypes.CDLL(None, use_errno=True)


@dataclass
class OpenFile:
    fd: int
    inode: int
    has_written: bool = False
    is_mid_save: bool = False  # Written to since it was last closed in any process.


class CurrentFiles:
    def __init__(self, root: bytes, keeper: Keeper | None) -> None:
        self._root, self._keeper = root, keeper
        self._open: dict[int, list[OpenFile]] = {}
        self._unlinked: dict[bytes, int] = {}

    def real(self, path: bytes, *, creating: bool = False) -> bytes:
        """Where the operation must go. For a file that is open but unlinked, that is its descriptor."""
        if self._unlinked and (fd := self._unlinked.get(paths.name(path))) is not None:
            return b"/proc/self/fd/%d" % fd
        if path.partition(b"/")[0] in paths.RESERVED:
            raise failure(errno.EPERM if creating else errno.ENOENT)
        return self._root + b"/" + path

    def follows(self, path: bytes) -> bool:
        """Whether `real` gives a link that stands for the file, and so must be followed."""
        return paths.name(path) in self._unlinked

    def stat(self, path: bytes) -> os.stat_result:
        return os.stat(self.real(path), follow_symlinks=self.follows(path))

    def members(self, path: bytes) -> list[tuple[bytes, int, int]]:
        """Name, file type and inode."""
        with os.scandir(self.real(path)) as members:
            return [
                (item.name, _file_type(item), item.inode())
                for item in members
                if path or item.name not in paths.RESERVED
            ]

    def open(self, path: bytes, flags: int, mode: int = 0) -> OpenFile:
        real = self.real(path, creating=bool(flags & os.O_CREAT))
        if flags & os.O_TRUNC and not flags & os.O_EXCL:
            self._before_overwrite(path)
        flags = flags & ~_KERNEL_ONLY_FLAGS | (0 if self.follows(path) else os.O_NOFOLLOW)
        fd = os.open(real, flags, mode)
        status = os.fstat(fd)
        is_blank = bool(flags & (os.O_TRUNC | os.O_CREAT)) and not status.st_size
        file = OpenFile(fd, status.st_ino, has_written=is_blank)
        self._open.setdefault(file.inode, []).append(file)
        return file

    def write(self, file: OpenFile, data: memoryview, offset: int, *, append: bool) -> int:
        self.before_change(file)
        return os.pwritev(file.fd, [data], offset, os.RWF_APPEND if append else 0)

    def before_change(self, file: OpenFile) -> None:
        if not file.has_written and (path := self._path_of(file)) is not None:
            self._before_overwrite(path)
        file.has_written = file.is_mid_save = True

    def release(self, file: OpenFile) -> None:
        self._open[file.inode].remove(file)
        if not self._open[file.inode]:
            del self._open[file.inode]
        if self._keeper and file.has_written and (path := self._path_of(file)):
            self._keeper.after_change(path)
        os.close(file.fd)

    def truncate(self, path: bytes, length: int) -> None:
        file = self.open(path, os.O_WRONLY)
        try:
            self.before_change(file)
            os.ftruncate(file.fd, length)
        finally:
            self.release(file)

    def unlink(self, path: bytes) -> None:
        if (fd := self._unlinked.pop(paths.name(path), None)) is not None:
            return os.close(fd)
        real = self.real(path)
        if self._keeper:
            self._keeper.before_removal(path)
        return os.unlink(real)

    def rename(self, old: bytes, new: bytes, flags: int) -> None:
        if _HIDDEN.fullmatch(paths.name(new)) and self.stat(old).st_ino in self._open:
            return self._unlink_while_open(old, paths.name(new))
        source, target = self.real(old), self.real(new, creating=True)
        if self._keeper:
            self._keeper.before_rename(old, new)
            if flags & RENAME_EXCHANGE:
                self._keeper.before_rename(new, old)
            elif not flags & RENAME_NOREPLACE:
                self._keeper.before_removal(new)
        _checked(_libc.renameat2(_AT_FDCWD, source, _AT_FDCWD, target, flags))
        return self._keeper.after_change(new) if self._keeper else None

    def set_times(self, target: bytes | OpenFile, times: object) -> None:
        """`times` is the caller's own pair of timespecs, so UTIME_NOW and UTIME_OMIT keep their meaning."""
        if isinstance(target, OpenFile):
            _checked(_libc.futimens(target.fd, times))
        else:
            flags = 0 if self.follows(target) else _AT_SYMLINK_NOFOLLOW
            _checked(_libc.utimensat(_AT_FDCWD, self.real(target), times, flags))

    def allocate(self, file: OpenFile, mode: int, offset: int, length: int) -> None:
        self.before_change(file)
        _checked(_libc.fallocate(file.fd, mode, ctypes.c_int64(offset), ctypes.c_int64(length)))

    def _unlink_while_open(self, path: bytes, hidden_name: bytes) -> None:
        """Really unlink it, so that no stray file shows in the folder or keeps it from being removed."""
        fd = os.open(self.real(path), os.O_PATH | os.O_NOFOLLOW)
        try:
            self.unlink(path)
        except OSError:
            os.close(fd)
            raise
        self._unlinked[hidden_name] = fd

    def _before_overwrite(self, path: bytes) -> None:
        if not self._keeper or self.follows(path):
            return
        try:
            others = self._open.get(self.stat(path).st_ino, ())
        except FileNotFoundError:
            return
        if not any(other.is_mid_save for other in others):
            self._keeper.before_overwrite(path)

    def _path_of(self, file: OpenFile) -> bytes | None:
        """Its name now, which a rename may have changed since it was opened."""
        real = os.readlink(b"/proc/self/fd/%d" % file.fd)
        is_inside = real.startswith(self._root + b"/") and os.fstat(file.fd).st_nlink
        return real[len(self._root) + 1 :] if is_inside else None


def _file_type(item: os.DirEntry[bytes]) -> int:
    if item.is_symlink():
        return stat.S_IFLNK
    return stat.S_IFDIR if item.is_dir() else stat.S_IFREG if item.is_file() else 0


def _checked(result: int) -> None:
    if result:
        raise failure(ctypes.get_errno())
