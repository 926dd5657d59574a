"""Set a save aside when it is about to be destroyed before the recorder has seen it.

Most saves outlive the watcher's short wait and cost nothing here. This is for the others.
"""

import logging
import os
import stat
import threading
from collections import OrderedDict
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from typing import TypeVar

from gitfedora.base import paths
from gitfedora.interface import IGNORE_FILE, Entry, Reader, lstat_or_none, signature
from gitfedora_mount.current.coverage import PATH_MAX, Coverage
from gitfedora_mount.fuse.crew import Crew
from gitfedora_mount.index_rebuild import Rebuild

Key = TypeVar("Key")
Value = TypeVar("Value")

_log = logging.getLogger(__name__)
_MOST_REMEMBERED = 4096
_MOST_NAMES = 8
_QUICK_TO_READ = 2**20
# While the index is rebuilt, no version is known to build on. A larger file waits for that rather than be copied whole.
_LARGEST_BLIND_COPY = 2**28


class Keeper:
    """A `Keeper` is told before each change in `current/` that could destroy a save.

    Other requests run while a large save is read, so a path may lead elsewhere after any `before_` method. None of them
    fails: the user's change goes ahead, and `status` tells of what could not be kept.
    """

    def __init__(self, store: Reader, crew: Crew, rebuild: Rebuild) -> None:
        self._rebuild = rebuild
        self._store = store
        self._saves = store.saves()
        self._crew = crew
        self._coverage: Coverage | None = None
        self._reading: dict[int, tuple[bytes, threading.Event]] = {}  # The key is the disk's inode number.
        # This maps the new path of a file or folder to its old one.
        self._renames: OrderedDict[bytes, bytes] = OrderedDict()
        # This has the paths that were set aside, and the inode number, size and time of renamed files that are safe.
        self._kept: OrderedDict[bytes | tuple[int, int, int], None] = OrderedDict()
        # This maps the inode number of a file with hard links to the names under which it may have been saved.
        self._names: OrderedDict[int, list[bytes]] = OrderedDict()

    @property
    def is_reading(self) -> bool:
        return bool(self._reading)

    def wait_until_read(self, disk_inode: int) -> None:
        """Wait until the keeper has finished reading this file. Other requests run meanwhile."""
        while reading := self._reading.get(disk_inode):
            with self._crew.aside():
                reading[1].wait()

    def note_name(self, path: bytes, status: os.stat_result) -> None:
        """Remember a name of a file with hard links, since a write under another name changes this one too."""
        if status.st_nlink > 1 and stat.S_ISREG(status.st_mode):
            others = [name for name in self._names.get(status.st_ino, ()) if name != path]
            _remember(self._names, status.st_ino, [*others, path][-_MOST_NAMES:])

    def before_overwrite(self, path: bytes | None, disk_inode: int) -> None:
        """Set a file aside, if need be, under each name that it is known by. `path` is None if it has lost its own."""
        for name in filter(None, dict.fromkeys((path, *self._names.get(disk_inode, ())))):
            with self._reporting_loss(name):
                if (status := self._status(name)) and status.st_ino == disk_inode:
                    self._keep(name, status, self._current_coverage())

    def before_replacement(self, path: bytes, *, may_change: bool) -> None:
        """Set a file aside, if need be, before another is renamed over it.

        `may_change` says that it is still open for writing, and so can change even without a name.
        """
        with self._reporting_loss(path):
            if status := self._status(path):
                self._keep(path, status, self._current_coverage(), doomed=True, may_change=may_change)

    def before_deletion(self, path: bytes, *, may_change: bool) -> None:
        """Set a file aside if need be, or put it in the bin if it is left out of history. Folders come here too."""
        with self._reporting_loss(path):
            if not (status := self._status(path)):
                return
            # One reading of the rules decides both, or a file could fall between the spool and the bin.
            coverage = self._current_coverage()
            if self._keep(path, status, coverage, doomed=True, may_change=may_change):
                return
            if coverage.has_versions_on_request(path, status) and self._is_held(path, status):
                return
            folder = paths.former_name(paths.parent(path), self._renames)
            if coverage.belongs_in_bin(path, status, folder and paths.join(folder, paths.name(path))):
                with self._reporting_loss(path, "{} was deleted, and is not in the bin"):
                    self._saves.put_in_bin(path, self._real(path), status)

    def before_rename(self, old: bytes, new: bytes) -> None:
        """Set aside what a rename takes out of the recorder's sight, and remember the old name.

        An editor that moves a file away to save anew will delete it under the other name.
        """
        with self._reporting_loss(old):
            status = self._status(old)
            if status and stat.S_ISDIR(status.st_mode):
                self._before_folder_rename(old, new)
            elif status:
                self._keep(old, status, self._current_coverage(), moving_to=new)
                self.note_name(new, status)
        _remember(self._renames, new, paths.former_name(old, self._renames) or old)

    def after_change(self, path: bytes) -> None:
        """Drop the cached rules if `path` is an ignore file."""
        if paths.name(path) == IGNORE_FILE:
            self._coverage = None

    def _before_folder_rename(self, old: bytes, new: bytes) -> None:
        coverage = self._current_coverage()
        if not coverage.is_recorded(new, stat.S_IFDIR) and coverage.is_recorded(old, stat.S_IFDIR):
            self._rebuild.wait()
            for path in self._unrecorded_files(old, coverage):
                with self._reporting_loss(path):
                    if status := self._status(path):
                        self._keep(path, status, coverage)
        # Whoever is reading a file in there will look for it by its path afterwards.
        while busy := [number for number, (path, _) in self._reading.items() if paths.is_within(path, old)]:
            self.wait_until_read(busy[0])

    def _unrecorded_files(self, top: bytes, coverage: Coverage) -> Iterator[bytes]:
        """Yield the files beneath `top` that may have changed since their newest versions."""
        pending = [top]
        while pending:
            folder = pending.pop()
            if not coverage.may_have_recorded_members(folder):
                continue
            with self._crew.aside():
                members = _members(self._real(folder))
            recorded = self._saves.recorded_signatures(folder)
            if former := paths.former_name(folder, self._renames):
                recorded |= self._saves.recorded_signatures(former)
            for name, status in members:
                if stat.S_ISDIR(status.st_mode):
                    pending.append(paths.join(folder, name))
                elif signature(status) not in recorded:
                    yield paths.join(folder, name)

    def _keep(
        self,
        path: bytes,
        status: os.stat_result,
        coverage: Coverage,
        *,
        doomed: bool = False,
        may_change: bool = True,
        moving_to: bytes | None = None,
    ) -> bool:
        """Add the file at `path` to the spool unless its bytes are safe already. Return False if it is left out.

        `doomed` says that it is about to be deleted or replaced, and `moving_to` that it is about to be renamed.
        """
        if not coverage.is_recorded_file(path, status):
            return False
        if status.st_size > _LARGEST_BLIND_COPY and self._rebuild.is_under_way():
            with self._holding_still(path, status):
                self._rebuild.join()
        identity = status.st_ino, status.st_size, status.st_mtime_ns
        known = self._newest(path)
        is_new = not known and path not in self._kept
        # A new file with no bytes has none to lose; one that only changed its name is held under the old.
        if is_new and (not status.st_size or (doomed and identity in self._kept)):
            return True
        if is_new and moving_to is not None and coverage.is_recorded_file(moving_to, status):
            return True
        if not known or not self._saves.is_held(path, status, self._context_for_reading(path, status)):
            self._set_aside(path, status, known, may_link=not may_change)
        if moving_to is not None:
            _remember(self._kept, identity, None)
        return True

    def _is_held(self, path: bytes, status: os.stat_result) -> bool:
        if stat.S_ISDIR(status.st_mode) or not self._newest(path):
            return False
        return self._saves.is_held(path, status, self._context_for_reading(path, status))

    def _set_aside(self, path: bytes, status: os.stat_result, known: Entry | None, *, may_link: bool) -> None:
        folder_modes = [os.lstat(self._store.file(folder)).st_mode for folder in paths.ancestors(path)]
        origin = paths.former_name(path, self._renames)
        self._renames.pop(path, None)
        base = known or (self._newest(origin) if origin else None)
        if origin is not None and lstat_or_none(self._real(origin)):
            origin = None
        reading = self._context_for_reading(path, status)
        self._saves.set_aside(path, status, folder_modes, origin, base=base, may_link=may_link, reading=reading)
        _remember(self._kept, path, None)

    def _newest(self, path: bytes) -> Entry | None:
        """Return the newest version of `path`. While the index is rebuilt there is none, so that no save waits."""
        if self._rebuild.is_under_way():
            return None
        with self._store.reading():
            return self._store.tree().find(path)

    def _status(self, path: bytes) -> os.stat_result | None:
        """Return the status of `path`, once the keeper is not reading that file for another request."""
        while (status := lstat_or_none(self._real(path))) and status.st_ino in self._reading:
            self.wait_until_read(status.st_ino)
        return status

    def _real(self, path: bytes) -> bytes:
        return reachable_path(self._store.file(paths.ROOT), path)

    def _context_for_reading(self, path: bytes, status: os.stat_result) -> AbstractContextManager[None]:
        """Return the context in which to read a file. For a large one, it lets other requests run."""
        return self._holding_still(path, status) if status.st_size > _QUICK_TO_READ else nullcontext()

    @contextmanager
    def _holding_still(self, path: bytes, status: os.stat_result) -> Iterator[None]:
        """Let other requests run, except those that would change this file, which wait in `wait_until_read`."""
        self._reading[status.st_ino] = path, threading.Event()
        try:
            with self._crew.aside():
                yield
        finally:
            self._reading.pop(status.st_ino)[1].set()

    @contextmanager
    def _reporting_loss(self, path: bytes, loss: str = "a save of {} was not kept") -> Iterator[None]:
        try:
            yield
        except Exception as error:
            if isinstance(error, OSError) and not os.path.lexists(self._real(path)):
                return  # The request itself cannot reach the file either, and fails.
            cause = f"{loss.format(paths.show(path))}: {error}"
            _log.error("%s", cause)
            self._saves.report_loss(cause)

    def _current_coverage(self) -> Coverage:
        if not self._coverage or self._coverage.is_out_of_date:
            self._coverage = Coverage(self._store)
        return self._coverage


def reachable_path(root: bytes, path: bytes) -> bytes:
    """Return the path to give to system calls.

    It is absolute, unless that would be too long. The process works in the real folder so that a relative path serves
    then.
    """
    real = root + b"/" + path
    return real if len(real) < PATH_MAX else path


def _members(folder: bytes) -> list[tuple[bytes, os.stat_result]]:
    """List a folder's names with their status. No scan could record what is out of reach here."""
    members = []
    with suppress(OSError), os.scandir(folder) as items:
        for item in items:
            with suppress(OSError):
                members.append((item.name, item.stat(follow_symlinks=False)))
    return members


def _remember(recent: OrderedDict[Key, Value], key: Key, value: Value) -> None:
    recent[key] = value
    recent.move_to_end(key)
    if len(recent) > _MOST_REMEMBERED:
        recent.popitem(last=False)
