"""Watch single files and folders with inotify.

The watcher's library keeps a thread, locks and objects for each watch, which would cost more than a look-up saves.
"""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from struct import Struct

from gitfedora_mount.current.libc import libc

ATTRIBUTES = 0x4
FOLDER_ARRIVED = 0x40000080
EVENTS_LOST = 0x4000
_CONTENT = 0x2 | 0x8  # A write, and the closing that ends writes to a mapping.
_MEMBERS = 0x40 | 0x80 | 0x100 | 0x200  # A member left, came, was made or was deleted.
_ITSELF = 0x400 | 0x800  # It was deleted or moved.
_ONLY_FOLDER = 0x1000000
_DO_NOT_FOLLOW = 0x2000000
_ONCE = 0x80000000
_FOLDER = ATTRIBUTES | _MEMBERS | _ITSELF | _DO_NOT_FOLLOW | _ONLY_FOLDER
_FILE = ATTRIBUTES | _CONTENT | _ITSELF | _DO_NOT_FOLLOW | _ONCE
_EVENT = Struct("=iI4xI")
_SMALLEST_LIMIT = 8192


def most_watches() -> int:
    """Return how many watches all of this user's programs may have together."""
    with suppress(OSError, ValueError):
        return int(Path("/proc/sys/fs/inotify/max_user_watches").read_text())
    return _SMALLEST_LIMIT


class Inotify:
    """An `Inotify` has a set of watches. Its `fd` is negative if the system has none to spare."""

    def __init__(self) -> None:
        self.fd: int = libc.inotify_init1(os.O_NONBLOCK | os.O_CLOEXEC)

    def watch(self, real: bytes, *, is_folder: bool) -> int | None:
        """Watch what is at a path now, and return the watch's number. A file's watch ends with its first event."""
        number: int = libc.inotify_add_watch(self.fd, real, _FOLDER if is_folder else _FILE)
        return number if number >= 0 else None

    def unwatch(self, number: int) -> None:
        libc.inotify_rm_watch(self.fd, number)

    def events(self) -> Iterator[tuple[int, int, bytes]]:
        """Yield the watch, the flags and any member's name of each event that is waiting."""
        try:
            data = os.read(self.fd, 2**20)
        except BlockingIOError:
            return
        at = 0
        while at < len(data):
            number, flags, length = _EVENT.unpack_from(data, at)
            at += _EVENT.size + length
            yield number, flags, data[at - length : at].rstrip(b"\0")

    def close(self) -> None:
        os.close(self.fd)
