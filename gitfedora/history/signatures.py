"""The stat cache: which blob a file had when stat(2) last gave a certain signature for it."""

from collections.abc import Iterable

from gitfedora.base import paths
from gitfedora.history.index import Db


def seen(db: Db, path: bytes, *, beneath: bool = False) -> dict[bytes, tuple[str, str]]:
    """The signature and the blob, by path."""
    query, bounds = "SELECT * FROM seen WHERE path = ?", [path]
    if beneath:
        query, bounds = query + " OR (path > ? AND path < ?)", [path, *paths.beneath(path)]
    return {name: (signature, oid) for name, signature, oid in db.execute(query, bounds)}


def remember(db: Db, rows: Iterable[tuple[bytes, str, str]]) -> None:
    values = ((bytearray(path), signature, oid) for path, signature, oid in rows)
    db.executemany("INSERT OR REPLACE INTO seen VALUES (?, ?, ?)", values)


def drop(db: Db, names: Iterable[bytes]) -> None:
    db.executemany("DELETE FROM seen WHERE path = ?", ((name,) for name in names))
