"""Erase the bytes of forgotten and replaced versions for good: first a plan, then its execution.

The new timeline is written beside the old one, read back and compared; one move of the branch
switches to it; only then is anything deleted. Killed at any point, the store works, and the next
`compact` finishes the job.
"""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass

from gitfedora.base import paths
from gitfedora.base.errors import Damaged
from gitfedora.base.locks import Taken
from gitfedora.base.sizes import count
from gitfedora.git.blobs import is_intact
from gitfedora.git.collecting import drop_derived_files, reachable
from gitfedora.git.repository import Repository
from gitfedora.history.commit_text import check_message
from gitfedora.history.comparing import disagreements, misplaced_at_tip
from gitfedora.history.index import Index
from gitfedora.history.record import Note, Record
from gitfedora.history.rewriting import Forgotten, find_forgotten, rewrite
from gitfedora.history.rows import surviving_blobs
from gitfedora.history.tags import wanted_tags
from gitfedora.history.timeline import BRANCH
from gitfedora.operations.copying.pushing import remember_superseded
from gitfedora.operations.writing import housekeeping
from gitfedora.operations.writing.advancing import require_main_at_tip
from gitfedora.operations.writing.erasing import erase_former_timelines, keepers
from gitfedora.operations.writing.exclusive import exclusively
from gitfedora.operations.writing.joining import MAIN, advances_main
from gitfedora.worktree.compaction_note import CompactionNote
from gitfedora.worktree.kinds import Kind
from gitfedora.worktree.workspace import Workspace
from gitfedora.worktree.writer import Writer


@dataclass(frozen=True, kw_only=True)
class Compacted:
    """What a compaction did, or would do."""

    erased: int
    """How many forgotten or replaced versions it erased."""
    bytes_before: int
    bytes_after: int
    """In a dry run, an estimate."""
    still_held_by: tuple[str, ...]
    """Refs, reflogs or git's index that keep some of the forgotten bytes in the repository."""
    versions: tuple[tuple[str, str], ...] = ()
    """The path and stamp of each erased version."""


@dataclass(frozen=True)
class _Plan:
    forgotten: Forgotten
    blobs: set[str]  # With those that an earlier compaction had to leave.
    is_empty: bool
    bytes_before: int

    def result(self, bytes_after: int, still_held_by: Iterable[str]) -> Compacted:
        return Compacted(
            erased=len(self.forgotten.versions),
            bytes_before=self.bytes_before,
            bytes_after=bytes_after,
            still_held_by=tuple(still_held_by),
            versions=tuple((paths.text(path), str(stamp)) for path, stamp in self.forgotten.versions),
        )


def foresee_compaction(workspace: Workspace) -> Compacted:
    workspace.require_writable()
    with workspace.timeline.reading():
        plan = _plan(workspace)
        first = plan.forgotten.first_commit
        untouched = workspace.timeline.reader.commit(first).parents[:1] if first else (BRANCH,)
        rewritten = [MAIN] if first and advances_main(workspace) else []
        refs = [name for name in _users_refs(workspace) if name not in rewritten] if plan.blobs else []
    freed = sum(_stored_sizes(workspace.repository, plan.blobs).values())
    return plan.result(max(plan.bytes_before - freed, 0), keepers(workspace.repository, plan.blobs, refs, *untouched))


def compact(workspace: Workspace, message: str) -> Compacted:
    record = workspace.new_record("compact", check_message(message))
    with exclusively(workspace) as (writer, main_lock):
        plan = _plan(workspace)
        remaining = set() if plan.is_empty else _execute(writer, main_lock, plan, record)
        if workspace.kind is not Kind.SHARED:
            housekeeping.pack_now(writer)
        return plan.result(_size_of(workspace.repository), _still_held_by(workspace, remaining))


def _plan(workspace: Workspace) -> _Plan:
    forgotten, note = find_forgotten(workspace.timeline), CompactionNote.load(workspace.repository)
    blobs = forgotten.blobs | note.doomed.difference(surviving_blobs(workspace.db))
    is_empty = not (forgotten.first_commit or note.superseded or note.doomed)
    return _Plan(forgotten, blobs, is_empty, _size_of(workspace.repository))


def _execute(writer: Writer, main_lock: Taken, plan: _Plan, record: Record) -> set[str]:
    """Returns the blobs that had to stay."""
    timeline, repository = writer.workspace.timeline, writer.workspace.repository
    require_main_at_tip(writer, main_lock, "compact")
    record.notes.append(Note("compact", b"", f"erased {count(len(plan.forgotten.versions), 'version')}"))
    with writer.batch() as batch:
        has_changed = rewrite(timeline, batch, plan.blobs, record)
        batch.flush()
    if has_changed:
        _check(writer.workspace, record)
        CompactionNote(timeline.tip, plan.blobs).save(repository)
        remember_superseded(writer)
        drop_derived_files(repository)
        writer.adopt(record.commit)
        require_main_at_tip(writer, main_lock, "compact")
    writer.write_tags(wanted_tags(writer.db))
    erase_former_timelines(writer, plan.blobs)
    remaining = set(_stored_sizes(repository, plan.blobs))
    CompactionNote(None, remaining).save(repository)
    return remaining


def _check(workspace: Workspace, record: Record) -> None:
    timeline, objects = workspace.timeline, workspace.repository.objects
    with Index.scratch() as db:
        timeline.replay_to(record.commit, db)
        faults = disagreements(timeline.db, db, commits=False)
        if any(True for _ in misplaced_at_tip(db, timeline.trees)):
            faults.append("newest files")
        blobs = surviving_blobs(db).items()
        if not all(is_intact(objects, oid, size) or objects.is_unfetched(oid) for oid, size in blobs):
            faults.append("stored bytes")
    if faults:
        raise Damaged(f"the compacted history would be wrong in its {', '.join(faults)}, so nothing was changed")


def _stored_sizes(repository: Repository, blobs: set[str]) -> dict[str, int]:
    """Of those that are present."""
    answers = repository.git.lines("cat-file", "--batch-check=%(objectname) %(objectsize:disk)", given=blobs)
    return {oid: int(size) for oid, size in map(str.split, answers) if size.isdigit()}


def _users_refs(workspace: Workspace) -> list[str]:
    ours = {BRANCH, *wanted_tags(workspace.db)}
    return [name for name in workspace.repository.ref_names() if name not in ours]


def _still_held_by(workspace: Workspace, blobs: set[str]) -> list[str]:
    if not blobs:
        return []
    repository = workspace.repository
    names = keepers(repository, blobs, _users_refs(workspace), BRANCH)
    if not blobs.isdisjoint(reachable(repository, "--indexed-objects")):
        names.append("git's index")
    if names:
        return names
    if not blobs.isdisjoint(reachable(repository, "--reflog", "--not", BRANCH)):
        return ["a reflog (see `git reflog --all`)"]
    return ["a commit of yours that no ref leads to (see `git fsck --dangling`), a kept pack or an alternate"]


def _size_of(repository: Repository) -> int:
    size = 0
    for file in repository.objects.folder.rglob("*"):
        with suppress(FileNotFoundError):
            size += file.stat().st_size if file.is_file() else 0
    return size
