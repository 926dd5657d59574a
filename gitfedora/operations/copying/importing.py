"""Bring history in as backdated versions. Many share one commit, one pack and one round of syncs."""

import hashlib
import os
import stat
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from gitfedora.base import paths
from gitfedora.base.errors import Conflict, InvalidInput
from gitfedora.base.progress import track
from gitfedora.base.stamps import last_key
from gitfedora.git.batch import Batch
from gitfedora.git.hashing import hash_object
from gitfedora.history import rows
from gitfedora.history.clock import free_stamp
from gitfedora.history.entries import Entry, clamp_time
from gitfedora.history.lineage import Lineage
from gitfedora.history.record import Record
from gitfedora.history.replay import apply_record
from gitfedora.history.sequence import made_by
from gitfedora.history.trail import operations_at
from gitfedora.history.tree import TreeAt
from gitfedora.operations.writing.backdated import require_room, with_folders_above
from gitfedora.operations.writing.recording import Request, record_changes, writing
from gitfedora.sources.model import Item, Revision
from gitfedora.sources.opening import open_source
from gitfedora.worktree.files import Unreadable, Unsettled, capture
from gitfedora.worktree.mirroring import lay_out
from gitfedora.worktree.room import Room
from gitfedora.worktree.workspace import Workspace

REVISIONS_PER_COMMIT = 500


@dataclass(frozen=True, kw_only=True)
class Imported:
    versions: int
    """How many versions were added."""
    omitted: tuple[tuple[str, str], ...]
    """What could not be carried over, each with the reason."""
    faulty: bool
    """Whether some of that was damaged, unsafe or in conflict with the store."""


class _Fault(Exception):
    """One item cannot be imported."""


def import_history(workspace: Workspace, source: Path, into: bytes) -> Imported:
    if source.is_relative_to(workspace.root) or workspace.root.is_relative_to(source):
        raise InvalidInput("the source and the store overlap", "Keep the source outside the store's folder.")
    paths.require_storable(into, is_file=False)
    importer = _Importer(workspace, into)
    kind, revisions = open_source(source, workspace.selector.period, importer.omit)
    remaining = iter(track(revisions, "Importing"))
    while chunk := list(islice(remaining, REVISIONS_PER_COMMIT)):
        importer.commit(chunk)
    _settle_files(workspace, into, are_backups=kind == "copies")
    return Imported(versions=importer.count, omitted=tuple(importer.omitted), faulty=any(importer.omitted.values()))


class _Importer:
    def __init__(self, workspace: Workspace, into: bytes) -> None:
        self._workspace, self._into, self._rules = workspace, into, workspace.rules()
        self.count = 0
        self._stored: set[tuple[str, str]] = set()  # Digests of content that needs no more room.
        self.omitted: dict[tuple[str, str], bool] = {}

    def omit(self, what: str, reason: str, is_fault: bool) -> None:
        self.omitted[what, reason] = is_fault

    def commit(self, revisions: list[Revision]) -> None:
        workspace, record = self._workspace, self._workspace.new_record("import")
        with writing(workspace) as writer, writer.batch() as batch:
            self._room = Room(workspace)
            # Each revision builds on those before it, so they enter the index on trial first.
            with workspace.timeline.index.on_trial() as db:
                for revision in revisions:
                    if entries := list(self._entries(revision, batch)):
                        message = revision.message.replace("\0", "").encode("utf-8", "replace").decode()[:16_000]
                        side = Record("backdate", record.time_ms, revision.author or record.author, message)
                        side.stamp, side.entries = (
                            free_stamp(db, revision.ms),
                            with_folders_above(workspace, entries, revision.ms),
                        )
                        apply_record(db, Record("import", record.time_ms, record.author, backdated=[side]))
                        record.backdated.append(side)
                        self.count += len(entries)
            if record.backdated:
                writer.append(record, batch)

    def _entries(self, revision: Revision, batch: Batch) -> Iterator[Entry]:
        files: set[bytes] = set()
        for name, item in sorted(revision.changes.items()):
            path = paths.join(self._into, name)
            try:
                if revision.ms > self._workspace.now_ms():
                    raise _Fault("a version is dated in the future")
                if item and not files.isdisjoint(paths.ancestors(path)):
                    raise _Fault("it lies beneath a file")
                if not self._is_present(path, revision.ms) and (entry := self._entry(path, item, revision.ms, batch)):
                    files |= {path} if entry.oid else set()
                    yield entry
            except (_Fault, Conflict, InvalidInput, Unreadable, Unsettled) as error:
                self.omit(paths.text(path), str(error) or "it changed while it was read", True)

    def _is_present(self, path: bytes, ms: int) -> bool:
        """By the audit trail, so that a second run brings back nothing that has been forgotten."""
        actions = operations_at(self._workspace.db, path, ms)
        if actions and "import" not in actions:
            raise _Fault("the store has another version of it at the same time")
        return bool(actions)

    def _entry(self, path: bytes, item: Item | None, ms: int, batch: Batch) -> Entry | None:
        if item is None:
            return Entry(path, "delete") if TreeAt(self._workspace.db, last_key(ms)).find(path) else None
        is_folder = stat.S_ISDIR(item.mode)
        if not is_folder and not item.file:
            raise _Fault("its content is missing, or lies outside the object")
        status = None if is_folder else os.lstat(item.file)
        is_left_out = self._rules.ignore.covers(path, is_folder) or self._rules.policies.of(path, is_folder) == "off"
        if (
            reason := "the store ignores it"
            if is_left_out
            else self._rules.refusal(path, item.mode, status.st_size if status else 0)
        ):
            self.omit(paths.text(path), reason, False)
            return None
        paths.require_storable(path, is_file=stat.S_ISREG(item.mode))
        require_room(self._workspace.db, path, is_folder=is_folder)
        entry = Entry(
            path, "backdate", item.mode, 0, clamp_time(ms * 10**6 if item.mtime_ns is None else item.mtime_ns)
        )
        entry = entry._replace(description=batch.add("blob", item.description) if item.description else "")
        if status is None:
            return entry
        algorithm, expected = item.digest
        if item.digest not in self._stored:
            self._room.require(path, status)
            self._stored.add(item.digest)
        if algorithm != "git":
            with open(item.file, "rb") as file:
                if hashlib.file_digest(file, algorithm).hexdigest() != expected:
                    raise _Fault("its content does not match its digest")
        content = capture(item.file, status, batch)
        return entry._replace(oid=content.oid, size=content.size)


def _settle_files(workspace: Workspace, into: bytes, *, are_backups: bool) -> None:
    """Give the folder what is new. But what only the backups of a living folder have, it has since lost."""
    with writing(workspace) as writer:
        db = workspace.db
        newest = {entry.path: entry for entry in TreeAt(db).walk(into)}
        imported = {path for path, entry in newest.items() if made_by(db, entry.position)[0] == "import"}
        missing = {path for path in imported if not workspace.lstat(path)}
        if are_backups and any(entry.oid and path not in imported for path, entry in newest.items()):
            record_changes(writer, workspace.new_record("snapshot"), Request(scopes=missing))
            return
        before = {
            path: state
            for path in {*newest, *_imported_deletions(workspace, into)} - missing
            if (state := _state_on_disk(workspace, path, newest.get(path), path in imported))
        }
        lay_out(writer, before, newest)


def _imported_deletions(workspace: Workspace, into: bytes) -> list[bytes]:
    deletions = rows.standing_deletions(workspace.db, into)
    return [path for path, position in deletions if made_by(workspace.db, position)[0] == "import"]


def _state_on_disk(workspace: Workspace, path: bytes, newest: Entry | None, is_imported: bool) -> Entry | None:
    """A file that an earlier run laid out is brought up to date. One that the user has changed is left alone."""
    status = workspace.lstat(path)
    if not status or (newest and not is_imported):
        return newest
    described = workspace.settings.description(path)
    for entry in Lineage(workspace.db, path).entries():
        is_same = (
            entry.is_folder
            if stat.S_ISDIR(status.st_mode)
            else (entry.size, entry.mtime_ns) == (status.st_size, status.st_mtime_ns)
        )
        if entry.exists and is_same and entry.description == (hash_object("blob", described) if described else ""):
            return entry
    return newest._replace(description="") if newest and newest.is_folder and not described else newest
