"""Serve the small files that steer file managers, indexers and backup tools away from walking every version.

They are in no listing, since those programs ask for them by name. So a copy of a folder does not get them.
"""

import errno
import os
import stat

from gitfedora_mount.fuse.inodes import Attributes, Handle, Inode, failure

_CACHE_TAG = (
    b"Signature: 8a477f597d28d172789f06886806bc55\n"
    b"# This folder shows the same files many times. To keep their history, use `gitfedora push`.\n"
)
_MARKERS = {
    # A file manager neither shows nor searches these two. They are laid out for programs, and the menus lead into them.
    b"/.hidden": b"history\nversions\n",
    b"/.trackerignore": b"",
    b"/.nomedia": b"",
    # The top has no such tag, since a backup of it would then leave out `current/` too.
    **{b"/%s/CACHEDIR.TAG" % name: _CACHE_TAG for name in (b"changes", b"days", b"history", b"labels", b"versions")},
}


class Marker(Inode):
    """A `Marker` is one of those files. It takes its owner and times from `folder`."""

    __slots__ = ("_attributes", "_content")

    def __init__(self, content: bytes, folder: Attributes, number: int) -> None:
        super().__init__(None, b"")
        self._content = content
        self._attributes = folder._replace(
            st_mode=stat.S_IFREG | 0o444, st_ino=number, st_size=len(content), st_blocks=1
        )

    def status(self) -> Attributes:
        return self._attributes

    def check_access(self, mode: int) -> None:
        if mode & (os.W_OK | os.X_OK):
            raise failure(errno.EROFS if mode & os.W_OK else errno.EACCES)

    def open(self, flags: int) -> Handle:
        if flags & (os.O_ACCMODE | os.O_TRUNC):
            raise failure(errno.EROFS)
        return _OpenMarker(self._content)

    def get_xattr(self, name: bytes) -> bytes:
        raise failure(errno.ENODATA)

    def list_xattrs(self) -> list[bytes]:
        return []


class _OpenMarker(Handle):
    def __init__(self, content: bytes) -> None:
        self._content = content

    def read(self, size: int, offset: int) -> bytes:
        return self._content[offset : offset + size]


def content_of_marker(path: bytes) -> bytes | None:
    return _MARKERS.get(path)
