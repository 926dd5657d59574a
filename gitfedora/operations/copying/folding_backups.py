"""Keep a backup on this machine as small as the store.

Git stores a whole copy of a delta's base with each push that it takes in, so the backup needs folding of its own.
"""

import os
from contextlib import closing
from pathlib import Path

from gitfedora.base.disks import Disk
from gitfedora.base.locks import Lock
from gitfedora.git.folding.packs import fold_packs
from gitfedora.git.repository import Repository, is_bare
from gitfedora.history.rows import surviving_blobs
from gitfedora.operations.writing.erasing import erase_our_objects
from gitfedora.operations.writing.folding import fold_into
from gitfedora.worktree.kinds import Kind
from gitfedora.worktree.room import default_reserve
from gitfedora.worktree.workspace import Workspace

# Else git would unpack a small push, and store each version in it whole.
KEEP_DELTAS = "--receive-pack=git -c receive.unpackLimit=1 receive-pack"


def local_backup(workspace: Workspace, url: str) -> Path | None:
    """If `url` is a bare repository of this user's on this machine."""
    place = Path(workspace.root, url.removeprefix("file://"))
    return place.resolve() if is_bare(place) and place.stat().st_uid == os.geteuid() else None


def fold_backup(workspace: Workspace, place: Path, branches: list[str]) -> None:
    """Unless it has other `branches` than those of the push, and so is more than a backup."""
    with closing(Repository(place)) as backup:
        folded = {oid for pack in fold_packs(backup.objects) for oid in pack.layout.members}
        if not (folded or fold_packs(workspace.repository.objects)) or set(backup.ref_names("refs/heads")) - {
            *branches
        }:
            return
        backup.private_dir.mkdir(mode=0o700, exist_ok=True)
        with Lock.HOUSEKEEPING.take(backup.private_dir):
            with workspace.timeline.reading() as db:
                is_outdated = not folded <= surviving_blobs(db).keys()
            # Its own `git gc` cannot take what the store has erased out of a fold.
            if is_outdated:
                erase_our_objects(backup, Kind.SHARED)
            fold_into(workspace, backup, default_reserve(Disk.of(place)) // 2, thorough=False)
