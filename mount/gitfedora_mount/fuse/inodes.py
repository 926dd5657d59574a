"""Define what the kernel knows of a file system: inodes and open handles. By default they are read-only."""

import errno
import itertools
import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

ROOT_NUMBER = 1
_numbers = itertools.count(ROOT_NUMBER + 1)


def failure(code: int) -> OSError:
    return OSError(code, os.strerror(code))


class Attributes(NamedTuple):
    """`Attributes` has the fields of `os.stat_result` that FUSE passes on."""

    st_mode: int
    st_ino: int
    st_size: int
    st_blocks: int
    st_uid: int
    st_gid: int
    st_atime_ns: int
    st_mtime_ns: int
    st_ctime_ns: int
    st_nlink: int = 1  # A count of 1 tells `find` not to count subfolders.
    st_rdev: int = 0


Status = os.stat_result | Attributes
Found = tuple["Inode", Status]
Owner = tuple[int, int]  # These are the caller's user and group.
Member = tuple[bytes, int, int]  # These are its name, mode and inode number.


@dataclass
class AttributeChanges:
    """`AttributeChanges` has the attributes that a request changes. None leaves one as it is."""

    owner: Owner | None = None  # -1 leaves either as it is.
    mode: int | None = None
    size: int | None = None
    # These are the fields of two C timespecs, so that UTIME_NOW and UTIME_OMIT keep their meaning.
    times: tuple[int, int, int, int] | None = None


class Handle:
    """A `Handle` is an open file or folder."""

    is_cacheable = False  # If true, the kernel may keep this folder's listing.
    keeps_cache = False  # If true, what the kernel has from earlier handles is still valid.
    needs_flush = False

    def read(self, size: int, offset: int) -> bytes:
        raise failure(errno.EISDIR)

    def write(self, data: memoryview, offset: int, *, append: bool, process: int | None) -> int:
        """Write `data` for `process`, which is None for the pages of a shared mapping."""
        raise failure(errno.EROFS)

    def allocate(self, mode: int, offset: int, length: int) -> None:
        raise failure(errno.EROFS)

    def members(self, *, afresh: bool) -> Sequence[Member]:
        """Return a folder's listing. With `afresh`, read it again."""
        raise failure(errno.ENOTDIR)

    def member(self, name: bytes) -> Found | None:
        """Return what a look-up of a listed name would give, or None if that is not worth telling the kernel now."""
        return None

    def flush(self, process: int) -> None:
        """React to `process` closing one of this handle's descriptors."""

    def sync(self, data_only: bool) -> None:
        """Make what was written durable."""

    def close(self) -> None:
        """Release the handle, whose last descriptor has been closed."""


class Inode:
    """An `Inode` stands for a name in a folder, for as long as the kernel remembers it.

    Its number is never used again.
    """

    __slots__ = ("children", "lookups", "name", "number", "parent")

    def __init__(self, parent: "Inode | None", name: bytes) -> None:
        self.number = next(_numbers)
        self.lookups = 0
        self.children: dict[bytes, Inode] = {}
        self.parent: Inode | None = None
        self.name = name
        if parent:
            self.attach(parent, name)

    def attach(self, parent: "Inode", name: bytes) -> None:
        """Give this inode a name in `parent`, in place of any inode that had it."""
        if former := parent.children.get(name):
            former.detach()
        self.parent = parent
        self.name = name
        parent.children[name] = self

    def detach(self) -> None:
        """Take this inode out of its folder, because its name is gone or means something else now."""
        self.leave_folder()

    def leave_folder(self) -> None:
        if self.parent:
            del self.parent.children[self.name]
            self.parent = None

    def forgotten(self) -> None:
        """Clean up after the kernel has forgotten this inode."""
        self.detach()

    def cache_timeouts(self) -> tuple[int, int]:
        """Return for how many nanoseconds the kernel may trust this inode's name, and the status last given."""
        return 0, 0

    def holder_of(self, name: bytes) -> "Inode":
        """Return the inode that answers requests for `name` in this folder."""
        return self

    def lookup(self, name: bytes) -> Found:
        raise NotImplementedError

    def status(self) -> Status:
        raise NotImplementedError

    def check_access(self, mode: int) -> None:
        raise NotImplementedError

    def link_text(self) -> bytes:
        raise NotImplementedError

    def open(self, flags: int) -> Handle:
        raise NotImplementedError

    def after_open(self) -> None:
        """Do any work that can wait until the caller of `open` has its answer. This must not fail."""

    def open_folder(self) -> Handle:
        raise NotImplementedError

    def get_xattr(self, name: bytes) -> bytes:
        raise NotImplementedError

    def list_xattrs(self) -> list[bytes]:
        raise NotImplementedError

    def set_xattr(self, name: bytes, value: bytes | None, flags: int) -> None:
        """Set an extended attribute, or remove it if `value` is None."""
        raise failure(errno.EROFS)

    def change(self, changes: AttributeChanges, handle: Handle | None) -> None:
        raise failure(errno.EROFS)

    def create(self, name: bytes, mode: int, flags: int, owner: Owner) -> tuple[Found, Handle]:
        raise failure(errno.EROFS)

    def make(self, name: bytes, mode: int, owner: Owner, *, device: int = 0, text: bytes = b"") -> Found:
        """Make a folder, symlink or special file, as `mode` says."""
        raise failure(errno.EROFS)

    def link(self, name: bytes, source: "Inode") -> Found:
        raise failure(errno.EROFS)

    def remove(self, name: bytes, *, is_folder: bool) -> None:
        raise failure(errno.EROFS)

    def rename(self, name: bytes, folder: "Inode", new_name: bytes, flags: int) -> None:
        raise failure(errno.EROFS)
