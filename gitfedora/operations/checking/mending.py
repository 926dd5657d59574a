"""Store damaged blobs again, from any current file or description with the same bytes."""

import os
from contextlib import suppress

from gitfedora.base import paths
from gitfedora.git.blobs import is_intact
from gitfedora.history.entries import description_path
from gitfedora.history.index import Db
from gitfedora.history.tree import TreeAt
from gitfedora.operations.writing import housekeeping
from gitfedora.worktree.files import Unreadable, Unsettled, capture, lstat_or_none
from gitfedora.worktree.guard import oid_on_disk
from gitfedora.worktree.writer import Writer


def heal_blobs(writer: Writer, db: Db, damaged: set[str], sizes: set[int]) -> set[str]:
    """Returns those that it could. Only files of those sizes are read."""
    workspace, objects = writer.workspace, writer.workspace.repository.objects
    if not damaged:
        return set()
    if any(map(objects.find_packed, damaged)):
        housekeeping.pause_for_healing(writer)
    files = [workspace.file(description_path(entry.path)) for entry in TreeAt(db).walk(paths.ROOT) if entry.description]
    for folder, subfolders, names in os.walk(workspace.file(paths.ROOT)):
        subfolders[:] = [name for name in subfolders if name != b".git"]
        found = (os.path.join(folder, name) for name in (*names, *subfolders))
        files += [file for file in found if (status := lstat_or_none(file)) and status.st_size in sizes]
    healed: set[str] = set()
    for file in files:
        with suppress(Unreadable, Unsettled, FileNotFoundError), writer.batch(healing=True) as batch:
            if oid_on_disk(file, os.lstat(file)) in damaged - healed:
                oid = capture(file, os.lstat(file), batch).oid
                batch.flush()
                healed |= {oid} if is_intact(objects, oid) else set()
    return healed
