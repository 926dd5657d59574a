"""Choose the versions that a retention rule lets go."""

from dataclasses import dataclass
from datetime import UTC, timedelta
from itertools import groupby, pairwise

from gitfedora.base import paths
from gitfedora.base.stamps import Stamp, from_ms
from gitfedora.history import rows
from gitfedora.history.entries import Entry
from gitfedora.history.labels import is_served
from gitfedora.history.lineage import Lineage
from gitfedora.history.selection import no_versions
from gitfedora.worktree.workspace import Workspace


@dataclass(frozen=True, kw_only=True)
class Retention:
    """Up to what age every version is kept, and the last of each hour, day and month. None is for ever."""

    all: timedelta | None = timedelta(days=1)
    hourly: timedelta | None = timedelta(days=7)
    daily: timedelta | None = timedelta(days=90)
    monthly: timedelta | None = None


def choose_to_thin(workspace: Workspace, path: bytes, keep: Retention) -> list[Entry]:
    """Kept whatever the rule: a file's newest content, what a label shows, renames, deletions and folders."""
    db, now_ms = workspace.db, workspace.now_ms()
    if path and not Lineage(db, path).oldest():
        raise no_versions(workspace.db, path)
    chosen = []
    for name, group in groupby(rows.within(db, path), key=lambda entry: entry.path):
        entries = [] if paths.is_setting(name) else list(group)
        newest_content = max((entry.position for entry in entries if entry.oid), default=None)
        for entry, following in pairwise(entries):
            if not entry.oid or entry.action == "rename" or entry.position == newest_content:
                continue
            ms, next_ms = Stamp.from_key(entry.position).ms, Stamp.from_key(following.position).ms
            if not _rule_keeps(workspace, keep, now_ms, ms, next_ms) and not is_served(db, entry, following.position):
                chosen.append(entry)
    return chosen


def _rule_keeps(workspace: Workspace, keep: Retention, now_ms: int, ms: int, next_ms: int) -> bool:
    def covers(limit: timedelta | None) -> bool:
        return limit is None or timedelta(milliseconds=now_ms - ms) < limit

    if covers(keep.all):
        return True
    # Local periods, so that `@2026-12-18` still shows how that day ended.
    made, replaced = (from_ms(at).astimezone(workspace.zone if at > 0 else UTC).timetuple() for at in (ms, next_ms))
    periods = ((keep.hourly, 4), (keep.daily, 3), (keep.monthly, 2))
    return any(covers(limit) and made[:fields] != replaced[:fields] for limit, fields in periods)
