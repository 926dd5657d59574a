"""The timeline: branch `mementos`, with its index kept up to date.

Writers hold `write.lock` throughout, and SQLite's write lock from applying a record until the branch
has moved. Readers take neither, unless they find the index behind the branch and catch it up.
"""

import sqlite3
import stat
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext

from gitfedora.base import locks
from gitfedora.base.errors import Damaged, StorageError
from gitfedora.base.progress import track
from gitfedora.git.abandoned import remove_abandoned_locks
from gitfedora.git.batch import Batch, remove_leftovers
from gitfedora.git.commits import Commit
from gitfedora.git.repository import Repository
from gitfedora.git.trees import Trees
from gitfedora.history.building import CommitBuilder, last_record
from gitfedora.history.git_tags import label_tags, last_signature, refs_signature
from gitfedora.history.index import Index, clear, is_corruption
from gitfedora.history.reading import RecordReader
from gitfedora.history.record import Record
from gitfedora.history.replay import apply_record, seal_record
from gitfedora.history.tags import sync_tags

BRANCH = "refs/heads/mementos"


def find_tip(repository: Repository) -> str | None:
    """A fresh clone has the timeline only as a remote's branch."""
    if tip := repository.refs.read(BRANCH):
        return tip
    remotes = sorted(map(str, repository.libgit2.remotes.names()), key=lambda name: name != "origin")
    return next(filter(None, (repository.refs.read(f"refs/remotes/{name}/mementos") for name in remotes)), None)


class Timeline:
    def __init__(self, repository: Repository, *, of_head: bool = False) -> None:
        """With `of_head`, the repository is no store: HEAD's first parents stand in for the branch."""
        self.repository, self.is_of_head = repository, of_head
        self.trees = Trees(repository.objects.read)
        self.reader = RecordReader(repository, self.trees)
        self.index = Index(repository.private_dir / "index.sqlite")

    @property
    def db(self) -> sqlite3.Connection:
        return self.index.db

    @property
    def tip(self) -> str | None:
        return last_record(self.db)[0]

    def branch_tip(self) -> str | None:
        """Where git says that the timeline ends. The index may be behind it."""
        return self.repository.refs.read("HEAD") if self.is_of_head else find_tip(self.repository)

    def refresh(self) -> None:
        """Bring the index up to the branch. Costs one small read when it is there already."""
        if self.db.in_transaction:
            return
        self.index.reopen_if_replaced()
        with self._discarding_corrupt_index(retry=True):
            self._catch_up()

    @contextmanager
    def reading(self) -> Iterator[sqlite3.Connection]:
        """One consistent view of the index."""
        self.refresh()
        with self._discarding_corrupt_index(), self.index.transaction(write=False) as db:
            yield db

    @contextmanager
    def writing(self) -> Iterator[bool]:
        """Hold the writers' lock. Yields False if an enclosing block holds it already."""
        if self.repository.writers_lock is not None:
            yield False
            return
        with self.locked():
            self.refresh()
            with self._discarding_corrupt_index():
                yield True
                self.sync_tags()

    @contextmanager
    def locked(self) -> Iterator[None]:
        """The writers' lock alone, for a timeline that may be too damaged to read."""
        self.repository.private_dir.mkdir(mode=0o700, exist_ok=True)
        with locks.holding(self.repository.private_dir / "write.lock") as lock:
            self.repository.writers_lock = lock
            try:
                if self.index.is_in_memory:
                    self.index.reopen()
                remove_leftovers(self.repository.objects)
                self.repository.refs.release(BRANCH)
                remove_abandoned_locks(self.repository.git_dir, self.repository.private_dir)
                yield
            finally:
                self.repository.writers_lock = None

    def append(self, record: Record, batch: Batch | None = None, joined: tuple[str, ...] = ()) -> None:
        """Commit `record`, whose blobs are in `batch`. It is durable when this returns."""
        assert self.repository.writers_lock is not None
        if any(entry.exists and not entry.mode & stat.S_IROTH for entry in record.all_entries()):
            self.repository.close_objects_to_others()
        owned = nullcontext(batch) if batch else Batch(self.repository.objects)
        with owned as objects, self.index.transaction(write=True) as db:
            previous = self.tip
            CommitBuilder(db, self.trees, objects).append(record, joined)
            objects.flush()
            self.move_branch(previous, record.commit)
        self.sync_tags()

    def adopt(self, commit: str) -> None:
        """Move the branch to commits made elsewhere, provided that they can be read."""
        with self.index.transaction(write=True):
            previous = self.tip
            self.replay_to(commit)
            self.move_branch(previous, commit)
        self.sync_tags()

    def move_branch(self, expected: str | None, new: str) -> None:
        refs = self.repository.refs
        refs.swap(BRANCH, expected if refs.read(BRANCH) else None, new)

    def sync_tags(self) -> None:
        if self.db.execute("SELECT 1 FROM tags_due").fetchone():
            with self.index.transaction(write=True) as db:
                sync_tags(self.repository, db)

    def replay_to(self, tip: str | None, db: sqlite3.Connection | None = None) -> None:
        """Enter the commits up to `tip` that the index lacks; all of them, if it has strayed from them."""
        db = db or self.db
        reached, _ = last_record(db)
        missing = self.commits_after(reached, tip)
        if reached != tip and (not missing or self.reader.commit(missing[0]).parents[:1] != (reached,)):
            clear(db)
        for oid in track(missing, "Reading history"):
            self.enter(db, *self.reader.record(oid, db))

    def commits_after(self, start: str | None, tip: str | None) -> list[str]:
        """The first-parent chain up to `tip`, oldest first. All of it, if `start` is not on it."""
        shallow, commits = self.repository.shallow_commits(), []
        while tip and tip != start:
            commits.append(tip)
            tip = None if tip in shallow else next(iter(self.reader.commit(tip).parents), None)
        return commits[::-1]

    def enter(self, db: sqlite3.Connection, record: Record, commit: Commit) -> None:
        seal_record(db, apply_record(db, record), record, commit.tree, self.repository.objects.read)

    def close(self) -> None:
        self.db.close()
        self.repository.close()

    def _catch_up_with_head(self) -> None:
        head, seen = self.branch_tip(), refs_signature(self.repository)
        if (head, seen) != (self.tip, last_signature(self.db)):
            with self.index.transaction(write=True) as db:
                if last_signature(db).partition(" ")[0] != seen.partition(" ")[0]:
                    clear(db)  # A shallow clone has been deepened.
                self.replay_to(head)
                label_tags(self.repository, db, seen)

    def _catch_up(self) -> None:
        if self.is_of_head:
            self._catch_up_with_head()
        elif find_tip(self.repository) != self.tip:
            with self.index.transaction(write=True):
                # Read again: a writer may have finished while we waited for the index.
                if not (tip := find_tip(self.repository)) and self.tip:
                    raise Damaged("the branch mementos, which holds the history, is missing")
                self.replay_to(tip)

    @contextmanager
    def _discarding_corrupt_index(self, *, retry: bool = False) -> Iterator[None]:
        try:
            yield
        except sqlite3.DatabaseError as error:
            if not is_corruption(error):
                raise
            self.index.discard()
            self._catch_up()
            if not retry:
                raise StorageError("the index was damaged, and has been rebuilt", "Try again.") from error
