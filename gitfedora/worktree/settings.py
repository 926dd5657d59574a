"""The text files under `.gitfedora/`: format number, size limit and descriptions."""

import os
import re
import stat
from contextlib import suppress

from gitfedora.base import paths
from gitfedora.base.durable import remove_if_present, replace_file
from gitfedora.base.errors import StorageError
from gitfedora.git.trees import FILE
from gitfedora.history.building import last_record
from gitfedora.history.entries import DESCRIPTIONS, FORMAT_FILE, description_path
from gitfedora.history.record import FORMAT, check_format
from gitfedora.history.timeline import Timeline
from gitfedora.history.tree import TreeAt
from gitfedora.worktree.files import lstat_or_none, read_small

MAX_FILE_SIZE = paths.SETTINGS + b"/max-file-size"


class Settings:
    def __init__(self, root: bytes) -> None:
        self._root = root

    def read(self, path: bytes) -> bytes | None:
        return read_small(os.path.join(self._root, path)) if self._has_real_folders(path) else None

    def names(self) -> list[bytes]:
        """The paths of what lies directly in `.gitfedora/`."""
        names = os.listdir(os.path.join(self._root, paths.SETTINGS)) if self._has_real_folders(FORMAT_FILE) else []
        return [paths.join(paths.SETTINGS, name) for name in names]

    def read_text(self, path: bytes) -> str:
        """As any editor may have saved it."""
        data = self.read(path) or b""
        return data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig", "replace")

    def write(self, path: bytes, data: bytes | None) -> None:
        """None removes the file."""
        file = os.path.join(self._root, path)
        if data is None:
            if self._has_real_folders(path):
                remove_if_present(file)
            return
        for folder in self._folders(path):
            with suppress(FileExistsError):
                os.mkdir(folder, 0o700)
            # A cloned repository could point these at any place on the disk.
            if not stat.S_ISDIR(os.lstat(folder).st_mode):
                raise StorageError(f"{paths.show(folder)} is not a folder", "Move it out of the way.")
        replace_file(file, data, 0o644)

    def check_format(self) -> None:
        if number := re.match(r"\s*(\d{1,9})", self.read_text(FORMAT_FILE), re.ASCII):
            check_format(int(number[1]))

    def ensure_format(self) -> None:
        if self.read(FORMAT_FILE) is None:
            self.write(FORMAT_FILE, b"%d\n" % FORMAT)

    def max_file_size(self) -> int | None:
        text = self.read_text(MAX_FILE_SIZE).strip()
        if not text:
            return None
        match = re.fullmatch(r"(\d{1,18}) ?(?:([kmgt])i?)?b?", text.lower(), re.ASCII)
        if not match:
            raise StorageError(
                f"{paths.show(MAX_FILE_SIZE)} holds '{paths.show(text[:40])}', which is not a size",
                "Write a size such as 500 MiB there, or delete the file.",
            )
        return int(match[1]) << 10 * " kmgt".index(match[2] or " ")

    def has_descriptions(self) -> bool:
        return self._has_real_folders(DESCRIPTIONS + b"/any")

    def description(self, path: bytes) -> bytes | None:
        return self.read(description_path(path))

    def set_description(self, path: bytes, data: bytes | None) -> None:
        if data != self.description(path):
            self.write(description_path(path), data)

    def _folders(self, path: bytes) -> list[bytes]:
        return [os.path.join(self._root, folder) for folder in paths.ancestors(path) if folder][::-1]

    def _has_real_folders(self, path: bytes) -> bool:
        return all((status := lstat_or_none(folder)) and stat.S_ISDIR(status.st_mode) for folder in self._folders(path))


class StoredSettings(Settings):
    """A bare repository has no files, so its settings are those at the timeline's tip."""

    def __init__(self, timeline: Timeline) -> None:
        super().__init__(b"")
        self._timeline = timeline

    def read(self, path: bytes) -> bytes | None:
        node = self._timeline.trees.find(last_record(self._timeline.db)[1], path)
        return self._timeline.repository.objects.read(node[1].hex()) if node and node[0] == FILE else None

    def names(self) -> list[bytes]:
        return [entry.path for entry in TreeAt(self._timeline.db).members(paths.SETTINGS)]
