"""Look up what changed in a period, such as a day. A new description or an unchanged snapshot is no change here."""

from collections.abc import Iterator
from typing import NamedTuple

from gitfedora.base import paths
from gitfedora.base.actions import Action
from gitfedora.history.format.entries import COLUMNS, IMPLIED, Entry
from gitfedora.history.index.connection import Db

_IS_CHANGE = f"NOT c.flags & {IMPLIED} AND c.action NOT IN ('{Action.SNAPSHOT}', '{Action.DESCRIBE}')"
_IN_PERIOD = "SELECT 1 FROM versions c WHERE c.path = p.path AND c.position BETWEEN :first AND :last"
_KEEPS_ITS_NAME = (
    "NOT EXISTS (SELECT 1 FROM moves WHERE source = p.path AND position > v.position AND position <= :last)"
)
_LAST_STATE = f"""
    SELECT {COLUMNS}, {{extra}} FROM paths p CROSS JOIN versions v ON v.path = p.path AND v.position =
        (SELECT max(position) FROM versions WHERE path = p.path AND position <= :last AND {{kind}})
    WHERE p.{{column}} = :path"""


class Stretch(NamedTuple):
    """A `Stretch` has the first and last position of a period."""

    first: int
    last: int


def change_within(db: Db, stretch: Stretch, *, newest: bool) -> int | None:
    """Return the position of the oldest or newest change in `stretch`, to anything but settings."""
    query = f"""
        SELECT position FROM versions c INDEXED BY versions_by_position WHERE position BETWEEN ? AND ?
            AND path != x'' AND path != ? AND NOT (path > ? AND path < ?) AND {_IS_CHANGE}
        ORDER BY position {"DESC" if newest else "ASC"} LIMIT 1"""
    found = db.execute(query, (*stretch, paths.SETTINGS, *paths.beneath(paths.SETTINGS))).fetchone()
    return found[0] if found else None


def changed_files(db: Db, path: bytes, stretch: Stretch, *, members: bool) -> Iterator[Entry]:
    """Yield the last state in `stretch` of the file `path`, or of the files among its `members`, if they changed then.

    A deleted file comes as it last was. A renamed one comes only under its new name.
    """
    was_gone_before = "SELECT 1 FROM versions WHERE path = p.path AND position > v.position AND position < :first"
    condition = f"EXISTS ({_IN_PERIOD} AND {_IS_CHANGE}) AND NOT EXISTS ({was_gone_before}) AND {_KEEPS_ITS_NAME}"
    return (entry for entry, _ in _last_states(db, path, stretch, members, "oid != ''", "0", condition))


def changed_folders(db: Db, path: bytes, stretch: Stretch, *, members: bool) -> Iterator[Entry]:
    """Yield the last state of the folder `path`, or of those among its `members`, if anything changed in or of it."""
    # A change makes a version of each folder above it, unless that has been forgotten since.
    condition = f"(p.amended OR EXISTS ({_IN_PERIOD}))"
    is_itself_changed = f"EXISTS ({_IN_PERIOD} AND {_IS_CHANGE} AND c.mode != 0 AND c.oid = '') AND {_KEEPS_ITS_NAME}"
    found = _last_states(db, path, stretch, members, "mode != 0 AND oid = ''", is_itself_changed, condition)
    return (entry for entry, is_changed in found if is_changed or _has_changed_member(db, entry.path, stretch))


def _has_changed_member(db: Db, folder: bytes, stretch: Stretch) -> bool:
    return any(any(find(db, folder, stretch, members=True)) for find in (changed_files, changed_folders))


def _last_states(
    db: Db, path: bytes, stretch: Stretch, members: bool, kind: str, extra: str, condition: str
) -> Iterator[tuple[Entry, int]]:
    """Yield each path's last version of that `kind` by the end of `stretch`, with the value of `extra`."""
    query = _LAST_STATE.format(extra=extra, kind=kind, column="parent" if members else "path")
    for *fields, value in db.execute(f"{query} AND {condition}", {"path": path, **stretch._asdict()}):
        if not paths.is_setting(fields[0]):
            yield Entry._make(fields), value
