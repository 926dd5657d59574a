"""Remove the bytes of forgotten and replaced versions from the repository for good.

The new timeline is written beside the old one, read back and compared; one move of the branch
switches to it; only then is anything deleted. Killed at any point, the store works, and the next
`compact` finishes the job.
"""

import os
from dataclasses import dataclass
from pathlib import Path

from gitfedora.base import locks
from gitfedora.base.errors import Conflict, Damaged
from gitfedora.base.sizes import count
from gitfedora.git.batch import Batch
from gitfedora.git.blobs import is_intact
from gitfedora.git.repository import Repository
from gitfedora.history.commit_text import check_message
from gitfedora.history.comparing import disagreements, misplaced_at_tip
from gitfedora.history.index import Index
from gitfedora.history.record import Note, Record
from gitfedora.history.rewriting import forgotten_blobs, rewrite, surviving_blobs
from gitfedora.history.tags import wanted_tags, write_tags
from gitfedora.history.timeline import BRANCH
from gitfedora.operations.copying.pushing import remember_superseded
from gitfedora.operations.writing import follower, housekeeping
from gitfedora.operations.writing.joining import is_followed, join_user_commits, user_is_busy
from gitfedora.operations.writing.recording import writing
from gitfedora.worktree.compaction_note import CompactionNote
from gitfedora.worktree.workspace import Workspace


@dataclass(frozen=True, kw_only=True)
class Compacted:
    """What a compaction did."""

    erased: int
    """How many forgotten or replaced versions it erased."""
    bytes_before: int
    bytes_after: int
    still_held_by: tuple[str, ...]
    """Refs, reflogs or git's index that keep some of the forgotten bytes in the repository."""


def compact(workspace: Workspace, message: str) -> Compacted:
    repository, timeline = workspace.repository, workspace.timeline
    record = workspace.new_record("compact", check_message(message))
    workspace.require_writable()
    # A repack that is under way would write forgotten objects out again.
    no_repack = housekeeping.held_off(repository)
    with no_repack, writing(workspace), locks.holding(repository.private_dir / "follow.lock"):
        _bring_main_to_tip(workspace)
        bytes_before = _size_of(repository.objects.folder)
        forgotten, erased = forgotten_blobs(timeline)
        doomed = (forgotten | CompactionNote.load(repository).doomed) - surviving_blobs(timeline.db)
        record.notes.append(Note("compact", b"", f"erased {count(erased, 'version')}"))
        with Batch(repository.objects) as batch:
            has_changed = rewrite(timeline, batch, doomed, record)
            batch.flush()
        if has_changed:
            _check(workspace, record)
            CompactionNote(timeline.tip, doomed).save(repository)
            remember_superseded(workspace)
            timeline.adopt(record.commit)
            _bring_main_to_tip(workspace)
        write_tags(repository, wanted_tags(timeline.db))
        housekeeping.prune(workspace)
        remaining = _still_present(repository, doomed)
        CompactionNote(None, remaining).save(repository)
        return Compacted(
            erased=erased,
            bytes_before=bytes_before,
            bytes_after=_size_of(repository.objects.folder),
            still_held_by=_holders(workspace, remaining),
        )


def _bring_main_to_tip(workspace: Workspace) -> None:
    if not is_followed(workspace):
        return
    if not (waiting := user_is_busy(workspace)):
        join_user_commits(workspace)
        waiting = follower.move_main(workspace)
    if waiting:
        raise Conflict(
            f"compact has to rewrite git's main branch, but {waiting}",
            "Check out main, commit or unstage your changes, and run compact again.",
        )


def _check(workspace: Workspace, record: Record) -> None:
    timeline = workspace.timeline
    with Index.scratch() as db:
        timeline.replay_to(record.commit, db)
        faults = disagreements(timeline.db, db, commits=False)
        faults += ["newest files"] * any(True for _ in misplaced_at_tip(db, timeline.trees))
        faults += ["stored bytes"] * (not all(is_intact(workspace.repository, oid) for oid in surviving_blobs(db)))
    if faults:
        raise Damaged(f"the compacted history would be wrong in its {', '.join(faults)}, so nothing was changed")


def _still_present(repository: Repository, blobs: set[str]) -> set[str]:
    answers = repository.git.run("cat-file", "--batch-check", stdin="".join(f"{oid}\n" for oid in blobs).encode())
    return {line.split()[0] for line in answers.decode().splitlines() if not line.endswith("missing")}


def _holders(workspace: Workspace, blobs: set[str]) -> tuple[str, ...]:
    if not blobs:
        return ()
    repository = workspace.repository

    def reaches(*tips: str) -> bool:
        listed = repository.git.run("rev-list", "--objects", "--no-object-names", *tips, "--not", BRANCH, "--")
        return not blobs.isdisjoint(listed.decode().split())

    refs = os.fsdecode(repository.git.run("for-each-ref", "--format=%(refname)")).splitlines()
    ours = {BRANCH, *wanted_tags(workspace.db)}
    holders = [name for name in refs if name not in ours and reaches(name)]
    holders += ["git's index"] * reaches("--indexed-objects")
    if not holders:
        holders.append("a reflog (see `git reflog --all`)" if reaches("--reflog") else "a kept pack or an alternate")
    return tuple(holders)


def _size_of(folder: Path) -> int:
    return sum(file.stat().st_size for file in folder.rglob("*") if file.is_file())
