"""Tell what protects a path in `current/`: versions, the bin, or nothing."""

import os
import stat
import time

from gitfedora.base import paths
from gitfedora.interface import POLICIES_FILE, Reader, Rules, lstat_or_none, signature

PATH_MAX = 4096
_RULES_CACHE_SECONDS = 0.5


class Coverage:
    """A `Coverage` answers from the rules as they were when it was made."""

    def __init__(self, store: Reader) -> None:
        self._store = store
        self._key = _key(store)
        self._rules: Rules = store.rules()

    @property
    def is_out_of_date(self) -> bool:
        """Return whether the rules must be read again, as they are twice a second and whenever the policies change."""
        return _key(self._store) != self._key

    def is_recorded(self, path: bytes, mode: int, size: int = 0, *, automatic: bool = True) -> bool:
        if path.partition(b"/")[0] in paths.RESERVED:
            return False  # Only a scan records settings.
        return len(self._store.file(path)) < PATH_MAX and self._rules.records(path, mode, size, automatic=automatic)

    def is_recorded_file(self, path: bytes, status: os.stat_result) -> bool:
        return not stat.S_ISDIR(status.st_mode) and self.is_recorded(path, status.st_mode, status.st_size)

    def may_have_recorded_members(self, folder: bytes) -> bool:
        return folder.count(b"/") + 1 < paths.MAX_DEPTH and not self._rules.leaves_out(folder)

    def belongs_in_bin(self, path: bytes, status: os.stat_result, former: bytes | None) -> bool:
        """Return whether a file that is not recorded automatically, or an empty folder, goes to the bin if deleted.

        `former` is the path that it had before a folder above it was renamed.
        """
        if self._rules.other_disks.away_at(path) or paths.is_setting(path):
            return False
        if b".git" in path.split(b"/"):
            # Git needs some of its folders even when they are empty. It links each new object to its name from a draft.
            is_draft = paths.name(path).startswith(b"tmp_") and stat.S_ISREG(status.st_mode) and status.st_nlink > 1
            return not is_draft and not path.endswith(b".lock")
        if stat.S_ISDIR(status.st_mode):
            return False
        return bool(former and not self._is_temporary(former)) or not self._is_temporary(path)

    def has_versions_on_request(self, path: bytes, status: os.stat_result) -> bool:
        return self.is_recorded(path, status.st_mode, status.st_size, automatic=False)

    def _is_temporary(self, path: bytes) -> bool:
        return any(self._rules.ignore.is_built_in(name, name != path) for name in (path, *paths.ancestors(path)))


def _key(store: Reader) -> object:
    policies = lstat_or_none(store.file(POLICIES_FILE))
    return time.monotonic() // _RULES_CACHE_SECONDS, policies and signature(policies)
