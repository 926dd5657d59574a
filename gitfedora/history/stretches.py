"""How long each version of a file lasted, under the name that it had."""

from collections.abc import Iterator
from typing import NamedTuple

from gitfedora.base import paths
from gitfedora.base.stamps import END_OF_TIME
from gitfedora.history.index import Db
from gitfedora.history.lineage import Lineage


class Stretch(NamedTuple):
    path: bytes
    first: int
    end: int  # The position of the name's next version, or the end of time.
    oid: str
    size: int


def stretches_of(db: Db, path: bytes) -> Iterator[Stretch]:
    return _select(db, "path = ?", path)


def stretches_within(db: Db, scope: bytes) -> Iterator[Stretch]:
    """Of `scope`, of all beneath it, and of what those were called before they came there. Settings are left out."""
    low, high = paths.beneath(scope)
    yield from stretches_of(db, scope)
    yield from _select(
        db, "path > ? AND path < ? AND NOT (path > ? AND path < ?)", low, high, *paths.beneath(paths.SETTINGS)
    )
    query = "SELECT DISTINCT path FROM moves WHERE path = ? OR (path > ? AND path < ?)"
    arrived = [path for (path,) in db.execute(query, (scope, low, high))] if scope else []
    for span in {span for path in arrived for span in Lineage(db, path).spans}:
        if not paths.is_within(span.path, scope):
            yield from (item for item in stretches_of(db, span.path) if span.first <= item.first <= span.last)


def _select(db: Db, condition: str, *arguments: bytes) -> Iterator[Stretch]:
    query = f"SELECT path, position, oid, size FROM versions WHERE {condition} ORDER BY path, position"
    path, position, oid, size = b"", 0, "", 0
    for row in db.execute(query, arguments):
        if oid:
            yield Stretch(path, position, row[1] if row[0] == path else END_OF_TIME, oid, size)
        path, position, oid, size = row
    if oid:
        yield Stretch(path, position, END_OF_TIME, oid, size)
