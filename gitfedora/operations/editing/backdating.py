"""Place a version in the past, before or between others."""

import stat
from collections.abc import Callable

from gitfedora.base import paths
from gitfedora.base.errors import Conflict
from gitfedora.base.stamps import first_key, last_key
from gitfedora.git.batch import Batch
from gitfedora.history import rows
from gitfedora.history.clock import free_stamp
from gitfedora.history.entries import DEFAULT_FOLDER_MODE, IMPLIED, Entry, clamp_time
from gitfedora.history.index import Db
from gitfedora.history.lineage import Lineage
from gitfedora.history.record import Record
from gitfedora.history.tree import TreeAt
from gitfedora.history.versions import Version, stamp_at
from gitfedora.operations.writing.recording import new_version
from gitfedora.worktree.workspace import Workspace
from gitfedora.worktree.writer import Writer

# From a stored description to the one that should take its place.
Edit = Callable[[bytes], bytes]


def place_in_past(db: Db, path: bytes, ms: int, *, is_folder: bool) -> bytes:
    """The name under which `path` gets a version at `ms`. Raises if there is no room for one."""
    lineage = Lineage(db, path)
    if taken := lineage.entries(first_key(ms), last_key(ms)):
        raise Conflict(
            f"{paths.show(path)} already has a version at {stamp_at(db, taken[0].position)}",
            "Give another time, or forget that version first.",
        )
    name = _name_at(lineage, last_key(ms))
    require_room(db, name, is_folder=is_folder)
    return name


def require_room(db: Db, path: bytes, *, is_folder: bool) -> None:
    """A file may not go where history has a folder, nor anything at or beneath where it has a file."""
    hint = "Choose another path, or forget that history first."
    if not is_folder and rows.was_ever_folder(db, path):
        raise Conflict(f"history has a folder at {paths.show(path)}", hint)
    for folder in (path, *paths.ancestors(path)) if is_folder else paths.ancestors(path):
        if folder and any(rows.files_between(db, folder)):
            raise Conflict(f"history has a file at {paths.show(folder)}", hint)


def backdate_folder(writer: Writer, state: Entry, ms: int, edit: Edit) -> Version:
    name = place_in_past(writer.db, state.path, ms, is_folder=True)
    entry = state._replace(path=name, action="backdate", mtime_ns=clamp_time(ms * 10**6))
    with writer.batch() as batch:
        return backdate(writer, entry, ms, "", edit, batch)


def backdate(writer: Writer, entry: Entry, ms: int, message: str, edit: Edit | None, batch: Batch) -> Version:
    """The version gets the description of that time, passed through `edit`."""
    workspace = writer.workspace
    before = TreeAt(workspace.db, last_key(ms)).find(entry.path)
    description = before.description if before else ""
    if edit:
        data = edit(batch.read(description) if description else b"")
        description = batch.add("blob", data) if data else ""
    record = workspace.new_record("backdate", message)
    side = Record("backdate", record.time_ms, record.author, message, free_stamp(workspace.db, ms))
    side.entries = with_folders_above(workspace, [entry._replace(description=description)], ms)
    record.backdated.append(side)
    writer.append(record, batch)
    version = new_version(workspace, side, entry.path)
    assert version
    return version


def with_folders_above(workspace: Workspace, entries: list[Entry], ms: int) -> list[Entry]:
    """Each folder as it was at that time or, if it did not exist, with the mode it has later."""
    then, by_path = TreeAt(workspace.db, last_key(ms)), {entry.path: entry for entry in entries}
    for folder in {folder for path in by_path for folder in paths.ancestors(path)} - by_path.keys():
        if known := then.find(folder):
            by_path[folder] = known._replace(action="modify", flags=IMPLIED)
            continue
        later, status = Lineage(workspace.db, folder).oldest(), workspace.lstat(folder)
        modes = (later and later.mode, status and status.st_mode, DEFAULT_FOLDER_MODE)
        mode = next(mode for mode in modes if mode and stat.S_ISDIR(mode))
        by_path[folder] = Entry(folder, "create", mode, 0, clamp_time(ms * 10**6), flags=IMPLIED)
    return sorted(by_path.values())


def _name_at(lineage: Lineage, position: int) -> bytes:
    """The name that a renamed resource had then, so that a view does not show it twice."""
    if in_effect := lineage.at(position):
        return in_effect.path
    oldest = lineage.oldest()
    spans = (span for span in lineage.spans if oldest and span.path == oldest.path and span.first <= position)
    return next((span.path for span in spans), lineage.path)
