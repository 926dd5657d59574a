"""Erase the bytes of forgotten and replaced versions for good: first a plan, then its execution.

The new timeline is written beside the old one, read back and compared; one move of the branch
switches to it; only then is anything deleted. Killed at any point, the store works, and the next
`compact` finishes the job.
"""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace

from gitfedora.base import paths
from gitfedora.base.disks import NoRoom
from gitfedora.base.errors import Damaged, StorageError
from gitfedora.base.locks import Lock, Taken
from gitfedora.base.sizes import count
from gitfedora.git.blobs import Vouched, is_intact
from gitfedora.git.collecting import drop_derived_files, reachable
from gitfedora.git.folding.work import count_unfolded
from gitfedora.git.repository import Repository
from gitfedora.git.weights import Weights
from gitfedora.history.commit_text import check_message
from gitfedora.history.comparing import disagreements, misplaced_at_tip
from gitfedora.history.index import Index
from gitfedora.history.record import Note, Record
from gitfedora.history.rewriting import Forgotten, find_forgotten, rewrite
from gitfedora.history.rows import surviving_blobs
from gitfedora.history.tags import wanted_tags
from gitfedora.history.timeline import BRANCH
from gitfedora.operations.copying.pushing import remember_superseded, rewind_tracking_refs
from gitfedora.operations.writing import housekeeping
from gitfedora.operations.writing.advancing import require_main_at_tip
from gitfedora.operations.writing.erasing import erase_former_timelines, keepers
from gitfedora.operations.writing.exclusive import exclusively
from gitfedora.operations.writing.folding import fold_store, large_files
from gitfedora.operations.writing.forgotten import remember_forgotten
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
    folded: int = 0
    """How many versions of large files it folded. A dry run's estimate leaves out what that frees."""
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class _Plan:
    forgotten: Forgotten
    blobs: set[str]  # With those that an earlier compaction had to leave.
    is_empty: bool
    bytes_before: int

    def result(self, bytes_after: int, still_held_by: Iterable[str], folded: int) -> Compacted:
        return Compacted(
            folded=folded,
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
        blobs = plan.blobs | surviving_blobs(workspace.db).keys() if plan.blobs else ()
    repository = workspace.repository
    bytes_after = max(plan.bytes_before - Weights(repository, blobs).freed(plan.blobs), 0)
    unfolded = count_unfolded(repository.objects, large_files(workspace, repository))
    return plan.result(bytes_after, keepers(repository, plan.blobs, refs, *untouched), unfolded)


def compact(workspace: Workspace, message: str, *, frees_backups: bool = False) -> Compacted:
    """With `frees_backups`, what was last pushed is not kept for the sake of remote-tracking refs."""
    record = workspace.new_record("compact", check_message(message))
    with exclusively(workspace) as (writer, main_lock):
        plan = _plan(workspace)
        remaining = set() if plan.is_empty else _execute(writer, main_lock, plan, record, frees_backups)
        still_held_by = _still_held_by(workspace, remaining)
    folded, trouble = _fold_and_pack(workspace)
    result = plan.result(_size_of(workspace.repository), still_held_by, folded)
    if trouble and plan.is_empty and result.bytes_after >= result.bytes_before:
        raise trouble
    return replace(result, warnings=(f"not everything was folded: {trouble}",) if trouble else ())


def _fold_and_pack(workspace: Workspace) -> tuple[int, StorageError | None]:
    """Saves go on meanwhile."""
    with Lock.HOUSEKEEPING.take(workspace.state_dir):
        try:
            folded = fold_store(workspace, thorough=True)
        except (NoRoom, Damaged) as error:
            return 0, error
        if workspace.kind is not Kind.SHARED:
            housekeeping.pack_now(workspace)
        housekeeping.clear_trouble(workspace.repository)
        workspace.repository.sharing.tidy(workspace.state_dir)
    return folded, None


def _plan(workspace: Workspace) -> _Plan:
    forgotten, note = find_forgotten(workspace.timeline), CompactionNote.load(workspace.repository)
    blobs = forgotten.blobs | note.doomed.difference(surviving_blobs(workspace.db))
    is_empty = not (forgotten.first_commit or note.superseded or note.doomed)
    return _Plan(forgotten, blobs, is_empty, _size_of(workspace.repository))


def _execute(writer: Writer, main_lock: Taken, plan: _Plan, record: Record, frees_backups: bool) -> set[str]:
    """Returns the blobs that had to stay."""
    timeline, repository = writer.workspace.timeline, writer.workspace.repository
    require_main_at_tip(writer, main_lock, "compact")
    remember_forgotten(writer, plan.blobs)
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
    if frees_backups:
        rewind_tracking_refs(writer)
    try:
        erase_former_timelines(writer, plan.blobs)
    except NoRoom as error:
        raise NoRoom(f"some bytes are not erased yet: {error}", "Free that much, and run `compact` again.") from error
    weights = Weights(repository, plan.blobs)
    remaining = {oid for oid in plan.blobs if oid in weights}
    CompactionNote(None, remaining).save(repository)
    return remaining


def _check(workspace: Workspace, record: Record) -> None:
    timeline, objects = workspace.timeline, workspace.repository.objects
    with Index.scratch() as db:
        timeline.replay_to(record.commit, db)
        faults = disagreements(timeline.db, db, commits=False)
        if any(True for _ in misplaced_at_tip(db, timeline.trees)):
            faults.append("newest files")
        blobs, vouched = surviving_blobs(db).items(), Vouched()
        if not all(is_intact(objects, oid, size, vouched) or objects.is_unfetched(oid) for oid, size in blobs):
            faults.append("stored bytes")
    if faults:
        raise Damaged(f"the compacted history would be wrong in its {', '.join(faults)}, so nothing was changed")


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
