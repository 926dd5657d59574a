"""The audit trail: who did what, when and why. It is derived from the timeline, so nothing is missed."""

import os
import time
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime

from gitfedora.base import paths
from gitfedora.base.errors import InvalidInput, storage_errors
from gitfedora.base.stamps import Stamp, from_ms
from gitfedora.history.lineage import Lineage
from gitfedora.history.selection import no_versions
from gitfedora.worktree.workspace import Workspace

_PAGE = 1000
_FOLLOW_INTERVAL = 0.1


@dataclass(frozen=True, kw_only=True)
class Event:
    cursor: str
    """Names this event for good: in every clone, and after `compact`."""
    datetime: datetime
    """When it was done. For a backdated version that is not the version's time."""
    action: str
    """A version's action, or `label`, `unlabel`, `forget`, `replace`, `restore`, `policy`, `acl` or `compact`."""
    path: str
    stamp: str | None
    """The version that it made, labelled or removed."""
    detail: str
    """The label, the policy, the former name, or what was restored."""
    author: str
    message: str
    operation: str
    """What made the commit, such as `snapshot`, `auto`, `put` or `thin`."""
    commit: str


def audit(workspace: Workspace, path: bytes) -> list[Event]:
    """Newest first, for the resource under all its names and for everything beneath it."""
    with workspace.timeline.reading() as db:
        names = {span.path for span in Lineage(db, path).spans}
        condition = "path = ? OR (path > ? AND path < ?)"
        found = {
            event.cursor: event for name in names for event in _select(workspace, condition, name, *paths.beneath(name))
        }
    if path and not found and not workspace.lstat(path):
        raise no_versions(workspace.db, path)
    return sorted(found.values(), key=lambda event: -int(event.cursor))


def events(workspace: Workspace, after: str | None, follow: bool) -> Iterator[Event]:
    """Oldest first. The cursor is checked at once."""
    return _stream(workspace, event_number(workspace, after or "0"), follow)


def event_number(workspace: Workspace, after: str | None) -> int:
    """The number of the event with this cursor or id; without one, of the newest event."""
    with workspace.timeline.reading() as db:
        (newest,) = db.execute("SELECT coalesce(max(id), 0) FROM events").fetchone()
    cursor = str(newest if after is None else after).rpartition(":")[2]
    if not (cursor.isascii() and cursor.isdigit() and len(cursor) < 19 and int(cursor) <= newest):
        raise InvalidInput(
            f"'{paths.show(str(after))}' is not the cursor of an event here", "Give an earlier event's cursor."
        )
    return int(cursor)


def page_after(workspace: Workspace, last: int) -> list[Event]:
    with storage_errors(), workspace.timeline.reading():
        return _select(workspace, "id > ? AND id <= ?", last, last + _PAGE)


def _stream(workspace: Workspace, last: int, follow: bool) -> Iterator[Event]:
    while True:
        page = page_after(workspace, last)
        yield from page
        if page:
            last = int(page[-1].cursor)
        elif follow:
            time.sleep(_FOLLOW_INTERVAL)
        else:
            return


def _select(workspace: Workspace, condition: str, *arguments: bytes | int) -> list[Event]:
    rows = workspace.db.execute(
        "SELECT id, time, kind, path, stamp, detail, coalesce(e.author, r.author), coalesce(e.message, r.message),"
        f" action, commit_id FROM events e JOIN records r USING (seq) WHERE {condition} ORDER BY id",
        arguments,
    )
    return [
        Event(
            cursor=str(number),
            datetime=from_ms(time_ms),
            action=kind,
            path=paths.text(path),
            stamp=None if key is None else str(Stamp.from_key(key)),
            detail=os.fsdecode(detail),
            author=author,
            message=message,
            operation=operation,
            commit=commit,
        )
        for number, time_ms, kind, path, key, detail, author, message, operation, commit in rows
    ]
