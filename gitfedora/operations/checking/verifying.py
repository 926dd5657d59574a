"""Fixity: check that timeline, index, tags and stored bytes are whole and agree, and mend what can be mended."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from functools import partial

from gitfedora.base import paths
from gitfedora.base.errors import Damaged, StorageError
from gitfedora.base.locks import Lock
from gitfedora.base.progress import track
from gitfedora.base.stamps import TAG_PREFIX, Stamp
from gitfedora.git.blobs import Vouched, is_intact
from gitfedora.git.trees import Trees
from gitfedora.git.wholeness import clone_faults
from gitfedora.history import rows
from gitfedora.history.comparing import index_faults, misplaced_at_tip
from gitfedora.history.healing import heal_commit
from gitfedora.history.index import Db, Index
from gitfedora.history.reading import RecordReader
from gitfedora.history.sequence import all_commits, last_record, made_by, stamp_key_of
from gitfedora.history.tags import read_tag, wanted_tags
from gitfedora.history.timeline import BRANCH, find_tip
from gitfedora.history.versions import stamp_at
from gitfedora.operations.checking.concerns import Verified
from gitfedora.operations.checking.mending import heal_blobs, heal_commit_from_backups
from gitfedora.operations.writing import housekeeping
from gitfedora.worktree.compaction_note import CompactionNote
from gitfedora.worktree.kinds import Kind
from gitfedora.worktree.workspace import Workspace
from gitfedora.worktree.writer import Writer, take_writer


@dataclass(frozen=True, kw_only=True)
class Problem:
    kind: str
    """`content`, `description`, `timeline`, `tag`, `index`, or `object` for anything else that a clone needs."""
    detail: str
    path: str | None = None
    stamp: str | None = None
    repaired: bool = False


@dataclass(frozen=True, kw_only=True)
class Verification:
    versions: int
    """How many versions of files were checked."""
    problems: tuple[Problem, ...]

    @property
    def ok(self) -> bool:
        return all(problem.repaired for problem in self.problems)


def verify(workspace: Workspace, repair: bool) -> Verification:
    is_elsewhere = workspace.kind in (Kind.BARE, Kind.COPY)
    if workspace.kind is Kind.FOREIGN or (repair and is_elsewhere):
        workspace.require_writable()
    with ExitStack() as stack:
        fresh = stack.enter_context(Index.scratch())
        if repair:
            workspace.state_dir.mkdir(mode=0o700, exist_ok=True)
            stack.enter_context(Lock.HOUSEKEEPING.take(workspace.state_dir))
        # Writers wait only while the timeline is read, unless there may be things to mend.
        with ExitStack() as brief:
            writer = None
            if repair or (not is_elsewhere and os.access(workspace.state_dir, os.W_OK)):
                writer = (stack if repair else brief).enter_context(take_writer(workspace, catch_up=False))
            checker = _Checker(workspace, writer if repair else None)
            problems = list(checker.branch())
            with suppress(Damaged):
                if writer and workspace.kind is Kind.SHARED and workspace.timeline.take_in_deepening():
                    writer.sync_tags()
            problems += checker.timeline(fresh)
            is_whole = all(problem.repaired for problem in problems)
            if is_whole:
                problems += checker.index(fresh)
            db = fresh if is_whole else workspace.db
            problems += checker.tags(db)
        problems += checker.contents(db)
        if all(problem.repaired for problem in problems):
            problems += checker.other_objects(db)
        if not is_elsewhere:
            Verified(workspace.now_ms(), sum(not problem.repaired for problem in problems)).write(workspace)
        if repair:
            workspace.health.ring_watcher()
        return Verification(versions=rows.count_files(db), problems=tuple(problems))


class _Checker:
    def __init__(self, workspace: Workspace, writer: Writer | None) -> None:
        """With a writer, it mends what it can."""
        self._workspace, self._writer, self._repair = workspace, writer, writer is not None
        self._repository, self._timeline = workspace.repository, workspace.timeline
        # Readers of its own, with nothing cached.
        self._trees = Trees(self._repository.objects.read)
        self._reader = RecordReader(self._repository, self._trees)
        self._tip: str | None = None

    def branch(self) -> Iterator[Problem]:
        with suppress(Damaged):
            self._tip = self._timeline.branch_tip()
        if self._tip:
            with suppress(Damaged):
                self._timeline.refresh()
            return
        self._tip = self._furthest_known()
        if self._writer and self._tip:
            self._writer.put_refs({BRANCH: self._tip})
            with suppress(Damaged):
                self._timeline.refresh()
        detail = "the branch mementos is missing or damaged"
        yield Problem(kind="timeline", detail=detail, repaired=self._repair and bool(self._tip))

    def timeline(self, fresh: Db) -> Iterator[Problem]:
        known = all_commits(self._timeline.db)
        try:
            commits = self._timeline.commits_after(None, self._tip)
        except Damaged as error:
            if not known or known[-1] != self._tip:
                yield Problem(kind="timeline", detail=str(error))
                return
            commits = known
        for seq, oid in enumerate(track(commits, "Reading history"), 1):
            try:
                record, commit = self._reader.record(oid, fresh)
                self._trees.find(commit.tree, paths.SETTINGS)
                if self._repair:  # A deletion makes trees that no version leads through.
                    list(self._trees.differences(last_record(fresh)[1], commit.tree))
                self._timeline.enter(fresh, record, commit)
            except Damaged as error:
                is_known, healed = known[seq - 1 : seq] == [oid], False
                if self._writer and is_known:
                    housekeeping.pause_for_healing(self._writer)
                    healed = heal_commit(partial(self._writer.batch, healing=True), self._timeline.db, seq, fresh)
                if self._writer and not healed and heal_commit_from_backups(self._writer, oid):
                    with suppress(Damaged):
                        self._timeline.enter(fresh, *self._reader.record(oid, fresh))
                        healed = True
                key = stamp_key_of(self._timeline.db, seq) if is_known else None
                stamp = None if key is None else str(Stamp.from_key(key))
                yield Problem(kind="timeline", detail=f"commit {oid}: {error}", stamp=stamp, repaired=healed)
                if not healed:
                    return
        try:
            for path in misplaced_at_tip(fresh, self._trees):
                yield Problem(kind="timeline", detail="the tip lacks the newest version", path=paths.text(path))
        except Damaged as error:
            yield Problem(kind="timeline", detail=str(error))

    def index(self, fresh: Db) -> Iterator[Problem]:
        wrong = index_faults(self._timeline.db, fresh)
        if wrong and self._repair:
            self._timeline.index.discard()
            self._timeline.refresh()
        if wrong:
            yield Problem(kind="index", detail=f"the index is wrong in its {', '.join(wrong)}", repaired=self._repair)

    def tags(self, db: Db) -> Iterator[Problem]:
        wanted = wanted_tags(db)
        # A crash can leave the last commit's tags, or all after a `compact`, to the next writer. That is no damage.
        due = wanted_tags(self._timeline.db, "tags_due")
        if len(due) == len(wanted) > 1 and not CompactionNote.load(self._repository).superseded:
            due = {}  # The index has just been rebuilt.
        wrong = {name: commit for name, commit in wanted.items() if read_tag(self._repository, name) != commit}
        for name, commit in wrong.items():
            if name not in due:
                detail = "the tag is missing or wrong" if commit else "the tag outlives its versions"
                yield Problem(kind="tag", detail=detail, stamp=name.rpartition("/")[2], repaired=self._repair)
        for name in sorted(self._tag_names() - wanted.keys()):
            # It may be all that leads to a commit, so it is never deleted for the user.
            tag = name.removeprefix("refs/tags/")
            detail = f"the timeline has no such version; if it is not needed: gitfedora git tag -d {tag}"
            yield Problem(kind="tag", detail=detail, stamp=name.rpartition("/")[2])
        if self._writer:
            self._writer.write_tags(wrong)

    def contents(self, db: Db) -> Iterator[Problem]:
        objects, blobs = self._repository.objects, rows.surviving_blobs(db)
        vouched = Vouched()
        damaged = {oid for oid in track(blobs, "Rehashing") if not is_intact(objects, oid, blobs[oid], vouched)}
        everything = rows.within(db, paths.ROOT) if damaged else ()
        hurt = [entry for entry in everything if entry.oid in damaged or entry.description in damaged]
        if objects.is_partial:  # Only what came with one of git's commits can be waiting at the remote.
            made_by_git = {entry.oid for entry in hurt if made_by(db, entry.position)[0] == "commit"}
            damaged -= {oid for oid in made_by_git if objects.is_unfetched(oid)}
        healed = heal_blobs(self._writer, db, damaged, {entry.size for entry in hurt}) if self._writer else set()
        if self._writer:
            housekeeping.resume_after_healing(self._writer)
            # A delta is whole again once its base is.
            healed |= {oid for oid in damaged - healed if healed and is_intact(objects, oid, blobs[oid])}
        for entry in hurt:
            for kind, blob in (("content", entry.oid), ("description", entry.description)):
                if blob in damaged:
                    yield Problem(
                        kind=kind,
                        detail=f"git object {blob} is missing or damaged",
                        path=paths.text(entry.path),
                        stamp=str(stamp_at(db, entry.position)),
                        repaired=blob in healed,
                    )

    def other_objects(self, db: Db) -> Iterator[Problem]:
        hint = "no surviving version needs it, but a clone does; if it was forgotten, `gitfedora compact` ends that"
        for fault in clone_faults(self._repository, rows.surviving_blobs(db)):
            yield Problem(kind="object", detail=f"{fault}: {hint}" if fault.startswith("git object") else fault)
        if self._repository.objects.healing_mark.exists():
            yield Problem(kind="object", detail="a pack has the damaged copy of an object that has been stored again")

    def _tag_names(self) -> set[str]:
        names = self._repository.ref_names(f"refs/tags/{TAG_PREFIX}")
        return {name for name in names if Stamp.parse(name.rpartition("/")[2])}

    def _furthest_known(self) -> str | None:
        """Of where the index, the tags and a remote's branch say that the timeline ends."""
        furthest, tips = None, [self._timeline.tip, self._newest_tagged()]
        with suppress(Damaged):
            tips.append(find_tip(self._repository))
        for tip in tips:
            with suppress(StorageError):
                if tip and self._reader.commit(tip) and (not furthest or self._repository.is_ancestor(furthest, tip)):
                    furthest = tip
        return furthest or self._timeline.tip

    def _newest_tagged(self) -> str | None:
        for name in sorted(self._tag_names(), reverse=True):
            with suppress(Damaged):
                if (oid := self._repository.refs.read(name)) and self._trees.find(
                    self._reader.commit(oid).tree, paths.SETTINGS
                ):
                    return oid
        return None
