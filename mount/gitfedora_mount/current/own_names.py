"""Say how the store's own names, `.git` and `.gitfedora`, show in `current/`.

Git needs both to resolve. Neither is ever listed, and no path through the mount leads to history's own folder.
"""

import os
import stat
from pathlib import Path

from gitfedora.base import paths
from gitfedora.interface import Reader, lstat_or_none
from gitfedora.interface.mount_support import git_dir_of

GIT = b".git"
_HISTORIES = b"mementos."  # In a project's `.git`, all that is ours begins like this.


class OwnNames:
    def __init__(self, store: Reader) -> None:
        self._git = store.file(GIT)
        self._has_separate_history = store.has_separate_history

    def gitfile(self) -> bytes | None:
        """Return the text of a file `.git` that sends git to the real one, unless that can be shown as it is.

        A project's own folder is shown, since its submodules reach into it by relative paths.
        """
        status = lstat_or_none(self._git)
        if not status or (stat.S_ISDIR(status.st_mode) and self._has_separate_history):
            return None
        place = git_dir_of(Path(os.fsdecode(os.path.dirname(self._git))))
        return b"gitdir: %s\n" % os.fsencode(place) if place else None

    def is_hidden(self, path: bytes) -> bool:
        """Return whether a member of the top or of `.git` is kept out of reach."""
        if path in paths.RESERVED:
            return not os.path.lexists(self._git) or (path == GIT and self.gitfile() is not None)
        return path.lower().startswith(GIT + b"/" + _HISTORIES)
