"""Handle the open files and folders of `current/`."""

import ctypes
import os
import stat
from collections.abc import Callable, Sequence

from gitfedora.base import paths
from gitfedora.interface import Reader
from gitfedora_mount.current.cache import Cache
from gitfedora_mount.current.keeper import Keeper
from gitfedora_mount.current.libc import check_libc_result, libc
from gitfedora_mount.current.own_names import OwnNames
from gitfedora_mount.current.writers import MAPPING, Writers
from gitfedora_mount.fuse.inodes import Found, Handle, Member
from gitfedora_mount.fuse.session import Session

# Freeing a file of this size takes long enough to be felt by other requests.
_SLOW_TO_FREE = 16 * 2**20
# Whoever lists a larger folder may well want only its names.
_MOST_TO_FORESEE = 2000
_KEEP_SIZE = 1  # Any other flag of fallocate(2) changes bytes.


class RealFolder:
    """A `RealFolder` has what all of `current/` shares. With `gives_away`, a new file belongs to whoever made it."""

    def __init__(self, store: Reader, session: Session, keeper: Keeper | None, *, gives_away: bool) -> None:
        self.root = store.file(paths.ROOT)
        self.session = session
        self.crew = session.crew
        self.cache = Cache(store.root, session)
        self.own_names = OwnNames(store)
        self.keeper = keeper
        self.gives_away = gives_away
        self.writers: dict[int, Writers] = {}  # The key is the disk's inode number, which hard links share.

    def before_emptying(self, path: bytes, status: os.stat_result) -> None:
        """Have the keeper set a file's bytes aside if need be, before it is opened with O_TRUNC."""
        if self.keeper:
            self.keeper.wait_until_read(status.st_ino)
            writers = self.writers.get(status.st_ino) or Writers()
            if writers.is_save_at_risk(None, cuts=status.st_size > 0, overwrites=lambda: True):
                self.keeper.before_overwrite(path, status.st_ino)
                writers.note_kept()

    def close(self, fd: int) -> None:
        """Close a descriptor. Let other requests run meanwhile if that frees a large deleted file."""
        status = os.fstat(fd)
        if status.st_nlink or status.st_size < _SLOW_TO_FREE:
            os.close(fd)
        else:
            with self.crew.aside():
                os.close(fd)


class _Descriptor(Handle):
    def __init__(self, folder: RealFolder, fd: int) -> None:
        self._folder = folder
        self.fd = fd

    def sync(self, data_only: bool) -> None:
        with self._folder.crew.aside():
            (os.fdatasync if data_only else os.fsync)(self.fd)

    def close(self) -> None:
        self._folder.close(self.fd)


class OpenFile(_Descriptor):
    """An `OpenFile` is a file that is open in `current/`.

    It is in `peers`, the open files of its name, until it is closed.
    """

    def __init__(self, folder: RealFolder, fd: int, flags: int, peers: list["OpenFile"]) -> None:
        super().__init__(folder, fd)
        self.status_at_open = status = os.fstat(fd)
        self.needs_flush = bool(flags & os.O_ACCMODE)
        self._same_name = peers
        self._same_name.append(self)
        if status.st_ino not in folder.writers:
            folder.writers[status.st_ino] = Writers()
        self._writers = folder.writers[status.st_ino]
        self._writers.open_handles += 1
        if flags & (os.O_TRUNC | os.O_CREAT) and not status.st_size:
            self._writers.note_emptied_at_open(self)

    def read(self, size: int, offset: int) -> bytes:
        return os.pread(self.fd, size, offset)

    def write(self, data: memoryview, offset: int, *, append: bool, process: int | None) -> int:
        writer = MAPPING if process is None else process
        keeper = self._folder.keeper
        if keeper and (keeper.is_reading or self._writers.undisturbed != (self, writer)):
            self._before_change(writer, None if append else offset)
        return os.pwritev(self.fd, [data], offset, os.RWF_APPEND if append else 0)

    def truncate(self, length: int) -> None:
        self._before_change(None, length, cuts=length < os.fstat(self.fd).st_size)
        os.ftruncate(self.fd, length)

    def allocate(self, mode: int, offset: int, length: int) -> None:
        cuts = bool(mode & ~_KEEP_SIZE)
        self._before_change(None, offset if cuts else None, cuts=cuts)
        check_libc_result(libc.fallocate(self.fd, mode, ctypes.c_int64(offset), ctypes.c_int64(length)))

    def flush(self, process: int) -> None:
        self._writers.note_descriptor_closed(self, process)

    def close(self) -> None:
        if self._folder.keeper and self._writers.has_changed(self) and (path := self._path()):
            self._folder.keeper.after_change(path)
        self._same_name.remove(self)
        self._writers.note_released(self)
        self._writers.open_handles -= 1
        if not self._writers.open_handles:
            del self._folder.writers[self.status_at_open.st_ino]
        super().close()

    def _before_change(self, process: int | None, start: int | None, *, cuts: bool = False) -> None:
        """Have any save set aside that a change from `start` on would spoil. With None, it only adds to the end."""
        if not (keeper := self._folder.keeper):
            return
        disk_inode = self.status_at_open.st_ino
        keeper.wait_until_read(disk_inode)
        if self._writers.is_save_at_risk(
            self, cuts=cuts, overwrites=lambda: start is not None and start < os.fstat(self.fd).st_size
        ):
            keeper.before_overwrite(self._path(), disk_inode)
            self._writers.note_kept()
        self._writers.note_change(self, process)

    def _path(self) -> bytes | None:
        """Return the file's path now, or None if it has none in the folder.

        A rename in the real folder may have changed the path since the file was opened.
        """
        try:
            real = os.readlink(b"/proc/self/fd/%d" % self.fd)
        except OSError:
            return None  # A path that is too long for the kernel to report is also too long to be recorded.
        root = self._folder.root
        return real[len(root) + 1 :] if real.startswith(root + b"/") and os.fstat(self.fd).st_nlink else None


class OpenFolder(_Descriptor):
    """An `OpenFolder` lists a real folder. `foresee` gives a member's entry, if that spares a look-up later."""

    def __init__(
        self,
        folder: RealFolder,
        fd: int,
        foresee: Callable[[bytes], Found | None],
        after_close: Callable[[], None],
        *,
        is_top: bool,
    ) -> None:
        super().__init__(folder, fd)
        self._foresee = foresee
        self._after_close = after_close
        self._hidden = paths.RESERVED if is_top else ()
        self._members: list[Member] = []

    def members(self, *, afresh: bool) -> Sequence[Member]:
        if afresh or not self._members:
            itself = stat.S_IFDIR, os.fstat(self.fd).st_ino
            with os.scandir(self.fd) as items:
                found = [(os.fsencode(item.name), _file_type(item), item.inode()) for item in items]
            visible = (member for member in found if member[0] not in self._hidden)
            self._members = [(b".", *itself), (b"..", *itself), *visible]
        return self._members

    def member(self, name: bytes) -> Found | None:
        is_worth_it = len(self._members) <= _MOST_TO_FORESEE and name not in (b".", b"..")
        return self._foresee(name) if is_worth_it else None

    def close(self) -> None:
        self._after_close()
        super().close()


def _file_type(item: os.DirEntry[str]) -> int:
    """Return the type bits of a member's mode, or 0 for a special file."""
    if item.is_symlink():
        return stat.S_IFLNK
    if item.is_dir():
        return stat.S_IFDIR
    return stat.S_IFREG if item.is_file() else 0
