"""Write the timeline again, commit for commit, without the bytes of forgotten versions."""

import sqlite3
from collections.abc import Iterator
from dataclasses import dataclass, field

from gitfedora.base.progress import track
from gitfedora.base.stamps import Stamp
from gitfedora.git.batch import Batch
from gitfedora.git.commits import Commit
from gitfedora.git.filtering import CommitFilter
from gitfedora.git.trees import Trees
from gitfedora.history.building import CommitBuilder
from gitfedora.history.entries import ERASED, IMPLIED, Entry
from gitfedora.history.index import Index
from gitfedora.history.record import Record
from gitfedora.history.rows import surviving_blobs
from gitfedora.history.sequence import all_commits, last_record
from gitfedora.history.timeline import Timeline


@dataclass
class Forgotten:
    """What has been forgotten or replaced, and is not erased yet."""

    versions: list[tuple[bytes, Stamp]] = field(default_factory=list)
    blobs: set[str] = field(default_factory=set)  # Those that no surviving version holds.
    first_commit: str | None = None  # The oldest that has to be written again.


def find_forgotten(timeline: Timeline) -> Forgotten:
    found = Forgotten()
    for seq, record, _ in _records(timeline):
        for stamp, entry in _erase_forgotten(timeline.db, seq, record):
            found.first_commit = found.first_commit or record.commit
            found.blobs |= {entry.oid, entry.description}
            if not entry.flags & IMPLIED:
                found.versions.append((entry.path, stamp))
    found.blobs -= {"", *surviving_blobs(timeline.db)}
    return found


def rewrite(timeline: Timeline, batch: Batch, doomed: set[str], closing_record: Record) -> bool:
    """Write a timeline that ends in `closing_record`. Returns False, with no such record, if it would be the same."""
    rewritten: dict[str, str] = {}
    shallow = timeline.repository.shallow_commits()
    side_histories = CommitFilter(batch, doomed, rewritten, shallow)
    with Index.scratch() as db:
        builder = CommitBuilder(db, Trees(batch.read), batch)
        for seq, record, commit in _records(timeline):
            old = record.commit
            others = () if record.backdated or old in shallow else commit.parents[1:]
            joined = tuple(map(side_histories.copy, others))
            is_on_old_chain = seq == 1 or last_record(db)[0] == commit.parents[0]
            if _erase_forgotten(timeline.db, seq, record) or joined != others or not is_on_old_chain:
                builder.append(record, joined)
            else:
                timeline.enter(db, record, commit)
            rewritten[old] = record.commit
        if last_record(db)[0] == timeline.tip:
            return False
        builder.append(closing_record)
    return True


def _records(timeline: Timeline) -> Iterator[tuple[int, Record, Commit]]:
    """Read from git, not from the index, which no longer knows forgotten versions."""
    with Index.scratch() as db:
        for seq, oid in enumerate(track(all_commits(timeline.db), "Compacting"), 1):
            record, commit = timeline.reader.record(oid, db)
            timeline.enter(db, record, commit)
            yield seq, record, commit


def _erase_forgotten(db: sqlite3.Connection, seq: int, record: Record) -> list[tuple[Stamp, Entry]]:
    """Mark the record's entries that `db` no longer has, and return them as they were."""
    erased = []
    for part in (record, *record.backdated):
        query = "SELECT path FROM moments JOIN versions USING (position) WHERE stamp = ? AND seq = ?"
        surviving = {path for (path,) in db.execute(query, (part.stamp.key, seq))} if part.stamp else set()
        for at, entry in enumerate(part.entries):
            if part.stamp and entry.path not in surviving and not entry.flags & ERASED:
                erased.append((part.stamp, entry))
                part.entries[at] = Entry(entry.path, entry.action, flags=entry.flags | ERASED)
    return erased
