"""Lay out the messages of the kernel's FUSE protocol, as <linux/fuse.h> defines them for every machine.

Each layout names only the fields that we use. An `x` stands for a byte that is passed over, or sent as zero.
"""

import os
import stat
from enum import IntEnum
from struct import Struct

from gitfedora_mount.fuse.inodes import Status

MAJOR_VERSION = 7
MINOR_VERSION = 35
LARGEST_WRITE = 2**20
LARGEST_REQUEST = LARGEST_WRITE + 4096


class Opcode(IntEnum):
    LOOKUP = 1
    FORGET = 2
    GETATTR = 3
    SETATTR = 4
    READLINK = 5
    SYMLINK = 6
    MKNOD = 8
    MKDIR = 9
    UNLINK = 10
    RMDIR = 11
    RENAME = 12
    LINK = 13
    OPEN = 14
    READ = 15
    WRITE = 16
    STATFS = 17
    RELEASE = 18
    FSYNC = 20
    SETXATTR = 21
    GETXATTR = 22
    LISTXATTR = 23
    REMOVEXATTR = 24
    FLUSH = 25
    INIT = 26
    OPENDIR = 27
    RELEASEDIR = 29
    FSYNCDIR = 30
    ACCESS = 34
    CREATE = 35
    BATCH_FORGET = 42
    FALLOCATE = 43
    READDIRPLUS = 44
    RENAME2 = 45


# These are the features that INIT agrees on. Locks are not among them, so the kernel handles those itself.
ASYNC_READ = 1 << 0
ATOMIC_O_TRUNC = 1 << 3
BIG_WRITES = 1 << 5
AUTO_INVAL_DATA = 1 << 12
DO_READDIRPLUS = 1 << 13
ASYNC_DIO = 1 << 15
PARALLEL_DIROPS = 1 << 18
MAX_PAGES = 1 << 22
HANDLE_KILLPRIV_V2 = 1 << 28

# A reply to OPEN, OPENDIR or CREATE has these flags.
KEEP_CACHE = 1 << 1
CACHE_DIR = 1 << 3
NOFLUSH = 1 << 5

# These say which fields of a SETATTR count.
SET_MODE, SET_UID, SET_GID, SET_SIZE, SET_ATIME, SET_MTIME, SET_HANDLE, SET_ATIME_NOW, SET_MTIME_NOW = (
    1 << bit for bit in range(9)
)
WRITE_FROM_CACHE = 1

# These are the notices that we send unasked.
STALE_INODE = 2
STALE_NAME = 3
CONTENT = 4

REQUEST = Struct("=IIQQIII4x")  # Length, opcode, request number, inode, user, group, process.
REPLY = Struct("=IiQ")  # Length, error or notice, request number.

INIT_IN = Struct("=4xIII")  # Minor version, most to read ahead, features.
SETATTR_IN = Struct("=I4xQq8xqq8xII4xI4xII")  # Fields, handle, size, times, their nanoseconds, mode, user, group.
CREATE_IN = Struct("=II8x")  # Flags, mode.
MKNOD_IN = Struct("=II8x")  # Mode, device.
RENAME2_IN = Struct("=QI4x")  # New folder, flags.
TRANSFER_IN = Struct("=QqII8xI4x")  # Handle, offset, size, flags of the request, flags of the file.
FALLOCATE_IN = Struct("=QqqI")  # Handle, offset, length, mode.
FSYNC_IN = Struct("=QI")  # Handle, whether only the data counts.
FORGOTTEN_IN = Struct("=QQ")  # Inode, look-ups.
TWO_WORDS = Struct("=II")
NUMBER = Struct("=Q")

# Versions, most to read ahead, features, largest write, step of times, most pages in a request.
INIT_OUT = Struct("=IIII4xIIH34x")
OPEN_OUT = Struct("=QI4x")  # Handle, flags.
STALE_INODE_OUT = Struct("=Qq8x")  # Inode, first stale byte or -1 for none.
STALE_NAME_OUT = Struct("=QI4x")  # Folder, length of the name.
CONTENT_OUT = Struct("=Q8xI4x")  # Inode, size.
_STATFS_OUT = Struct("=QQQQQIII28x")
_STATUS = Struct("=QqQqqqIIIIIIII8x")
_ENTRY_OUT = Struct("=Q8xQQII")
_ATTRIBUTES_OUT = Struct("=QI4x")
_MEMBER = Struct("=QQII")

NO_ENTRY = bytes(_ENTRY_OUT.size + _STATUS.size)
_SECOND = 10**9


def entry(number: int, status: Status, timeouts: tuple[int, int]) -> bytes:
    """Return the reply to a look-up. `timeouts` are those of `Inode.cache_timeouts`."""
    name_seconds, name_ns = divmod(timeouts[0], _SECOND)
    status_seconds, status_ns = divmod(timeouts[1], _SECOND)
    return _ENTRY_OUT.pack(number, name_seconds, status_seconds, name_ns, status_ns) + _packed(status)


def attributes(status: Status, timeout: int) -> bytes:
    return _ATTRIBUTES_OUT.pack(*divmod(timeout, _SECOND)) + _packed(status)


def member(name: bytes, mode: int, listed_number: int, next_offset: int) -> bytes:
    """Return the part of a listing's item that follows its entry."""
    return _MEMBER.pack(listed_number, next_offset, len(name), stat.S_IFMT(mode) >> 12) + name + bytes(-len(name) % 8)


def disk_space(disk: os.statvfs_result) -> bytes:
    counts = disk.f_blocks, disk.f_bfree, disk.f_bavail, disk.f_files, disk.f_ffree
    return _STATFS_OUT.pack(*counts, disk.f_bsize, disk.f_namemax, disk.f_frsize)


def _packed(status: Status) -> bytes:
    accessed, accessed_ns = divmod(status.st_atime_ns, _SECOND)
    modified, modified_ns = divmod(status.st_mtime_ns, _SECOND)
    changed, changed_ns = divmod(status.st_ctime_ns, _SECOND)
    return _STATUS.pack(
        status.st_ino,
        status.st_size,
        status.st_blocks,
        accessed,
        modified,
        changed,
        accessed_ns,
        modified_ns,
        changed_ns,
        status.st_mode,
        status.st_nlink,
        status.st_uid,
        status.st_gid,
        status.st_rdev,
    )
