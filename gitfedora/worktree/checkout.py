"""Make files on disk match a past state, touching only bytes that a version holds."""

import errno
import os
import stat
from collections.abc import Collection, Mapping
from contextlib import suppress

from gitfedora.base import paths
from gitfedora.base.durable import new_file, remove_if_present, sync_path, temporary_beside, write_all
from gitfedora.base.errors import Damaged
from gitfedora.git.batch import Hasher
from gitfedora.git.blobs import CHUNK, open_blob
from gitfedora.git.repository import Repository
from gitfedora.history.entries import Entry
from gitfedora.worktree.files import Unreadable, Unsettled, capture, lstat_or_none, signature

_NOT_HELD = "no version holds it as it is now"


class Checkout:
    """Paths are relative to `base`. `held` gives the newest version of each; no symlink is followed."""

    def __init__(
        self, repository: Repository, base: bytes, held: Mapping[bytes, Entry], reserved: Collection[bytes] = ()
    ) -> None:
        self._repository, self._base, self._held, self._reserved = repository, base, held, reserved
        self._changed_folders: set[bytes] = set()
        self.written: list[bytes] = []
        self.removed: list[bytes] = []
        self.kept: dict[bytes, str] = {}
        self.blocked: set[bytes] = set()

    def make_match(self, past: Mapping[bytes, Entry]) -> None:
        members: dict[bytes, set[bytes]] = {}
        for path in past:
            if path:
                members.setdefault(paths.parent(path), set()).add(paths.name(path))
        try:
            self._match(paths.ROOT, past, members)
        finally:
            for folder in self._changed_folders:
                with suppress(FileNotFoundError, NotADirectoryError, PermissionError):
                    sync_path(folder)

    def _match(self, path: bytes, past: Mapping[bytes, Entry], members: dict[bytes, set[bytes]]) -> None:
        file, wanted = self._file(path), past.get(path)
        try:
            status = lstat_or_none(file)
            is_folder = status is not None and stat.S_ISDIR(status.st_mode)
            if status and (not wanted or wanted.is_folder != is_folder):
                if not self._remove(path, status):
                    if wanted or not path:
                        self.blocked.add(path)
                    return
                status = None
            if wanted and wanted.is_folder:
                self._match_folder(path, status, past, members)
            elif wanted:
                self._match_file(path, wanted, status)
        except PermissionError as error:
            self._block(path, error.strerror or "not permitted")

    def _match_folder(
        self, path: bytes, status: os.stat_result | None, past: Mapping[bytes, Entry], members: dict[bytes, set[bytes]]
    ) -> None:
        file, wanted = self._file(path), past[path]
        if status is None:
            os.mkdir(file, 0o700)
            self._note_written(path)
        elif status.st_mode != wanted.mode:
            self._note_written(path)
            # Narrow it before anything private comes back.
            os.chmod(file, stat.S_IMODE(status.st_mode & wanted.mode) | stat.S_IRWXU)
        else:
            _let_owner_in(file, status)
        try:
            for name in sorted({*os.listdir(file), *members.get(path, ())}):
                if path or name not in self._reserved:
                    self._match(paths.join(path, name), past, members)
        finally:
            _set_metadata(file, wanted)

    def _match_file(self, path: bytes, wanted: Entry, status: os.stat_result | None) -> None:
        file = self._file(path)
        present = self._present_oid(path, status) if status else None
        if status and present == wanted.oid and stat.S_IFMT(status.st_mode) == stat.S_IFMT(wanted.mode):
            if status.st_mode != wanted.mode:
                self.written.append(path)
            return _set_metadata(file, wanted)
        if status and not self._is_held(path, present):
            return self._block(path, _NOT_HELD)
        temporary = temporary_beside(file)
        try:
            self._write(temporary, wanted, status)
            if not _is_unchanged(file, status):
                return self._block(path, "it changed during the restore")
            os.replace(temporary, file)
        finally:
            remove_if_present(temporary)
        return self._note_written(path)

    def _write(self, temporary: bytes, wanted: Entry, replaced: os.stat_result | None) -> None:
        with open_blob(self._repository, wanted.oid, wanted.size) as blob:
            if wanted.is_symlink:
                os.symlink(blob.read(), temporary)
                return _set_metadata(temporary, wanted)
            with new_file(temporary) as fd:
                while chunk := blob.read(CHUNK):
                    write_all(fd, chunk)
                if replaced:
                    with suppress(OSError):
                        os.fchown(fd, replaced.st_uid, replaced.st_gid)
                _set_metadata(temporary, wanted)
                return os.fsync(fd)

    def _remove(self, path: bytes, status: os.stat_result) -> bool:
        file = self._file(path)
        if stat.S_ISDIR(status.st_mode) and path in self._held:
            _let_owner_in(file, status)
            for name in sorted(os.listdir(file)):
                self._match(paths.join(path, name), {}, {})
            try:
                os.rmdir(file)
            except OSError as error:
                if error.errno not in (errno.ENOTEMPTY, errno.EBUSY):
                    raise
                with suppress(PermissionError):
                    os.chmod(file, stat.S_IMODE(status.st_mode))
                self.kept[path] = "it holds files that no version holds"
                return False
        elif (
            path in self._held and self._is_held(path, self._present_oid(path, status)) and _is_unchanged(file, status)
        ):
            os.unlink(file)
        else:
            self.kept[path] = _NOT_HELD
            return False
        self.removed.append(path)
        self._changed_folders.add(os.path.dirname(file))
        return True

    def _present_oid(self, path: bytes, status: os.stat_result) -> str | None:
        """Read afresh: no cache is trusted with the only copy."""
        if not stat.S_ISREG(status.st_mode) and not stat.S_ISLNK(status.st_mode):
            return None
        try:
            return capture(self._file(path), status, Hasher()).oid
        except (Unreadable, Unsettled):
            return None

    def _is_held(self, path: bytes, oid: str | None) -> bool:
        """The stored copy must also read back."""
        held = self._held.get(path)
        if not held or held.oid != oid:
            return False
        try:
            with open_blob(self._repository, held.oid, held.size) as blob:
                blob.seek(max(held.size - 1, 0))
                blob.read()
        except Damaged:
            return False
        return True

    def _file(self, path: bytes) -> bytes:
        return paths.join(self._base, path)

    def _note_written(self, path: bytes) -> None:
        self.written.append(path)
        self._changed_folders.add(os.path.dirname(self._file(path)))

    def _block(self, path: bytes, reason: str) -> None:
        self.kept[path] = reason
        self.blocked.add(path)


def _is_unchanged(file: bytes, status: os.stat_result | None) -> bool:
    now = lstat_or_none(file)
    return (now and signature(now)) == (status and signature(status))


def _let_owner_in(folder: bytes, status: os.stat_result) -> None:
    if status.st_mode & stat.S_IRWXU != stat.S_IRWXU:
        os.chmod(folder, stat.S_IMODE(status.st_mode) | stat.S_IRWXU)


def _set_metadata(file: bytes, wanted: Entry) -> None:
    status, mode = os.lstat(file), stat.S_IMODE(wanted.mode)
    if not wanted.is_folder and os.geteuid() == 0:
        mode &= ~(stat.S_ISUID | stat.S_ISGID)  # Owners are not stored, so the bits would now mean root.
    if not wanted.is_symlink and stat.S_IMODE(status.st_mode) != mode:
        os.chmod(file, mode)
    if status.st_mtime_ns != wanted.mtime_ns:
        with suppress(PermissionError):
            os.utime(file, ns=(status.st_atime_ns, wanted.mtime_ns), follow_symlinks=False)
