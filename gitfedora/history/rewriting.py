"""Write the timeline again, commit for commit, without the bytes of forgotten versions."""

import sqlite3
from collections.abc import Iterator

from gitfedora.base.progress import track
from gitfedora.git.batch import Batch
from gitfedora.git.commits import Commit
from gitfedora.git.filtering import CommitFilter
from gitfedora.git.trees import Trees
from gitfedora.history.building import CommitBuilder, last_record
from gitfedora.history.entries import ERASED, IMPLIED, Entry
from gitfedora.history.index import Index
from gitfedora.history.record import Record
from gitfedora.history.timeline import Timeline


def forgotten_blobs(timeline: Timeline) -> tuple[set[str], int]:
    """The blobs that only forgotten versions hold, and how many such versions have yet to be erased."""
    blobs: set[str] = set()
    count = 0
    for seq, record, _ in _records(timeline):
        for entry in _erase_forgotten(timeline.db, seq, record):
            blobs |= {entry.oid, entry.description}
            count += not entry.flags & IMPLIED
    return blobs - surviving_blobs(timeline.db) - {""}, count


def surviving_blobs(db: sqlite3.Connection) -> set[str]:
    return {oid for (oid,) in db.execute("SELECT oid FROM versions UNION SELECT description FROM versions") if oid}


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
    commits = timeline.db.execute("SELECT seq, commit_id FROM records ORDER BY seq").fetchall()
    with Index.scratch() as db:
        for seq, oid in track(commits, "Compacting"):
            record, commit = timeline.reader.record(oid, db)
            timeline.enter(db, record, commit)
            yield seq, record, commit


def _erase_forgotten(db: sqlite3.Connection, seq: int, record: Record) -> list[Entry]:
    """Mark the record's entries that `db` no longer has, and return them as they were."""
    erased = []
    for part in (record, *record.backdated):
        query = "SELECT path FROM moments JOIN versions USING (position) WHERE stamp = ? AND seq = ?"
        surviving = {path for (path,) in db.execute(query, (part.stamp.key, seq))} if part.stamp else set()
        for at, entry in enumerate(part.entries):
            if entry.path not in surviving and not entry.flags & ERASED:
                erased.append(entry)
                part.entries[at] = Entry(entry.path, entry.action, flags=entry.flags | ERASED)
    return erased
