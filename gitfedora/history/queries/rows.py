"""Look up surviving versions by name, whatever the resource was called before or since."""

from collections.abc import Iterator

from gitfedora.base import paths
from gitfedora.base.stamps import END_OF_TIME
from gitfedora.history.format.entries import COLUMNS, Entry
from gitfedora.history.index.connection import Db

# This sorts blobs in the order of recording: by record number, position and path, and then 1 for a description.
Place = tuple[int, int, bytes, int]


def within(db: Db, path: bytes, first: int = -END_OF_TIME, last: int = END_OF_TIME) -> Iterator[Entry]:
    """Yield the versions of `path` and of all beneath it, settings too, by path and then by time."""
    condition = "(path = ? OR (path > ? AND path < ?)) AND position BETWEEN ? AND ? ORDER BY path, position"
    return _select(db, condition, path, *paths.beneath(path), first, last)


def before(db: Db, path: bytes, position: int) -> Iterator[Entry]:
    """Yield the versions of `path` before `position`, newest first."""
    return _select(db, "path = ? AND position < ? ORDER BY position DESC", path, position)


def after(db: Db, path: bytes, position: int) -> Iterator[Entry]:
    """Yield the versions of `path` after `position`, oldest first."""
    return _select(db, "path = ? AND position > ? ORDER BY position", path, position)


def next_position(db: Db, path: bytes, position: int) -> int | None:
    query = "SELECT min(position) FROM versions WHERE path = ? AND position > ?"
    found: int | None = db.execute(query, (path, position)).fetchone()[0]
    return found


def files_between(db: Db, path: bytes, first: int = -END_OF_TIME, end: int = END_OF_TIME) -> Iterator[Entry]:
    """Yield the versions in which `path` is a file or symlink, from `first` to just before `end`."""
    return _select(db, "path = ? AND oid != '' AND position >= ? AND position < ?", path, first, end)


def made_at(db: Db, path: bytes, position: int) -> Entry | None:
    return next(_select(db, "path = ? AND position = ?", path, position), None)


def with_bytes(db: Db, path: bytes, oid: str) -> Entry | None:
    """Return the newest version of `path` that holds the blob `oid`."""
    return next(_select(db, "path = ? AND oid = ? ORDER BY position DESC LIMIT 1", path, oid), None)


def blobs_at(db: Db, position: int) -> set[str]:
    """Return the blobs of the versions that were made at `position`."""
    return {oid for (oid,) in db.execute("SELECT oid FROM versions WHERE position = ?", (position,))}


def was_ever_folder(db: Db, path: bytes) -> bool:
    return any(_select(db, "path = ? AND mode AND oid = '' LIMIT 1", path))


def changed_beneath(db: Db, folder: bytes, position: int) -> list[bytes]:
    query = "SELECT path FROM versions INDEXED BY versions_by_position WHERE position = ? AND path > ? AND path < ?"
    return [path for (path,) in db.execute(query, (position, *paths.beneath(folder)))]


def standing_deletions(db: Db, folder: bytes) -> list[tuple[bytes, int]]:
    """Return the path and position of each deletion beneath `folder` that no later version follows."""
    query = "SELECT path, max(position), mode FROM versions WHERE path > ? AND path < ? GROUP BY path"
    return [(path, position) for path, position, mode in db.execute(query, paths.beneath(folder)) if not mode]


def members_ever(db: Db, folder: bytes) -> list[bytes]:
    return [path for (path,) in db.execute("SELECT path FROM paths WHERE parent = ?", (folder,))]


def folders_ever(db: Db, folder: bytes) -> list[bytes]:
    """Return the members of `folder` that have ever had members of their own."""
    query = "SELECT path FROM paths p WHERE parent = ? AND EXISTS (SELECT 1 FROM paths WHERE parent = p.path)"
    return [path for (path,) in db.execute(query, (folder,))]


def is_amended(db: Db, folder: bytes) -> bool:
    """Return whether a version beneath `folder` has been backdated or forgotten."""
    return bool(db.execute("SELECT 1 FROM paths WHERE path = ? AND amended", (folder,)).fetchone())


def has_more_paths(db: Db, folder: bytes, than: int) -> bool:
    """Return whether more paths than that have ever been beneath `folder`."""
    query = "SELECT 1 FROM paths WHERE path > ? AND path < ? LIMIT 1 OFFSET ?"
    return bool(db.execute(query, (*paths.beneath(folder), than)).fetchone())


def ever_linked(db: Db) -> list[bytes]:
    """Return the paths that have been one of several hard links to a file."""
    return [path for (path,) in db.execute("SELECT DISTINCT path FROM extras WHERE instr(words, ' link=')")]


def has_posix_acls(db: Db) -> bool:
    return bool(db.execute("SELECT 1 FROM extras WHERE instr(words, ' xattr=system.posix_acl_') LIMIT 1").fetchone())


def store_version(db: Db, first: int, last: int, *, newest: bool) -> int | None:
    """Return the position of the oldest or newest version of the whole store from `first` to `last`."""
    query = f"SELECT {'max' if newest else 'min'}(position) FROM versions WHERE path = x'' AND position BETWEEN ? AND ?"
    position: int | None = db.execute(query, (first, last)).fetchone()[0]
    return position


def count_files(db: Db) -> int:
    """Count the versions of files and symlinks, settings aside."""
    query = "SELECT count(*) FROM versions WHERE oid != '' AND NOT (path > ? AND path < ?)"
    return int(db.execute(query, paths.beneath(paths.SETTINGS)).fetchone()[0])


def surviving_blobs(db: Db) -> dict[str, int]:
    """Map each blob that a surviving version holds to its size, or to 0 where the index has none."""
    query = "SELECT description, 0 FROM versions UNION SELECT oid, size FROM versions"
    return {oid: size for oid, size in db.execute(query) if oid}


def each_surviving_blob(db: Db, after: int = 0) -> Iterator[tuple[Place, str, int]]:
    """Yield the place, id and size of each surviving version's blobs, in the records `after` that number.

    A blob comes once for each version that holds it. Its size is 0 where the index has none.
    """
    query = """
        SELECT m.seq, m.position, path, oid, size, description
        FROM moments m CROSS JOIN versions INDEXED BY versions_by_position USING (position)
        WHERE m.seq > ? AND (oid != '' OR description != '') ORDER BY m.seq, m.position, path"""
    for seq, position, path, oid, size, description in db.execute(query, (after,)):
        if oid:
            yield (seq, position, path, 0), oid, size
        if description:
            yield (seq, position, path, 1), description, 0


def describing(db: Db, term: str) -> Iterator[tuple[str, str]]:
    """Yield each description that has the Dublin Core term, with its value."""
    return db.execute("SELECT description, value FROM terms WHERE name = ?", (term,))


def _select(db: Db, condition: str, *arguments: bytes | int | str) -> Iterator[Entry]:
    return map(Entry._make, db.execute(f"SELECT {COLUMNS} FROM versions v WHERE {condition}", arguments))


def every_path(db: Db) -> list[bytes]:
    """Return the paths that have a surviving version."""
    return [path for (path,) in db.execute("SELECT DISTINCT path FROM versions")]
