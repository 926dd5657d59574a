"""Place a version in the past, before or between others."""

import sqlite3
import stat

from gitfedora.base import paths
from gitfedora.base.errors import Conflict
from gitfedora.history.clock import free_stamp
from gitfedora.history.entries import DEFAULT_FOLDER_MODE, IMPLIED, Entry, clamp_time
from gitfedora.history.lineage import Lineage
from gitfedora.history.record import Record
from gitfedora.history.tree import TreeAt
from gitfedora.worktree.workspace import Workspace


def name_at(lineage: Lineage, position: int) -> bytes:
    """The name that a renamed resource had then, so that a view does not show it twice."""
    if in_effect := lineage.at(position):
        return in_effect.path
    oldest = lineage.oldest()
    spans = (span for span in lineage.spans if oldest and span.path == oldest.path and span.first <= position)
    return next((span.path for span in spans), lineage.path)


def require_room(db: sqlite3.Connection, path: bytes) -> None:
    """A file may not go where history has a folder, nor beneath where it has a file."""
    hint = "Choose another path, or forget that history first."
    if db.execute("SELECT 1 FROM versions WHERE path = ? AND mode != 0 AND oid = ''", (path,)).fetchone():
        raise Conflict(f"history has a folder at {paths.show(path)}", hint)
    for folder in paths.ancestors(path):
        if folder and db.execute("SELECT 1 FROM versions WHERE path = ? AND oid != ''", (folder,)).fetchone():
            raise Conflict(f"history has a file at {paths.show(folder)}", hint)


def side_record(workspace: Workspace, record: Record, entry: Entry, ms: int) -> Record:
    """`entry` and the folders above it, each with the description it had at that time."""
    stamp = free_stamp(workspace.db, ms)
    then = TreeAt(workspace.db, stamp.key)
    before = then.find(entry.path)
    entries = [entry if entry.description or not before else entry._replace(description=before.description)]
    for folder in paths.ancestors(entry.path):
        if known := then.find(folder):
            entries.append(known._replace(action="modify", flags=IMPLIED))
            continue
        later, status = Lineage(workspace.db, folder).oldest(), workspace.lstat(folder)
        modes = (later and later.mode, status and status.st_mode, DEFAULT_FOLDER_MODE)
        mode = next(mode for mode in modes if mode and stat.S_ISDIR(mode))
        entries.append(Entry(folder, "create", mode, 0, clamp_time(ms * 10**6), flags=IMPLIED))
    return Record("backdate", record.time_ms, record.author, record.message, stamp, sorted(entries))
