"""Pick out a folder's new files about which no rule has anything to say, so that a scan need not judge each."""

import os
import stat
from collections.abc import Iterable

from gitfedora.git.objects import SMALL_BLOB
from gitfedora.worktree.files import opened_folder
from gitfedora.worktree.rules import Rules
from gitfedora.worktree.workspace import Workspace


def plain_files(
    workspace: Workspace, rules: Rules, folder: bytes, names: Iterable[bytes], *, only_public: bool
) -> dict[bytes, os.stat_result]:
    """By name: small regular files with no other name. It may leave out any."""
    largest, found = min(SMALL_BLOB, rules.largest_file), {}
    mask, wanted = (0o170000 | stat.S_IROTH, stat.S_IFREG | stat.S_IROTH) if only_public else (0o170000, stat.S_IFREG)
    try:
        with opened_folder(workspace.file(folder)) as fd:
            for name in rules.unremarkable(folder, names):
                status = os.lstat(name, dir_fd=fd)
                if status.st_mode & mask == wanted and status.st_nlink == 1 and status.st_size <= largest:
                    found[name] = status
    except OSError:
        return found
    return found
