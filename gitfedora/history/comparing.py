"""Compare two indexes, and an index with the tree at the timeline's tip."""

import sqlite3
from collections.abc import Iterator
from itertools import zip_longest

from gitfedora.base import paths
from gitfedora.git import trees
from gitfedora.history.entries import DESCRIPTIONS
from gitfedora.history.sequence import last_record
from gitfedora.history.tree import TreeAt

# What users can ask of history, commit ids aside. Each stops at record number `?1`.
_ANSWERS = {
    "versions": "SELECT * FROM versions WHERE ?1 ORDER BY path, position",
    "attributes": "SELECT * FROM extras WHERE ?1 ORDER BY path, position",
    "stamps": "SELECT position, stamp, seq, action, author, message FROM moments WHERE ?1 ORDER BY position",
    "labels": "SELECT * FROM labels WHERE ?1 ORDER BY path, key",
    "renames": "SELECT * FROM moves WHERE ?1 ORDER BY path, position",
    "paths": "SELECT path, parent FROM paths WHERE ?1 ORDER BY path",
    "audit trail": "SELECT * FROM events WHERE seq <= ?1 ORDER BY id",
    "records": "SELECT seq, action, time, author, message FROM records WHERE seq <= ?1 ORDER BY seq",
}
_CACHED = {
    "commits": "SELECT commit_id, tree FROM records WHERE ?1 ORDER BY seq",
    "tagged commits": "SELECT commit_id FROM moments WHERE ?1 ORDER BY position",
}


def disagreements(ours: sqlite3.Connection, theirs: sqlite3.Connection, *, commits: bool) -> list[str]:
    """What differs. Without `commits`, their ids may differ and `theirs` may go on with records of no effect."""
    last = ours.execute("SELECT max(seq) FROM records").fetchone()
    return [
        topic
        for topic, query in (_ANSWERS | _CACHED if commits else _ANSWERS).items()
        if any(left != right for left, right in zip_longest(ours.execute(query, last), theirs.execute(query, last)))
    ]


def index_faults(index: sqlite3.Connection, fresh: sqlite3.Connection) -> list[str]:
    """What is wrong with `index`, by one that has just been built."""
    try:
        faults = disagreements(index, fresh, commits=True)
        return faults if index.execute("PRAGMA quick_check").fetchone() == ("ok",) else [*faults, "file"]
    except sqlite3.DatabaseError:
        return ["file"]


def misplaced_at_tip(db: sqlite3.Connection, tree_reader: trees.Trees) -> Iterator[bytes]:
    """Files for which the tip's tree does not hold the newest surviving version."""
    expected = {entry.path: entry.oid for entry in TreeAt(db).walk(paths.ROOT, settings=True) if entry.oid}
    for path, _, node in tree_reader.differences(trees.EMPTY_TREE, last_record(db)[1]):
        is_file = node and node[0] not in (trees.FOLDER, trees.SUBMODULE) and not paths.is_within(path, DESCRIPTIONS)
        if node and is_file and expected.pop(path, None) != node[1].hex():
            yield path
    yield from expected
