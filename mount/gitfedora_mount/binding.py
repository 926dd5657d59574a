"""Connect `Filesystem` to libfuse 3 through mfusepy.

mfusepy supplies the C structures and the main loop. Its callbacks are replaced, because they drop
rename flags, file handles and UTIME_OMIT, and report any fault of ours as EINVAL.
"""

import ctypes
import errno
import logging
import os
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

from gitfedora_mount.filesystem import Filesystem
from gitfedora_mount.system import find_libfuse

# Left to itself, mfusepy prefers libfuse 2.
os.environ.setdefault("FUSE_LIBRARY_PATH", find_libfuse() or "")

import mfusepy

_log = logging.getLogger(__name__)
_UNCHANGED_ID = 2**32 - 1
_OPERATIONS = (
    "getattr readlink mknod mkdir unlink rmdir symlink rename link chmod chown truncate open read write statfs"
    " flush release fsync setxattr getxattr listxattr removexattr opendir readdir releasedir fsyncdir access"
    " create utimens fallocate"
)
Pointer = Any


def _handle(info: Pointer) -> int | None:
    return int(info.contents.fh) if info else None


def _view(buffer: Pointer, size: int) -> memoryview:
    return memoryview((ctypes.c_char * size).from_address(ctypes.addressof(buffer.contents))).cast("B")


def _answer(data: bytes, buffer: Pointer, size: int) -> int:
    """With no room offered, the caller only asks how much is needed."""
    if size and len(data) > size:
        return -errno.ERANGE
    if size:
        ctypes.memmove(buffer, data, len(data))
    return len(data)


class Session(mfusepy.FUSE):  # type: ignore[misc]
    """Constructing one mounts, and returns when the file system is unmounted."""

    def __init__(
        self, filesystem: Filesystem, mountpoint: str, on_ready: Callable[[], None], **options: object
    ) -> None:
        self._fs, self._on_ready = filesystem, on_ready
        # Locks are left to the kernel, which handles them among all users of the mount.
        offered = SimpleNamespace(use_ns=True, **dict.fromkeys(_OPERATIONS.split(), True))
        super().__init__(offered, mountpoint, foreground=True, nothreads=True, **options)

    def _wrapper(self, callback: Callable[..., int | None], *arguments: Any) -> int:
        try:
            return callback(*arguments) or 0
        except OSError as error:
            return -(error.errno or errno.EIO)
        except Exception:
            _log.exception("%s failed for %r", callback.__name__, arguments[0])
            return -errno.EIO

    def init_fuse_3(self, connection: Pointer, config: Pointer) -> None:
        settings = config.contents
        settings.use_ino = settings.nullpath_ok = 1
        # The folder and its history change behind our back, and the mount must show that at once.
        settings.entry_timeout = settings.attr_timeout = settings.negative_timeout = 0
        self._on_ready()

    def getattr_fuse_3(self, path: bytes | None, buffer: Pointer, info: Pointer) -> None:
        found, out = self._fs.getattr(path, _handle(info)), buffer.contents
        out.st_mode, out.st_ino, out.st_nlink = found.st_mode, found.st_ino, found.st_nlink
        out.st_uid, out.st_gid, out.st_rdev = found.st_uid, found.st_gid, found.st_rdev
        out.st_size, out.st_blocks = found.st_size, found.st_blocks
        out.st_atimespec = divmod(found.st_atime_ns, 10**9)
        out.st_mtimespec = divmod(found.st_mtime_ns, 10**9)
        out.st_ctimespec = divmod(found.st_ctime_ns, 10**9)

    def access(self, path: bytes, mode: int) -> None:
        self._fs.access(path, mode)

    def readlink(self, path: bytes, buffer: Pointer, size: int) -> None:
        text = self._fs.readlink(path)[: size - 1] + b"\0"
        ctypes.memmove(buffer, text, len(text))

    def statfs(self, path: bytes, buffer: Pointer) -> None:
        disk = self._fs.statfs()
        for field in ("bsize", "frsize", "blocks", "bfree", "bavail", "files", "ffree", "favail", "namemax"):
            setattr(buffer.contents, f"f_{field}", getattr(disk, f"f_{field}"))

    def opendir(self, path: bytes, info: Pointer) -> None:
        info.contents.fh = self._fs.opendir(path)

    def readdir_fuse_3(
        self, path: bytes | None, buffer: Pointer, fill: Pointer, _: int, info: Pointer, flags: int
    ) -> None:
        out = mfusepy.c_stat()
        for name, out.st_mode, out.st_ino in self._fs.readdir(path, info.contents.fh):
            fill(buffer, name, out, 0, 0)

    def open(self, path: bytes, info: Pointer) -> None:
        info.contents.fh = self._fs.open(path, info.contents.flags)

    def create(self, path: bytes, mode: int, info: Pointer) -> None:
        info.contents.fh = self._fs.open(path, info.contents.flags | os.O_CREAT, mode)

    def read(self, path: bytes | None, buffer: Pointer, size: int, offset: int, info: Pointer) -> int:
        return self._fs.read(info.contents.fh, _view(buffer, size), offset)

    def write(self, path: bytes | None, buffer: Pointer, size: int, offset: int, info: Pointer) -> int:
        file = info.contents
        append = bool(file.flags & os.O_APPEND) and not file.writepage
        return self._fs.write(file.fh, _view(buffer, size), offset, append=append)

    def flush(self, path: bytes | None, info: Pointer) -> None:
        self._fs.flush(info.contents.fh)

    def fsync(self, path: bytes | None, data_only: int, info: Pointer) -> None:
        self._fs.fsync(path, info.contents.fh, bool(data_only))

    def release(self, path: bytes | None, info: Pointer) -> None:
        self._fs.release(info.contents.fh)

    fsyncdir = fsync
    releasedir = release

    def truncate_fuse_3(self, path: bytes | None, length: int, info: Pointer) -> None:
        self._fs.truncate(path, _handle(info), length)

    def fallocate(self, path: bytes | None, mode: int, offset: int, length: int, info: Pointer) -> None:
        self._fs.fallocate(info.contents.fh, mode, offset, length)

    def chmod_fuse_3(self, path: bytes | None, mode: int, info: Pointer) -> None:
        self._fs.chmod(path, _handle(info), mode)

    def chown_fuse_3(self, path: bytes | None, uid: int, gid: int, info: Pointer) -> None:
        self._fs.chown(path, _handle(info), -1 if uid == _UNCHANGED_ID else uid, -1 if gid == _UNCHANGED_ID else gid)

    def utimens_fuse_3(self, path: bytes | None, times: Pointer, info: Pointer) -> None:
        self._fs.utimens(path, _handle(info), times)

    def mkdir(self, path: bytes, mode: int) -> None:
        self._fs.mkdir(path, mode)

    def mknod(self, path: bytes, mode: int, device: int) -> None:
        self._fs.mknod(path, mode, device)

    def symlink(self, text: bytes, path: bytes) -> None:
        self._fs.symlink(text, path)

    def link(self, old: bytes, new: bytes) -> None:
        self._fs.link(old, new)

    def unlink(self, path: bytes) -> None:
        self._fs.unlink(path)

    def rmdir(self, path: bytes) -> None:
        self._fs.rmdir(path)

    def rename_fuse_3(self, old: bytes, new: bytes, flags: int) -> None:
        self._fs.rename(old, new, flags)

    def getxattr(self, path: bytes, name: bytes, buffer: Pointer, size: int) -> int:
        return _answer(self._fs.getxattr(path, name), buffer, size)

    def listxattr(self, path: bytes, buffer: Pointer, size: int) -> int:
        return _answer(b"".join(name + b"\0" for name in self._fs.listxattr(path)), buffer, size)

    def setxattr(self, path: bytes, name: bytes, value: Pointer, size: int, flags: int) -> None:
        self._fs.setxattr(path, name, ctypes.string_at(value, size), flags)

    def removexattr(self, path: bytes, name: bytes) -> None:
        self._fs.removexattr(path, name)
