"""Route each file system operation to `current/` or to the past. Runs in one thread."""

import errno
import itertools
import os
import stat
from collections.abc import Iterable
from dataclasses import dataclass
from typing import BinaryIO

from gitfedora.base.durable import sync_path
from gitfedora.worktree.workspace import Workspace
from gitfedora_mount.current import CurrentFiles, OpenFile
from gitfedora_mount.keeper import Keeper
from gitfedora_mount.nodes import CURRENT
from gitfedora_mount.past import Attributes, PastFiles, failure

_PREFIX = b"/" + CURRENT + b"/"
_TRASH = b"/.Trash-%d/" % os.getuid()
Member = tuple[bytes, int, int]  # Name, mode and inode.


@dataclass
class _PastFile:
    stream: BinaryIO
    attributes: Attributes


class Filesystem:
    """Paths start at the mount point. An operation on an open file gets its handle, and may get no path."""

    def __init__(self, workspace: Workspace, *, keep_saves: bool) -> None:
        self._current = CurrentFiles(workspace.file(b""), Keeper(workspace) if keep_saves else None)
        self._has_files = not workspace.repository.is_bare
        self._past = PastFiles(workspace)
        self._handles: dict[int, OpenFile | _PastFile | bytes] = {}  # A folder's handle is its path.
        self._numbers = itertools.count(1)

    def getattr(self, path: bytes | None, handle: int | None) -> os.stat_result | Attributes:
        target = self._target(path, handle)
        if isinstance(target, OpenFile):
            return os.fstat(target.fd)
        if isinstance(target, _PastFile):
            return target.attributes
        if (inside := self._in_current(target)) is not None:
            return self._current.stat(inside)
        return self._past.attributes(target, self._past.find(target))

    def access(self, path: bytes, mode: int) -> None:
        if (inside := self._in_current(path)) is not None:
            allowed = os.access(self._current.real(inside), mode)
        elif path == b"/" and self._has_files:
            allowed = True  # File managers offer the trash only if they could make it here.
        elif mode & os.W_OK:
            raise failure(errno.EROFS)
        else:
            found = self._past.find(path).mode
            allowed = not mode & os.X_OK or stat.S_ISDIR(found) or bool(found & 0o111)
        if not allowed:
            raise failure(errno.EACCES)

    def readlink(self, path: bytes) -> bytes:
        if (inside := self._in_current(path)) is not None:
            return os.readlink(self._current.real(inside))
        with self._past.open(self._past.find(path)) as stream:
            return stream.read(4096)

    def statfs(self) -> os.statvfs_result:
        return os.statvfs(self._current.real(b""))

    def opendir(self, path: bytes) -> int:
        if (inside := self._in_current(path)) is not None:
            os.close(os.open(self._current.real(inside), os.O_RDONLY | os.O_DIRECTORY))
        return self._new_handle(path)

    def readdir(self, path: bytes | None, handle: int) -> Iterable[Member]:
        folder = self._path(path, handle)
        inode = self.getattr(folder, None).st_ino
        members = [(b".", stat.S_IFDIR, inode), (b"..", stat.S_IFDIR, inode)]
        if (inside := self._in_current(folder)) is not None:
            return members + self._current.members(inside)
        if folder == b"/":
            members.append((CURRENT, stat.S_IFDIR, self.getattr(_PREFIX[:-1], None).st_ino))
        return members + [(name, found.st_mode, found.st_ino) for name, found in self._past.members(folder)]

    def open(self, path: bytes, flags: int, mode: int = 0) -> int:
        if self._in_current(path) is not None or flags & (os.O_ACCMODE | os.O_TRUNC | os.O_CREAT):
            return self._new_handle(self._current.open(self._writable(path), flags, mode))
        node = self._past.find(path)
        return self._new_handle(_PastFile(self._past.open(node), self._past.attributes(path, node)))

    def read(self, handle: int, buffer: memoryview, offset: int) -> int:
        file = self._handles[handle]
        if isinstance(file, _PastFile):
            file.stream.seek(offset)
            data = file.stream.read(len(buffer))
            buffer[: len(data)] = data
            return len(data)
        return os.preadv(self._file(handle).fd, [buffer], offset)

    def write(self, handle: int, data: memoryview, offset: int, *, append: bool) -> int:
        return self._current.write(self._file(handle), data, offset, append=append)

    def flush(self, handle: int) -> None:
        if isinstance(file := self._handles[handle], OpenFile):
            file.is_mid_save = False

    def fsync(self, path: bytes | None, handle: int, data_only: bool) -> None:
        target = self._target(path, handle)
        if isinstance(target, OpenFile):
            (os.fdatasync if data_only else os.fsync)(target.fd)
        elif isinstance(target, bytes) and (inside := self._in_current(target)) is not None:
            sync_path(self._current.real(inside))

    def release(self, handle: int) -> None:
        file = self._handles.pop(handle)
        if isinstance(file, OpenFile):
            self._current.release(file)
        elif isinstance(file, _PastFile):
            file.stream.close()

    def truncate(self, path: bytes | None, handle: int | None, length: int) -> None:
        target = self._changeable(path, handle)
        if isinstance(target, OpenFile):
            self._current.before_change(target)
            os.ftruncate(target.fd, length)
        else:
            self._current.truncate(target, length)

    def fallocate(self, handle: int, mode: int, offset: int, length: int) -> None:
        self._current.allocate(self._file(handle), mode, offset, length)

    def chmod(self, path: bytes | None, handle: int | None, mode: int) -> None:
        target = self._changeable(path, handle)
        os.chmod(target.fd if isinstance(target, OpenFile) else self._current.real(target), stat.S_IMODE(mode))

    def chown(self, path: bytes | None, handle: int | None, uid: int, gid: int) -> None:
        target = self._changeable(path, handle)
        if isinstance(target, OpenFile):
            os.fchown(target.fd, uid, gid)
        else:
            os.chown(self._current.real(target), uid, gid, follow_symlinks=self._current.follows(target))

    def utimens(self, path: bytes | None, handle: int | None, times: object) -> None:
        self._current.set_times(self._changeable(path, handle), times)

    def mkdir(self, path: bytes, mode: int) -> None:
        os.mkdir(self._new_name(path), mode)

    def mknod(self, path: bytes, mode: int, device: int) -> None:
        os.mknod(self._new_name(path), mode, device)

    def symlink(self, text: bytes, path: bytes) -> None:
        os.symlink(text, self._new_name(path))

    def link(self, old: bytes, new: bytes) -> None:
        target, inside = self._new_name(new), self._in_current(old)
        if inside is None:
            raise failure(errno.EXDEV)
        os.link(self._current.real(inside), target, follow_symlinks=False)

    def unlink(self, path: bytes) -> None:
        self._current.unlink(self._entry(path))

    def rmdir(self, path: bytes) -> None:
        os.rmdir(self._current.real(self._entry(path)))

    def rename(self, old: bytes, new: bytes, flags: int) -> None:
        source, target = self._entry(old), self._entry(new)
        self._current.rename(source, target, flags)
        for number, folder in self._handles.items():
            if isinstance(folder, bytes) and (folder + b"/").startswith(old + b"/"):
                self._handles[number] = new + folder[len(old) :]

    def getxattr(self, path: bytes, name: bytes) -> bytes:
        if (inside := self._in_current(path)) is not None:
            return os.getxattr(self._current.real(inside), name, follow_symlinks=self._current.follows(inside))
        value = self._past.extended_attributes(path).get(name) if name.startswith(b"user.memento.") else None
        if value is None:
            raise failure(errno.ENODATA)
        return value

    def listxattr(self, path: bytes) -> list[bytes]:
        if (inside := self._in_current(path)) is not None:
            names = os.listxattr(self._current.real(inside), follow_symlinks=self._current.follows(inside))
            return list(map(os.fsencode, names))
        # Linux allows user attributes on files and folders only.
        return [] if stat.S_ISLNK(self._past.find(path).mode) else list(self._past.extended_attributes(path))

    def setxattr(self, path: bytes, name: bytes, value: bytes, flags: int) -> None:
        inside = self._writable(path)
        os.setxattr(self._current.real(inside), name, value, flags, follow_symlinks=self._current.follows(inside))

    def removexattr(self, path: bytes, name: bytes) -> None:
        inside = self._writable(path)
        os.removexattr(self._current.real(inside), name, follow_symlinks=self._current.follows(inside))

    def _in_current(self, path: bytes) -> bytes | None:
        if not self._has_files:
            return None
        if path.startswith(_PREFIX):
            return path[len(_PREFIX) :]
        # File managers keep a mount's trash at its top. It lies in the folder, where it is ignored.
        if (path + b"/").startswith(_TRASH):
            return path[1:]
        return b"" if path == _PREFIX[:-1] else None

    def _writable(self, path: bytes) -> bytes:
        inside = self._in_current(path)
        if inside is None:
            raise failure(errno.EROFS)
        return inside

    def _entry(self, path: bytes) -> bytes:
        """A name that may be made, moved or removed, which `current` itself may not."""
        if not (inside := self._writable(path)):
            raise failure(errno.EROFS)
        return inside

    def _new_name(self, path: bytes) -> bytes:
        return self._current.real(self._entry(path), creating=True)

    def _new_handle(self, target: OpenFile | _PastFile | bytes) -> int:
        number = next(self._numbers)
        self._handles[number] = target
        return number

    def _target(self, path: bytes | None, handle: int | None) -> OpenFile | _PastFile | bytes:
        return self._handles[handle] if handle else path or b"/"

    def _path(self, path: bytes | None, handle: int) -> bytes:
        target = self._target(path, handle)
        if not isinstance(target, bytes):
            raise failure(errno.ENOTDIR)
        return target

    def _file(self, handle: int) -> OpenFile:
        file = self._handles[handle]
        if not isinstance(file, OpenFile):
            raise failure(errno.EROFS)
        return file

    def _changeable(self, path: bytes | None, handle: int | None) -> OpenFile | bytes:
        target = self._target(path, handle)
        return self._writable(target) if isinstance(target, bytes) else self._file(handle or 0)
