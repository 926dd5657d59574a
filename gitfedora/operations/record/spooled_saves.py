"""Record the saves that a mount set aside, in the order they were made."""

import os
from collections.abc import Iterator
from contextlib import suppress

from gitfedora.base import paths
from gitfedora.base.actions import Operation
from gitfedora.base.errors import StorageError
from gitfedora.history.format.entries import Entry, clamp_time
from gitfedora.history.format.extras import parse_extras
from gitfedora.history.queries.tree import TreeAt
from gitfedora.operations.record.pipeline import commit_changes
from gitfedora.operations.record.replace_policy import Replacing
from gitfedora.operations.record.spool_room import SpoolRoom
from gitfedora.operations.record.visits import was_only_visited
from gitfedora.state.bin import Bin
from gitfedora.worktree.files import Unreadable
from gitfedora.worktree.rules.ruleset import Rules
from gitfedora.worktree.scan.changes import Changes
from gitfedora.worktree.scan.hard_links import with_link
from gitfedora.worktree.spool import Save
from gitfedora.worktree.workspace import Workspace
from gitfedora.worktree.writer import Writer

_MAX_LAG_MS = 3_600_000
_UNREADABLE = b"unreadable-saves"


def record_spooled(writer: Writer, rules: Rules) -> set[bytes]:
    """Record the saves, and return the paths whose saves stay in the spool until there is room for them."""
    spool = writer.workspace.spool
    room = SpoolRoom(writer.workspace)
    for group in _without_overlap(spool.saves()):
        unwanted = [save for save in group if not rules.wants(save.path, False, automatic=True)]
        admitted = room.admit([save for save in group if rules.wants(save.path, False, automatic=True)])
        if admitted:
            room.note_recorded(_record_group(writer, rules, admitted))
        for save in (*admitted, *unwanted):
            spool.remove(save)
    spool.drop_unused_patches()
    room.report()
    return room.waiting


def _without_overlap(saves: list[Save]) -> Iterator[list[Save]]:
    """Split `saves` into the groups that can each be one record.

    Saves of different files share a record, and each further save of one file starts another.
    """
    group: list[Save] = []
    files: set[bytes] = set()
    folders: set[bytes] = set()
    for save in saves:
        above = set(paths.ancestors(save.path))
        if (
            save.path in files
            or save.path in folders
            or (save.facts.origin and save.facts.origin in files)
            or not files.isdisjoint(above)
        ):
            yield group
            group = []
            files = set()
            folders = set()
        group.append(save)
        files.add(save.path)
        folders |= above
    if group:
        yield group


def _record_group(writer: Writer, rules: Rules, saves: list[Save]) -> Changes:
    workspace = writer.workspace
    changes = Changes()
    newest = TreeAt(workspace.db)
    folder_modes: dict[bytes, int] = {}
    record = workspace.new_record(Operation.AUTO)
    in_use = {name for save in saves for name in (save.path, *paths.ancestors(save.path))}
    with writer.batch() as batch:
        for save in saves:
            known = newest.find(save.path)
            try:
                oid, size = workspace.spool.pass_on(save, batch, workspace.repository.objects, known)
            except Unreadable as error:
                _give_up(workspace, save, str(error))
                continue
            state = Entry(save.path, "", save.facts.mode, size, clamp_time(save.facts.mtime_ns), oid)
            state = state._replace(description=known.description if known else "", extras=save.facts.extras)
            if known and known.extras:
                state = with_link(state, parse_extras(known.extras).link)
            if was_only_visited(workspace, state, save.facts.saved_ms):
                continue
            if not known or not known.same_state(state):
                changes.add(state, known)
                folder_modes.update(zip(paths.ancestors(save.path), save.facts.folder_modes, strict=True))
            source = newest.find(save.facts.origin) if save.facts.origin and not known else None
            if source and source.oid and source.path not in in_use and rules.wants(source.path, False, automatic=True):
                in_use.add(source.path)
                changes.add(Entry(source.path, ""), source)
                record.moves |= {save.path: source.path} | _moved_folders(workspace, save.path, source.path, changes)
        saved_ms = max(save.facts.saved_ms for save in saves)
        if 0 < record.time_ms - saved_ms < _MAX_LAG_MS:
            record.time_ms = saved_ms
        commit_changes(writer, record, changes, batch, rules.policies, Replacing.LATER, folder_modes=folder_modes)
    return changes


def _give_up(workspace: Workspace, save: Save, cause: str) -> None:
    """Report a save that cannot become a version, and put what there is of it in the bin."""
    file = os.fsencode(workspace.spool.bytes_file(save))
    with suppress(OSError, StorageError):
        Bin(workspace.home).add(paths.join(_UNREADABLE, os.path.basename(file)), file, os.lstat(file))
        cause += f". What is left of it is in the bin, in {paths.show(_UNREADABLE)}/"
    workspace.health.note_loss(f"a save of {paths.show(save.path)} was unreadable: {cause}")


def _moved_folders(workspace: Workspace, path: bytes, source: bytes, changes: Changes) -> dict[bytes, bytes]:
    """Add to `changes` the folders that this save shows to be renamed, and map their new names to the old.

    Their other members follow in the next scan.
    """
    newest = TreeAt(workspace.db)
    moves = {}
    while path and paths.name(path) == paths.name(source):
        path = paths.parent(path)
        source = paths.parent(source)
        old = newest.find(source)
        if not old or newest.find(path) or workspace.lstat(source):
            break
        changes.add(old._replace(path=path, description=""), None)
        moves[path] = source
    return moves
