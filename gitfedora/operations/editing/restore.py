"""Bring a file or folder back as it was, after making sure that a version holds the present."""

import os
import stat
from pathlib import Path
from typing import NamedTuple

from gitfedora.base import paths
from gitfedora.base.errors import Conflict, Deleted, NotFound
from gitfedora.base.stamps import Stamp
from gitfedora.history import rows
from gitfedora.history.commit_text import check_message
from gitfedora.history.entries import Entry
from gitfedora.history.extras import parse_extras
from gitfedora.history.lineage import Lineage
from gitfedora.history.record import Note
from gitfedora.history.selection import When, no_versions
from gitfedora.history.tree import TreeAt
from gitfedora.history.versions import stamp_at
from gitfedora.operations.editing import databases
from gitfedora.operations.editing.outcome import Outcome, Restored
from gitfedora.operations.writing.recording import Request, record_changes
from gitfedora.worktree.checkout import Checkout, Tree
from gitfedora.worktree.files import exists_afresh
from gitfedora.worktree.guard import objection, oid_on_disk
from gitfedora.worktree.ignore import IGNORE_FILE
from gitfedora.worktree.origins import remember_origins
from gitfedora.worktree.still_ignored import keeping_ignored
from gitfedora.worktree.workspace import Workspace
from gitfedora.worktree.writer import Writer

# Deletions this close together are taken for one command's.
_ONE_GO_MS = 15_000


class _Past(NamedTuple):
    entries: Tree  # By path below the resource. Empty if it was deleted.
    tree: TreeAt  # The whole store at that time.

    @property
    def source(self) -> Entry | None:
        return self.entries.get(paths.ROOT)


def restore(
    writer: Writer, path: bytes, at: When | None, to: bytes | None, allow_delete: bool, message: str
) -> Restored:
    """`to` is another place in the store."""
    workspace, db, outcome = writer.workspace, writer.db, Outcome()
    record = workspace.new_record("restore", check_message(message))
    workspace.rules().require_at_hand(path if to is None else to)
    # Chosen first: a time such as `now` must not come to mean the safety version.
    past = _past_state(workspace, path, at, allow_delete)
    source, target = past.source, path if to is None else to
    if to is not None and source and not source.is_folder and _is_folder(workspace.lstat(to)):
        target = paths.join(to, paths.name(path))
    target = paths.join(workspace.spelled(paths.parent(target)), paths.name(target))
    present = workspace.spelled(target)
    log = databases.log_to_restore(workspace, source, past.tree, workspace.file(target))
    _record_present(writer, present, with_log=log is not None)
    undo, newest = Lineage(db, present).at(), {entry.path: entry for entry in TreeAt(db).walk(present)}
    wanted = {paths.join(target, key): entry for key, entry in past.entries.items()}
    if to is None:
        remember_origins(writer, wanted)
    writer.make_folders_above(target if source or workspace.blocker(target) else paths.ROOT)
    with keeping_ignored(writer, _changing_rules(newest, wanted)) as still_ignored:
        if log is not None:
            _restore_log(writer, target, log, outcome)
        if present != target:
            outcome.run(Checkout.in_store(writer, present), present, {})
            if exists_afresh(workspace.file(target)):
                outcome.require_begun(present)
        checkout = Checkout.in_store(writer, target)
        for other in _other_names(workspace, past) if to is None else ():
            checkout.link_to(other, workspace.file(other.path))
        outcome.run(checkout, target, past.entries)
    outcome.require_begun(target)
    outcome.warn("it stays ignored, although its rule is gone", still_ignored)
    outcome.warnings += databases.hazards(workspace, source, workspace.file(target))
    _restore_descriptions(writer, newest, wanted, outcome)
    if outcome.written or outcome.removed:
        origin = f"{paths.text(source.path)} at " if source and source.path != target else ""
        detail = f"{paths.show(origin)}{stamp_at(db, source.position)}" if source else "deleted"
        record.notes.append(Note("restore", target, detail))
        writer.append(record)
    elif at is None and to is None and source and source.is_folder:
        outcome.warnings += _way_back_from_deletions(workspace, path)
    return outcome.result(workspace, source, undo)


def _way_back_from_deletions(workspace: Workspace, folder: bytes) -> list[str]:
    """Whoever restores a folder to its newest state, to no effect, most likely wants what it has just lost."""
    deletions = sorted(position for _, position in rows.standing_deletions(workspace.db, folder))
    if not deletions:
        return []
    first = deletions.pop()
    while deletions and Stamp.from_key(first).ms - Stamp.from_key(deletions[-1]).ms < _ONE_GO_MS:
        first = deletions.pop()
    before = Lineage(workspace.db, folder).newest(first - 1)
    if not before:
        return []
    return [f"what was last deleted in it comes back with --at {stamp_at(workspace.db, before.position)}"]


def copy_out(workspace: Workspace, path: bytes, at: When | None, destination: Path) -> Restored:
    """To a place outside the store."""
    with workspace.timeline.reading():
        past, outcome = _past_state(workspace, path, at, allow_delete=False), Outcome()
        source = past.entries[paths.ROOT]
        if destination.is_dir() and not source.is_folder:
            destination /= os.fsdecode(paths.name(path))
        file = os.fsencode(destination)
        places = {file: past.entries}
        if (log := databases.log_to_restore(workspace, source, past.tree, file)) is not None:
            places[file + databases.LOG] = log
        is_empty_folder = destination.is_dir() and not destination.is_symlink() and not any(destination.iterdir())
        for place in filter(os.path.lexists, () if is_empty_folder and source.is_folder else places):
            raise Conflict(f"{paths.show(place)} exists, and no version holds it", "Give a new name.")
        if not destination.parent.is_dir():
            raise NotFound(f"the folder {paths.show(destination.parent)} does not exist", "Create it first.")
        for place, entries in places.items():
            outcome.run(Checkout.outside(workspace, place), place, entries)
        return outcome.result(workspace, source, None)


def _past_state(workspace: Workspace, path: bytes, at: When | None, allow_delete: bool) -> _Past:
    """Without a time, its last state other than a deletion."""
    db = workspace.db
    try:
        entry, position = workspace.selector.negotiate(path, at)
    except Deleted:
        if at is not None and allow_delete:
            return _Past({}, TreeAt(db))
        if at is not None:
            raise
        last, deletion = Lineage(db, path).newest(), Lineage(db, path).at()
        if not last or not deletion:
            raise no_versions(workspace.db, path) from None
        entry, position = last, last.position if last.is_folder else deletion.position - 1
    tree = TreeAt(db, position)
    entries = tree.walk(entry.path) if entry.is_folder else [entry]
    return _Past({paths.rebase(member.path, entry.path, paths.ROOT): member for member in entries}, tree)


def _record_present(writer: Writer, path: bytes, *, with_log: bool) -> None:
    """A database and its log get one stamp, which the undoing then names."""
    request = Request(scopes=[path], lasting=True)
    if with_log:
        request = Request(scopes=[path, path + databases.LOG], named=[path], always=True, lasting=True)
    if writer.workspace.blocker(path) is None:
        record_changes(writer, writer.workspace.new_record("before-restore"), request)


def _restore_log(writer: Writer, target: bytes, log: Tree, outcome: Outcome) -> None:
    """Neither changes unless both can."""
    workspace, place = writer.workspace, target + databases.LOG
    for path in (target, place):
        status = workspace.lstat(path)
        if status and (reason := objection(workspace, path, oid_on_disk(workspace.file(path), status))):
            outcome.blocked.add(path)
            outcome.kept[path] = reason
            outcome.require_begun(path)
    outcome.run(Checkout.in_store(writer, place), place, log)
    outcome.require_begun(place)


def _changing_rules(newest: Tree, wanted: Tree) -> list[bytes]:
    files = (path for path in {*newest, *wanted} if paths.name(path) == IGNORE_FILE)
    return [path for path in files if path not in newest or path not in wanted or newest[path].oid != wanted[path].oid]


def _other_names(workspace: Workspace, past: _Past) -> list[Entry]:
    """Of the files that come back, where those names lie outside what is restored."""
    links = {parse_extras(entry.extras).link for entry in past.entries.values() if entry.extras} - {b""}
    inside = {entry.path for entry in past.entries.values()} if links else set()
    others = (past.tree.find(path) for path in (rows.ever_linked(workspace.db) if links else ()) if path not in inside)
    return [
        entry for entry in others if entry and parse_extras(entry.extras).link in links and workspace.lstat(entry.path)
    ]


def _restore_descriptions(writer: Writer, newest: Tree, wanted: Tree, outcome: Outcome) -> None:
    read = writer.workspace.repository.objects.read
    for path, entry in wanted.items():
        if path not in outcome.blocked and entry.description != (newest[path].description if path in newest else ""):
            writer.set_description(path, read(entry.description) if entry.description else None)
            outcome.written.add(path)


def _is_folder(status: os.stat_result | None) -> bool:
    return status is not None and stat.S_ISDIR(status.st_mode)
