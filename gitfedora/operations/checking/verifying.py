"""Fixity: check that timeline, index, tags and stored bytes are whole and agree, and mend what can be mended."""

import os
import sqlite3
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from dataclasses import dataclass

from gitfedora.base import paths
from gitfedora.base.errors import Damaged
from gitfedora.base.progress import track
from gitfedora.base.stamps import TAG_PREFIX, Stamp
from gitfedora.git.batch import Batch, Hasher
from gitfedora.git.blobs import is_intact
from gitfedora.git.trees import Trees
from gitfedora.history.comparing import disagreements, misplaced_at_tip
from gitfedora.history.entries import description_path
from gitfedora.history.healing import heal_commit
from gitfedora.history.index import Index
from gitfedora.history.reading import RecordReader
from gitfedora.history.rewriting import surviving_blobs
from gitfedora.history.tags import read_tag, wanted_tags, write_tags
from gitfedora.history.timeline import BRANCH, find_tip
from gitfedora.history.tree import TreeAt
from gitfedora.operations.writing import housekeeping
from gitfedora.worktree.compaction_note import CompactionNote
from gitfedora.worktree.files import Unreadable, Unsettled, capture, lstat_or_none
from gitfedora.worktree.workspace import Workspace


@dataclass(frozen=True, kw_only=True)
class Problem:
    kind: str
    """`content`, `description`, `timeline`, `tag` or `index`."""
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
    if not workspace.is_store or (repair and workspace.repository.is_bare):
        workspace.require_writable()
    timeline, checker = workspace.timeline, _Checker(workspace, repair)
    with ExitStack() as stack:
        fresh = stack.enter_context(Index.scratch())
        if repair:
            workspace.repository.private_dir.mkdir(mode=0o700, exist_ok=True)
            stack.enter_context(housekeeping.held_off(workspace.repository))
        # Writers wait only while the timeline is read, unless there may be things to mend.
        with ExitStack() as brief:
            if repair or os.access(workspace.repository.private_dir, os.W_OK):
                (stack if repair else brief).enter_context(timeline.locked())
            problems = [*checker.branch(), *checker.timeline(fresh)]
            is_whole = all(problem.repaired for problem in problems)
            if is_whole:
                problems += checker.index(fresh)
            db = fresh if is_whole else timeline.db
            problems += checker.tags(db)
        problems += checker.contents(db)
        if repair:
            housekeeping.resume_after_healing(workspace.repository)
        (versions,) = db.execute(
            "SELECT count(*) FROM versions WHERE oid != '' AND NOT (path > ? AND path < ?)",
            paths.beneath(paths.SETTINGS),
        ).fetchone()
    return Verification(versions=versions, problems=tuple(problems))


class _Checker:
    def __init__(self, workspace: Workspace, repair: bool) -> None:
        self._workspace, self._repair = workspace, repair
        self._repository, self._timeline = workspace.repository, workspace.timeline
        # Readers of its own, with nothing cached.
        self._trees = Trees(self._repository.objects.read)
        self._reader = RecordReader(self._repository, self._trees)
        self._tip: str | None = None

    def branch(self) -> Iterator[Problem]:
        with suppress(Damaged):
            self._tip = find_tip(self._repository)
        if self._tip:
            with suppress(Damaged):
                self._timeline.refresh()
            return
        self._tip = self._timeline.tip or self._newest_tagged()
        if self._repair and self._tip:
            self._repository.refs.put({BRANCH: self._tip})
        detail = "the branch mementos is missing or damaged"
        yield Problem(kind="timeline", detail=detail, repaired=self._repair and bool(self._tip))

    def timeline(self, fresh: sqlite3.Connection) -> Iterator[Problem]:
        known = self._timeline.db.execute("SELECT commit_id FROM records ORDER BY seq").fetchall()
        try:
            commits = self._timeline.commits_after(None, self._tip)
        except Damaged as error:
            if not known or known[-1] != (self._tip,):
                yield Problem(kind="timeline", detail=str(error))
                return
            commits = [oid for (oid,) in known]
        for seq, oid in enumerate(track(commits, "Reading history"), 1):
            try:
                record, commit = self._reader.record(oid, fresh)
                self._trees.find(commit.tree, paths.SETTINGS)
                self._timeline.enter(fresh, record, commit)
            except Damaged as error:
                is_known = known[seq - 1 : seq] == [(oid,)]
                if self._repair and is_known:
                    housekeeping.pause_for_healing(self._repository)
                healed = (
                    self._repair and is_known and heal_commit(self._repository.objects, self._timeline.db, seq, fresh)
                )
                row = self._timeline.db.execute("SELECT stamp FROM moments WHERE seq = ?", (seq,)).fetchone()
                stamp = str(Stamp.from_key(row[0])) if row and is_known else None
                yield Problem(kind="timeline", detail=f"commit {oid}: {error}", stamp=stamp, repaired=healed)
                if not healed:
                    return
        try:
            for path in misplaced_at_tip(fresh, self._trees):
                yield Problem(kind="timeline", detail="the tip does not hold the newest version", path=paths.text(path))
        except Damaged as error:
            yield Problem(kind="timeline", detail=str(error))

    def index(self, fresh: sqlite3.Connection) -> Iterator[Problem]:
        try:
            wrong = disagreements(self._timeline.db, fresh, commits=True)
            wrong += ["file"] * (self._timeline.db.execute("PRAGMA quick_check").fetchone() != ("ok",))
        except sqlite3.DatabaseError:
            wrong = ["file"]
        if wrong and self._repair:
            self._timeline.index.discard()
            self._timeline.refresh()
        if wrong:
            yield Problem(kind="index", detail=f"the index is wrong in its {', '.join(wrong)}", repaired=self._repair)

    def tags(self, db: sqlite3.Connection) -> Iterator[Problem]:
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
            # It may be all that holds a commit, so it is never deleted for the user.
            detail = f"the timeline has no such version; if it is not needed: git tag -d {name[len('refs/tags/') :]}"
            yield Problem(kind="tag", detail=detail, stamp=name.rpartition("/")[2])
        if self._repair:
            write_tags(self._repository, wrong)

    def contents(self, db: sqlite3.Connection) -> Iterator[Problem]:
        damaged = {oid for oid in track(surviving_blobs(db), "Rehashing") if not is_intact(self._repository, oid)}
        if not damaged:
            return
        rows = db.execute(
            "SELECT path, stamp, oid, description, size FROM versions JOIN moments USING (position)"
            " ORDER BY path, position"
        )
        hurt = [row for row in rows if row[2] in damaged or row[3] in damaged]
        healed = self._heal(db, damaged, {row[4] for row in hurt}) if self._repair else set()
        for path, key, oid, description, _ in hurt:
            for kind, blob in (("content", oid), ("description", description)):
                if blob in damaged:
                    detail = f"git object {blob} is missing or damaged"
                    stamp = str(Stamp.from_key(key))
                    yield Problem(kind=kind, detail=detail, path=paths.text(path), stamp=stamp, repaired=blob in healed)

    def _heal(self, db: sqlite3.Connection, damaged: set[str], sizes: set[int]) -> set[str]:
        """From any current file or description with the same bytes."""
        if any(map(self._repository.objects.find_packed, damaged)):
            housekeeping.pause_for_healing(self._repository)
        top = self._workspace.file(paths.ROOT)
        files = [
            self._workspace.file(description_path(entry.path))
            for entry in TreeAt(db).walk(paths.ROOT)
            if entry.description
        ]
        for folder, subfolders, names in os.walk(top):
            subfolders[:] = [name for name in subfolders if name != b".git"]
            found = (os.path.join(folder, name) for name in (*names, *subfolders))
            files += [file for file in found if (status := lstat_or_none(file)) and status.st_size in sizes]
        healed: set[str] = set()
        for file in files:
            with (
                suppress(Unreadable, Unsettled, FileNotFoundError),
                Batch(self._repository.objects, healing=True) as batch,
            ):
                if capture(file, os.lstat(file), Hasher()).oid in damaged - healed:
                    oid = capture(file, os.lstat(file), batch).oid
                    batch.flush()
                    healed |= {oid} if is_intact(self._repository, oid) else set()
        return healed

    def _tag_names(self) -> set[str]:
        listed = self._repository.git.run("for-each-ref", "--format=%(refname)", f"refs/tags/{TAG_PREFIX}")
        return {name for name in os.fsdecode(listed).splitlines() if Stamp.parse(name.rpartition("/")[2])}

    def _newest_tagged(self) -> str | None:
        for name in sorted(self._tag_names(), reverse=True):
            with suppress(Damaged):
                if (oid := self._repository.refs.read(name)) and self._trees.find(
                    self._reader.commit(oid).tree, paths.SETTINGS
                ):
                    return oid
        return None
