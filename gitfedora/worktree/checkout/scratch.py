"""Keep a throwaway copy of the folder at one time after another, writing only what differs."""

import os
import shutil
import stat
import time
from collections.abc import Iterable
from contextlib import suppress

from gitfedora.base import paths
from gitfedora.git.objects.blobs import CHUNK, open_blob
from gitfedora.history.format.entries import UNCONVERTED, Entry
from gitfedora.worktree.attributes import mode_for_other_bytes
from gitfedora.worktree.checkout.git_forms import mark_unconverted, write_converted
from gitfedora.worktree.files import lstat_or_none, signature
from gitfedora.worktree.workspace import Workspace

_NEXT_SECOND = 1.02  # The clock that dates files lags by some milliseconds.


class Scratch:
    """A `Scratch` fills the folder `top`. What a command leaves there stays, unless a version needs its place.

    Files get the present time and not their own, so that a build tool sees which have changed. Some tools, such as
    Python with its bytecode, go by whole seconds. So each state is written in a later second than the one before.
    """

    def __init__(self, workspace: Workspace, top: bytes) -> None:
        self._workspace = workspace
        self._shown_in_second = 0
        self._top = top
        self._written: dict[bytes, tuple[int, str, str]] = {}  # This has each path's mode, blob and signature.

    def show(self, entries: Iterable[Entry]) -> None:
        """Give the copy the state `entries`, in which each folder comes before its members."""
        state = mark_unconverted(self._workspace, {entry.path: entry for entry in entries if entry.path})
        time.sleep(min(max(self._shown_in_second + _NEXT_SECOND - time.time(), 0), _NEXT_SECOND))
        for entry in state.values():
            self._put(entry)
        self._shown_in_second = int(time.time())
        for path in sorted(self._written.keys() - state.keys(), reverse=True):
            mode, _, _ = self._written.pop(path)
            # A command may have put a symlink in the place of a folder above, which leads out of the copy.
            if self._is_reachable(path) and stat.S_ISDIR(mode):
                with suppress(OSError):  # What a command has left in it stays.
                    os.rmdir(self._file(path))
            elif self._is_reachable(path):
                remove_anything(self._file(path))

    def _put(self, entry: Entry) -> None:
        file = self._file(entry.path)
        status = lstat_or_none(file)
        if entry.is_folder:
            if not status or not stat.S_ISDIR(status.st_mode):
                remove_anything(file)
                os.mkdir(file)
            if not status or status.st_mode != entry.mode | stat.S_IRWXU:
                os.chmod(file, stat.S_IMODE(entry.mode) | stat.S_IRWXU)
            self._written[entry.path] = entry.mode, "", ""
        elif not status or self._written.get(entry.path) != (entry.mode, entry.oid, signature(status)):
            remove_anything(file)
            self._write(entry, file)
            self._written[entry.path] = entry.mode, entry.oid, signature(os.lstat(file))

    def _write(self, entry: Entry, file: bytes) -> None:
        with open_blob(self._workspace.repository.objects, entry.oid, entry.size) as blob:
            if entry.is_symlink:
                os.symlink(blob.read(), file)
                return
            with open(file, "xb") as writer:
                if not (entry.flags & UNCONVERTED and write_converted(self._workspace, entry, writer.fileno())):
                    shutil.copyfileobj(blob, writer, CHUNK)
        os.chmod(file, stat.S_IMODE(mode_for_other_bytes(entry.mode)))

    def _is_reachable(self, path: bytes) -> bool:
        statuses = (lstat_or_none(self._file(folder)) for folder in paths.ancestors(path))
        return all(status and stat.S_ISDIR(status.st_mode) for status in statuses)

    def _file(self, path: bytes) -> bytes:
        return os.path.join(self._top, path)


def remove_anything(file: bytes) -> None:
    """Remove what is at a path in the copy, even a folder that a command has made read-only."""
    status = lstat_or_none(file)
    if status and stat.S_ISDIR(status.st_mode):
        os.chmod(file, stat.S_IRWXU)
        for name in os.listdir(file):
            remove_anything(os.path.join(file, name))
        os.rmdir(file)
    elif status:
        os.unlink(file)
