"""Remove versions from history. Their bytes stay in git until `compact`."""

import sqlite3
from collections.abc import Callable, Iterable

from gitfedora.base import paths
from gitfedora.base.errors import Conflict, InvalidInput, NotFound
from gitfedora.base.stamps import END_OF_TIME, Stamp
from gitfedora.history.commit_text import check_message
from gitfedora.history.entries import COLUMNS, IMPLIED, Entry
from gitfedora.history.lineage import START_OF_TIME, Lineage
from gitfedora.history.selection import When, Window, no_versions
from gitfedora.history.versions import Version, stamp_at, version_of
from gitfedora.operations.writing.recording import writing
from gitfedora.worktree.workspace import Workspace

Choice = Callable[[], list[Entry]]


def remove_versions(workspace: Workspace, action: str, choose: Choice, message: str, dry_run: bool) -> list[Version]:
    """Returns the chosen versions, newest first."""
    record = workspace.new_record(action, check_message(message))
    with workspace.timeline.reading() if dry_run else writing(workspace):
        entries = sorted(choose(), key=lambda entry: (-entry.position, entry.path))
        versions = [version_of(workspace.db, entry) for entry in entries]
        if entries and not dry_run:
            record.forgotten = [(entry.path, stamp_at(workspace.db, entry.position)) for entry in entries]
            workspace.timeline.append(record)
        return versions


def choose_to_forget(
    workspace: Workspace,
    path: bytes,
    at: When | None,
    since: When | None,
    until: When | None,
    everything: bool,
    force: bool,
) -> list[Entry]:
    """A folder's version is the versions that its members got at the same stamp, so these go with it."""
    if (at is not None) + (since is not None or until is not None) + everything != 1:
        raise InvalidInput("say which versions to forget", "Give --at, or --since and --until, or --all.")
    db, lineage = workspace.db, Lineage(workspace.db, path)
    if not lineage.entries(limit=1):
        raise no_versions(workspace.db, path)
    window = _one_version(workspace, lineage, at) if at is not None else _range(workspace, path, since, until)
    chosen: dict[tuple[bytes, int], Entry] = {}
    for span in lineage.spans:
        # With the whole history goes the deletion of each former name.
        last = min(window.last, span.last + (everything and span.last < END_OF_TIME))
        for entry in _rows_within(db, span.path, max(window.first, span.first), last):
            chosen[entry.path, entry.position] = entry
    if not chosen:
        raise NotFound(f"{paths.show(path)} has no version in that range", "`gitfedora log` lists its versions.")
    if not force:
        _protect_newest(db, lineage, chosen)
    _require_room_to_return(db, chosen)
    return [entry for entry in chosen.values() if not _goes_by_itself(db, entry, chosen)]


def _one_version(workspace: Workspace, lineage: Lineage, at: When) -> Window:
    window = workspace.selector.window(at, lineage.path)
    # A folder's versions `S` and `S_2` share a millisecond, and `S` must still name one of them.
    exact = lineage.entries(window.first, window.first) if Stamp.parse(str(at)) else []
    matches = exact or lineage.entries(*window, limit=2)
    name, when = paths.show(lineage.path), paths.show(str(at))
    if not matches:
        raise NotFound(f"{name} has no version made at {when}", "Give its stamp, as `gitfedora log` shows it.")
    if len(matches) > 1:
        raise Conflict(
            f"{name} has several versions at {when}", "Give one's stamp, or a range with --since and --until."
        )
    return Window(matches[0].position, matches[0].position)


def _range(workspace: Workspace, path: bytes, since: When | None, until: When | None) -> Window:
    first = START_OF_TIME if since is None else workspace.selector.window(since, path).first
    window = Window(first, workspace.selector.end(until, path))
    if window.first > window.last:
        raise InvalidInput("the range ends before it starts", "Swap --since and --until.")
    return window


def _rows_within(db: sqlite3.Connection, path: bytes, first: int, last: int) -> Iterable[Entry]:
    query = f"SELECT {COLUMNS} FROM versions v WHERE (path = ? OR (path > ? AND path < ?)) AND position BETWEEN ? AND ?"
    rows = db.execute(query, (path, *paths.beneath(path), first, last)).fetchall()
    return (entry for entry in map(Entry._make, rows) if not paths.is_setting(entry.path))


def _protect_newest(db: sqlite3.Connection, lineage: Lineage, chosen: dict[tuple[bytes, int], Entry]) -> None:
    own = lineage.entries(limit=1)[0]
    at_risk = [own.path] if (own.path, own.position) in chosen else []
    for (path, position), entry in chosen.items():
        later = "SELECT 1 FROM versions WHERE path = ? AND position > ?"
        if not entry.flags & IMPLIED and path != own.path and not db.execute(later, (path, position)).fetchone():
            at_risk.append(path)
    if at_risk:
        others = f" and of {len(at_risk) - 1} more" if len(at_risk) > 1 else ""
        raise Conflict(
            f"that includes the newest version of {paths.show(at_risk[0])}{others}",
            "Add --force to forget it all the same.",
        )


def _require_room_to_return(db: sqlite3.Connection, chosen: dict[tuple[bytes, int], Entry]) -> None:
    """Forgetting a deletion lets the version before it last longer, which it cannot do beneath a file."""

    def surviving(path: bytes, condition: str, *bounds: int) -> Entry | None:
        rows = db.execute(f"SELECT {COLUMNS} FROM versions v WHERE path = ? AND {condition}", (path, *bounds))
        return next((entry for entry in map(Entry._make, rows) if (path, entry.position) not in chosen), None)

    for (path, position), entry in chosen.items():
        before = None if entry.exists else surviving(path, "position < ? ORDER BY position DESC", position)
        if not before or not before.exists:
            continue
        after = surviving(path, "position > ? ORDER BY position", position)
        end = after.position if after else END_OF_TIME
        for folder in paths.ancestors(path):
            if folder and surviving(folder, "oid != '' AND position >= ? AND position < ?", position, end):
                raise Conflict(
                    f"{paths.show(path)} would come back at a time when {paths.show(folder)} is a file",
                    f"Forget the earlier versions of {paths.show(path)} along with its deletion.",
                )


def _goes_by_itself(db: sqlite3.Connection, entry: Entry, chosen: dict[tuple[bytes, int], Entry]) -> bool:
    """An unlabelled, implied version of a folder goes with the last version beneath it."""
    if not entry.flags & IMPLIED:
        return False
    low, high = paths.beneath(entry.path)
    labelled = db.execute("SELECT 1 FROM labels WHERE path = ? AND position = ?", (entry.path, entry.position))
    members = db.execute(
        "SELECT path FROM versions INDEXED BY versions_by_position WHERE position = ? AND path > ? AND path < ?",
        (entry.position, low, high),
    )
    return not labelled.fetchone() and any((path, entry.position) in chosen for (path,) in members)
