"""Choose the versions that a retention rule lets go."""

from collections.abc import Iterator
from datetime import UTC, timedelta
from functools import cache, partial
from itertools import groupby
from typing import NamedTuple

from gitfedora.base import paths
from gitfedora.base.stamps import Stamp, from_ms
from gitfedora.history import rows
from gitfedora.history.entries import Entry
from gitfedora.history.index import Db
from gitfedora.history.labels import is_served
from gitfedora.history.lineage import Lineage
from gitfedora.history.selection import no_versions
from gitfedora.history.versions import renamed_from_at, renamed_to
from gitfedora.worktree.limits import Retention
from gitfedora.worktree.workspace import Workspace

# A version that is less than this part of the one before may be an accident.
_SHRANK_SHARPLY = 1 / 2


class Dispensable(NamedTuple):
    entry: Entry
    following: Entry

    @property
    def is_part_of_rename(self) -> bool:
        return self.entry.action == "rename" or not self.following.exists


def choose_to_thin(workspace: Workspace, path: bytes, keep: Retention) -> list[Entry]:
    if path and not Lineage(workspace.db, path).oldest():
        raise no_versions(workspace.db, path)
    now_ms = workspace.now_ms()
    return [item.entry for item in dispensable(workspace.db, path) if rule_lets_go(workspace, keep, now_ms, item)]


def dispensable(db: Db, path: bytes) -> Iterator[Dispensable]:
    """Never a file's newest content, what a label shows, or the last good version before a loss."""
    blobs_at = cache(partial(rows.blobs_at, db))
    for name, group in groupby(rows.within(db, path), key=lambda entry: entry.path):
        entries = [] if paths.is_setting(name) else list(group)
        for before, entry, following in zip([None, *entries], entries, entries[1:], strict=False):
            # A file that was moved over another one lives on there, though that counts as no rename.
            has_moved = entry.size and not following.exists and entry.oid in blobs_at(following.position)
            if not entry.oid or (_is_loss(db, entry, following) and not has_moved):
                continue
            # The shrunken version stays too, or the next thinning would not know of the loss.
            if (before and before.oid and _is_loss(db, before, entry)) or _shrank_in_rename(db, entry):
                continue
            if not is_served(db, entry, following.position):
                yield Dispensable(entry, following)


def rule_lets_go(workspace: Workspace, keep: Retention, now_ms: int, item: Dispensable) -> bool:
    ms, next_ms = (Stamp.from_key(entry.position).ms for entry in item)

    def covers(limit: timedelta | None) -> bool:
        return limit is None or timedelta(milliseconds=now_ms - ms) < limit

    if item.is_part_of_rename or covers(keep.all):
        return False
    # Local periods, so that `@2026-12-18` still shows how that day ended.
    made, replaced = (from_ms(at).astimezone(workspace.zone if at > 0 else UTC).timetuple() for at in (ms, next_ms))
    periods = ((keep.hourly, 4), (keep.daily, 3), (keep.monthly, 2))
    return not any(covers(limit) and made[:fields] != replaced[:fields] for limit, fields in periods)


def _shrank_in_rename(db: Db, entry: Entry) -> bool:
    source = renamed_from_at(db, entry) if entry.action == "rename" else None
    before = next(rows.before(db, source, entry.position), None) if source else None
    return bool(before and entry.size < before.size * _SHRANK_SHARPLY)


def _is_loss(db: Db, entry: Entry, following: Entry) -> bool:
    """Whether the file was deleted, emptied or shrank sharply just after `entry`."""
    after: Entry | None = following
    if not following.exists and (name := renamed_to(db, following)):
        after = next(rows.after(db, name, following.position - 1), None)
    return not after or not after.oid or after.size < entry.size * _SHRANK_SHARPLY
