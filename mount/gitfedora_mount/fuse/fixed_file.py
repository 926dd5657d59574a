"""Serve a small read-only file that is on no disk."""

import errno
import os
import stat

from gitfedora_mount.fuse.inodes import Attributes, Found, Handle, Inode, Status, failure


def fixed_file(content: bytes, folder: Status, number: int) -> Found:
    """Return a file with `content` and that inode `number`. It takes its owner and times from `folder`."""
    owner = folder.st_uid, folder.st_gid
    times = folder.st_atime_ns, folder.st_mtime_ns, folder.st_ctime_ns
    attributes = Attributes(stat.S_IFREG | 0o444, number, len(content), 1, *owner, *times)
    return _FixedFile(content, attributes), attributes


class _FixedFile(Inode):
    __slots__ = ("_attributes", "_content")

    def __init__(self, content: bytes, attributes: Attributes) -> None:
        super().__init__(None, b"")
        self._content = content
        self._attributes = attributes

    def status(self) -> Attributes:
        return self._attributes

    def check_access(self, mode: int) -> None:
        if mode & (os.W_OK | os.X_OK):
            raise failure(errno.EROFS if mode & os.W_OK else errno.EACCES)

    def open(self, flags: int) -> Handle:
        if flags & (os.O_ACCMODE | os.O_TRUNC):
            raise failure(errno.EROFS)
        return _OpenFile(self._content)

    def get_xattr(self, name: bytes) -> bytes:
        raise failure(errno.ENODATA)

    def list_xattrs(self) -> list[bytes]:
        return []


class _OpenFile(Handle):
    def __init__(self, content: bytes) -> None:
        self._content = content

    def read(self, size: int, offset: int) -> bytes:
        return self._content[offset : offset + size]
