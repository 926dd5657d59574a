"""A resource as it is on disk now, or as a version has it. Symlinks are never followed."""

import hashlib
import io
import os
import stat
from contextlib import suppress
from functools import cached_property
from typing import BinaryIO

from gitfedora.base import paths
from gitfedora.base.errors import Deleted, NotFound
from gitfedora.interface import SMALL_BLOB, Entry, hash_object, lstat_or_none, signature
from gitfedora.rdf.media import media_type_of
from gitfedora.server.exchange import Exchange
from gitfedora.server.webac import READ


class State:
    """`path` is the name asked for. `entry.path` is the name it had then."""

    def __init__(self, exchange: Exchange, path: bytes, entry: Entry) -> None:
        self._exchange, self._store = exchange, exchange.store
        self.path, self.entry = path, entry
        self.is_folder = entry.is_folder

    @cached_property
    def description(self) -> bytes:
        return self._store.read_blob(self.entry.description) if self.entry.description else b""

    @property
    def media_type(self) -> str:
        return "inode/symlink" if self.entry.is_symlink else media_type_of(self.path, self.description)

    @cached_property
    def members(self) -> list[Entry]:
        """Those that the client may read."""
        return [entry for entry in self._all_members() if self._exchange.access.may(entry.path, READ)]

    @cached_property
    def created_ms(self) -> int:
        oldest = self._store.lineage(self.path).oldest()
        return min(self._ms_of(oldest), self.modified_ms) if oldest else self.modified_ms

    @cached_property
    def modified_ms(self) -> int:
        return self._last_change_ms(self.entry)

    @cached_property
    def content_tag(self) -> str:
        return self.entry.oid

    @cached_property
    def rdf_tag(self) -> str:
        names = [paths.name(member.path) for member in self.members]
        facts = (self.description, names, self.entry.size, self.created_ms, self.modified_ms)
        return hashlib.sha1(repr(facts).encode()).hexdigest()

    def open(self) -> BinaryIO:
        return self._store.open_blob(self.entry.oid, self.entry.size)

    def _all_members(self) -> list[Entry]:
        return self._store.tree(self.entry.position).members(self.entry.path) if self.is_folder else []

    def _last_change_ms(self, entry: Entry) -> int:
        """Making a version of an unchanged resource does not modify it."""
        lineage = self._store.lineage(self.path)
        while entry.action == "snapshot" and (earlier := lineage.newest(entry.position - 1)):
            entry = earlier
        return self._ms_of(entry)

    def _ms_of(self, entry: Entry) -> int:
        return self._store.stamp_at(entry.position).ms


class Present(State):
    """The original. In a bare repository that is the newest version."""


class OnDisk(Present):
    def __init__(self, exchange: Exchange, path: bytes, status: os.stat_result) -> None:
        super().__init__(exchange, path, _entry_of(path, status))
        self._status = status

    @cached_property
    def description(self) -> bytes:
        return self._store.description(self.path)

    @cached_property
    def modified_ms(self) -> int:
        newest, entry = self._store.tree().find(self.path), self.entry
        is_recorded = newest and (self.is_folder or (newest.size, newest.mtime_ns) == (entry.size, entry.mtime_ns))
        return self._last_change_ms(newest) if newest and is_recorded else entry.mtime_ns // 10**6

    @cached_property
    def content_tag(self) -> str:
        if self.entry.size > SMALL_BLOB:
            return hashlib.sha1(signature(self._status).encode()).hexdigest()
        with self.open() as stream:
            return hash_object("blob", stream.read(SMALL_BLOB))

    def open(self) -> BinaryIO:
        """Folder by folder, so that a symlink swapped in meanwhile leads nowhere."""
        *folders, name = self.path.split(b"/")
        fd = os.open(self._store.root, os.O_PATH)
        try:
            for folder in folders:
                fd, outer = os.open(folder, os.O_PATH | os.O_NOFOLLOW | os.O_DIRECTORY, dir_fd=fd), fd
                os.close(outer)
            if self.entry.is_symlink:
                return io.BytesIO(os.readlink(name, dir_fd=fd))
            return open(os.open(name, os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK, dir_fd=fd), "rb")
        finally:
            os.close(fd)

    def _all_members(self) -> list[Entry]:
        members = []
        for name in sorted(os.listdir(self._store.file(self.path))) if self.is_folder else ():
            path = paths.join(self.path, name)
            with suppress(PermissionError):
                status = lstat_or_none(self._store.file(path))
                if status and _is_served(self._exchange, path, status):
                    members.append(_entry_of(path, status))
        return members


def find_present(exchange: Exchange, path: bytes) -> Present | None:
    if not exchange.store.has_files:
        newest = exchange.store.tree().find(path)
        return Present(exchange, path, newest) if newest else None
    status = exchange.store.lstat(path)
    return OnDisk(exchange, path, status) if status and _is_served(exchange, path, status) else None


def require_present(exchange: Exchange, path: bytes) -> Present:
    if present := find_present(exchange, path):
        return present
    if exchange.store.lineage(path).oldest():
        raise Deleted(f"{paths.show(path)} has been deleted", "Its history is at fcr:versions.")
    raise NotFound(f"there is no {paths.show(path)}", "Check the address.")


def _is_served(exchange: Exchange, path: bytes, status: os.stat_result) -> bool:
    """Ignored files are often secrets, and are no part of the store."""
    is_folder = stat.S_ISDIR(status.st_mode)
    return not path or (
        (is_folder or stat.S_ISREG(status.st_mode) or stat.S_ISLNK(status.st_mode))
        and not paths.is_setting(path)
        and paths.git_accepts(paths.name(path), is_file=True)
        and not exchange.rules.ignore.covers(path, is_folder)
    )


def _entry_of(path: bytes, status: os.stat_result) -> Entry:
    return Entry(path, "", status.st_mode, 0 if stat.S_ISDIR(status.st_mode) else status.st_size, status.st_mtime_ns)
