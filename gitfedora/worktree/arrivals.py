"""Let many new files share one sync of their file system, where a sync for each would take most of a restore's time."""

import os
import time
from collections import deque
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import cached_property
from pathlib import Path

from gitfedora.base.durable import remove_if_present, sync_path
from gitfedora.base.mounts import mount_containing

# These do write everything out on syncfs(2). FUSE, for one, ignores it.
_TRUSTED = ("btrfs", "ext3", "ext4", "f2fs", "tmpfs", "xfs")
# It also waits for what other programs have written, so a few files are better synced singly.
_SINGLY = 16
_MOST_FILES, _MOST_BYTES, _LONGEST_WAIT = 20_000, 2**29, 60.0


class Arrivals:
    """Steps run in the order given, each once the files written before it are durable."""

    def __init__(self, base: bytes) -> None:
        self._base = base
        self._steps: deque[tuple[Callable[[], object], bytes | None]] = deque()
        self._files = self._bytes = 0
        self._since = 0.0
        self._is_on_disk: dict[bytes, bool] = {}
        self._fd: int | None = None

    def may_wait(self, file: bytes) -> bool:
        """Whether this one need not be synced by itself."""
        self._files += 1
        return self._files > _SINGLY and self._shares_disk(os.path.dirname(file))

    def add(self, temporary: bytes, size: int, put_in_place: Callable[[], object]) -> None:
        self._since = self._since if self._steps else time.monotonic()
        self._steps.append((put_in_place, temporary))
        self._bytes += size
        if (
            len(self._steps) > _MOST_FILES
            or self._bytes > _MOST_BYTES
            or time.monotonic() > self._since + _LONGEST_WAIT
        ):
            self._run_steps()

    def then(self, step: Callable[[], object]) -> None:
        if self._steps:
            self._steps.append((step, None))
        else:
            step()

    def finish(self, changed_folders: Iterable[bytes]) -> None:
        """The folders are looked at only after the last step."""
        together = self._fd is not None
        try:
            self._run_steps()
            if together:
                self._sync_file_system()
        finally:
            if self._fd is not None:
                os.close(self._fd)
        for folder in changed_folders:
            with suppress(FileNotFoundError, NotADirectoryError, PermissionError):
                if not (together and self._shares_disk(folder)):
                    sync_path(folder)

    def _run_steps(self) -> None:
        try:
            if self._steps:
                self._sync_file_system()
            while self._steps:
                self._steps[0][0]()
                self._steps.popleft()
        finally:
            for _, temporary in self._steps:
                if temporary:
                    remove_if_present(temporary)
            self._steps.clear()
            self._bytes = 0

    @cached_property
    def _device(self) -> int | None:
        mount = mount_containing(Path(os.fsdecode(os.path.realpath(self._base))))
        if not mount or mount.kind not in _TRUSTED:
            return None
        with suppress(OSError):
            self._fd = os.open(self._base, os.O_RDONLY | os.O_DIRECTORY)
            return os.fstat(self._fd).st_dev
        return None

    def _shares_disk(self, folder: bytes) -> bool:
        if folder not in self._is_on_disk:
            self._is_on_disk[folder] = os.lstat(folder).st_dev == self._device
        return self._is_on_disk[folder]

    def _sync_file_system(self) -> None:
        """Through a descriptor that was opened before the writes, so that it reports their errors."""
        import ctypes

        if ctypes.CDLL(None, use_errno=True).syncfs(self._fd):
            raise OSError(code := ctypes.get_errno(), os.strerror(code), self._base)
