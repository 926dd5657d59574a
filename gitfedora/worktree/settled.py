"""Pass over all of a folder's files at once, if stat(2) says of each what it said when they were as recorded."""

import hashlib
import marshal
import os
from collections.abc import Iterable, Sequence
from contextlib import suppress
from operator import attrgetter

from gitfedora.base import paths
from gitfedora.history import signatures
from gitfedora.history.entries import DESCRIPTIONS
from gitfedora.history.signatures import Settled
from gitfedora.worktree.files import read_small
from gitfedora.worktree.rules import Rules
from gitfedora.worktree.workspace import Workspace

# The same as in a file's signature.
facts_of = attrgetter("st_ino", "st_size", "st_mtime_ns", "st_ctime_ns")


class SettledFolders:
    """For one scan of the whole store. A digest also covers the rules and descriptions, which a file's times do not."""

    def __init__(self, workspace: Workspace, rules: Rules, named: Iterable[bytes]) -> None:
        self._db, self._ignore = workspace.db, rules.ignore
        self._changed = signatures.changed_folders(self._db)
        self._not_to_pass = {paths.parent(path) for path in named if path}
        settings = [rules.policies.text(), sorted(rules.ignore.pinned), sorted(rules.off_limits), _described(workspace)]
        self._settings = hashlib.sha1(marshal.dumps(settings, 2)).digest()
        self._off_limits = rules.off_limits

    def others_in(self, folder: bytes, fd: int, names: Sequence[str]) -> list[bytes] | None:
        """The members that still need a look, if all the rest are settled. They may be gone from the disk."""
        if self._changed is None or folder in self._changed or folder in self._not_to_pass:
            return None
        if not (saved := signatures.settled(self._db, folder)):
            return None
        others = saved.others.split(b"/") if saved.others else []
        if any(paths.parent(path) == folder and paths.name(path) not in others for path in self._off_limits):
            return None  # It may not answer.
        apart, lstat = set(map(os.fsdecode, others)), os.lstat
        files = [name for name in names if name not in apart] if apart else names
        with suppress(OSError):
            if self._digest(folder, files, [facts_of(lstat(name, dir_fd=fd)) for name in files]) == saved.digest:
                return others
        return None

    def note(self, folder: bytes, files: dict[str, object], others: Iterable[bytes]) -> Settled:
        """`files` has the facts of each, in the order of the listing."""
        return Settled(self._digest(folder, list(files), list(files.values())), b"/".join(others))

    def _digest(self, folder: bytes, names: Sequence[str], facts: list[object]) -> bytes:
        # Version 2 of the format writes equal values as equal bytes.
        data = marshal.dumps((self._settings, self._ignore.digest(folder), "/".join(names), facts), 2)
        return hashlib.sha1(data).digest()


def _described(workspace: Workspace) -> bytes:
    digest = hashlib.sha1()
    for folder, subfolders, names in os.walk(workspace.file(DESCRIPTIONS)):
        subfolders.sort()
        for name in sorted(names):
            try:
                digest.update(marshal.dumps((name, read_small(os.path.join(folder, name))), 2))
            except OSError:  # The scan of that file says why.
                return os.urandom(20)
    return digest.digest()
