"""Look up files that were deleted and have not come back. A file that was renamed is not among them."""

from collections.abc import Iterator
from typing import NamedTuple

from gitfedora.base import paths
from gitfedora.base.stamps import END_OF_TIME
from gitfedora.history.format.entries import COLUMNS, Entry
from gitfedora.history.index.connection import Db

_LAST_VERSIONS = f"""
    SELECT {COLUMNS}, d.position FROM paths p
    CROSS JOIN versions d ON d.path = p.path AND d.position =
        (SELECT max(position) FROM versions WHERE path = p.path AND position <= ?1)
    CROSS JOIN versions v ON v.path = p.path AND v.position =
        (SELECT max(position) FROM versions WHERE path = p.path AND position < d.position AND mode != 0)
    WHERE d.mode = 0
        AND NOT EXISTS (SELECT 1 FROM moves WHERE source = p.path AND position > v.position AND position <= ?1)"""


class Deletion(NamedTuple):
    """A `Deletion` has a file's last version, and the position at which the file was deleted."""

    last: Entry
    position: int


def deleted_beneath(db: Db, folder: bytes, view: int = END_OF_TIME, *, folders: bool = False) -> Iterator[Deletion]:
    """Yield the files beneath `folder` that stood deleted at position `view`, sorted by path.

    With `folders`, yield those too.
    """
    return _select(db, "p.path > ?2 AND p.path < ?3", folders, view, *paths.beneath(folder))


def deletion_of(db: Db, path: bytes, *, folders: bool = False) -> Deletion | None:
    return next(_select(db, "p.path = ?2", folders, END_OF_TIME, path), None)


def deleted_files(db: Db, path: bytes, *, members: bool) -> Iterator[Deletion]:
    """Yield the file `path` if it stands deleted, or those among its `members` that do."""
    return _select(db, "p.parent = ?2" if members else "p.path = ?2", False, END_OF_TIME, path)


def newest_deletion_beneath(db: Db, folder: bytes) -> int | None:
    """Return the position at which the last of the files that stand deleted beneath `folder` went."""
    if paths.is_setting(folder):
        return None
    # The inner query's limit keeps it apart, so only as many deletions are checked as it takes to find one.
    query = """
        SELECT d.position FROM (
            SELECT path, position FROM versions WHERE path > ? AND path < ? AND mode = 0 ORDER BY position DESC LIMIT -1
        ) d CROSS JOIN versions v ON v.path = d.path AND v.position =
            (SELECT max(position) FROM versions WHERE path = d.path AND mode != 0)
        WHERE v.position < d.position AND v.oid != ''
            AND NOT EXISTS (SELECT 1 FROM moves WHERE source = d.path AND position > v.position)
        LIMIT 1"""
    return next((position for (position,) in db.execute(query, paths.beneath(folder))), None)


def _select(db: Db, condition: str, folders: bool, *arguments: int | bytes) -> Iterator[Deletion]:
    if not folders:
        condition += " AND v.oid != ''"
    for *fields, position in db.execute(f"{_LAST_VERSIONS} AND {condition} ORDER BY p.path", arguments):
        if not paths.is_setting(fields[0]):
            yield Deletion(Entry._make(fields), position)
