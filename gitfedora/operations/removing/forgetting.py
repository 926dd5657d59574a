"""Remove versions from history. Their bytes stay in git until `compact`."""

from collections.abc import Iterable, Iterator

from gitfedora.base import paths
from gitfedora.base.errors import Conflict, InvalidInput, NotFound
from gitfedora.base.stamps import END_OF_TIME, Stamp
from gitfedora.history import rows
from gitfedora.history.commit_text import check_message
from gitfedora.history.entries import IMPLIED, Entry
from gitfedora.history.index import Db
from gitfedora.history.labels import is_labelled
from gitfedora.history.lineage import START_OF_TIME, Lineage, later_names
from gitfedora.history.selection import When, Window, no_versions
from gitfedora.history.tree import TreeAt
from gitfedora.history.versions import Version, stamp_at, version_of
from gitfedora.worktree.workspace import Workspace
from gitfedora.worktree.writer import Writer

Chosen = dict[tuple[bytes, int], Entry]


def list_chosen(db: Db, chosen: Iterable[Entry]) -> list[Version]:
    """The plan, as users see it."""
    return [version_of(db, entry) for entry in _newest_first(chosen)]


def remove_versions(writer: Writer, action: str, chosen: list[Entry], message: str) -> list[Version]:
    record, versions = writer.workspace.new_record(action, check_message(message)), list_chosen(writer.db, chosen)
    if chosen:
        record.forgotten = [(entry.path, stamp_at(writer.db, entry.position)) for entry in _newest_first(chosen)]
        writer.append(record)
    return versions


def _newest_first(entries: Iterable[Entry]) -> list[Entry]:
    return sorted(entries, key=lambda entry: (-entry.position, entry.path))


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
    if [at is not None, since is not None or until is not None, everything].count(True) != 1:
        raise InvalidInput("say which versions to forget", "Give --at, or --since and --until, or --all.")
    db, lineage = workspace.db, Lineage(workspace.db, path)
    if not lineage.entries(limit=1):
        raise no_versions(workspace.db, path)
    window = _one_version(workspace, lineage, at) if at is not None else _range(workspace, path, since, until)
    chosen = {(entry.path, entry.position): entry for entry in _under_each_name(db, lineage, window, everything)}
    if everything:
        chosen |= {(entry.path, entry.position): entry for entry in _from_dissolved_folders(db, chosen)}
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


def _under_each_name(db: Db, lineage: Lineage, window: Window, everything: bool) -> Iterator[Entry]:
    """But not of a file that left a folder before that got its present name, and lives on elsewhere."""
    for span in lineage.spans:
        is_former = span.last < END_OF_TIME
        # With the whole history goes the deletion of each former name.
        last = min(window.last, span.last + 1 if everything and is_former else span.last)
        found = rows.within(db, span.path, max(window.first, span.first), last)
        entries = [entry for entry in found if not paths.is_setting(entry.path)]
        strangers = {entry.path for entry in entries if is_former and _went_elsewhere(db, entry, lineage)}
        spared = {name for path in strangers for name in (path, *paths.ancestors(path))}
        yield from (entry for entry in entries if entry.path not in spared)


def _went_elsewhere(db: Db, entry: Entry, lineage: Lineage) -> bool:
    names = later_names(db, entry.path, entry.position) if entry.oid else []
    if not names or any(paths.is_within(name, lineage.path) for name in names):
        return False
    return not any(paths.is_within(names[-1], span.path) for span in lineage.spans)


def _from_dissolved_folders(db: Db, chosen: Chosen) -> Iterator[Entry]:
    """The past of members that came from a folder as it was shared out, so that no folder has that one's history."""
    for entry in [entry for entry in chosen.values() if entry.oid and entry.action == "rename"]:
        for span in Lineage(db, entry.path).spans:
            if span.last + 1 == entry.position and not TreeAt(db, entry.position).find(paths.parent(span.path)):
                yield from rows.within(db, span.path, span.first, entry.position)


def _protect_newest(db: Db, lineage: Lineage, chosen: Chosen) -> None:
    own = lineage.entries(limit=1)[0]
    at_risk = [own.path] if (own.path, own.position) in chosen else []
    for (path, position), entry in chosen.items():
        if not entry.flags & IMPLIED and path != own.path and not any(rows.after(db, path, position)):
            at_risk.append(path)
    if at_risk:
        others = f" and of {len(at_risk) - 1} more" if len(at_risk) > 1 else ""
        raise Conflict(
            f"that includes the newest version of {paths.show(at_risk[0])}{others}",
            "Add --force to forget it all the same.",
        )


def _require_room_to_return(db: Db, chosen: Chosen) -> None:
    """Forgetting a deletion lets the version before it last longer, which it cannot do beneath a file."""

    def surviving(entries: Iterable[Entry]) -> Entry | None:
        return next((entry for entry in entries if (entry.path, entry.position) not in chosen), None)

    for (path, position), entry in chosen.items():
        before = None if entry.exists else surviving(rows.before(db, path, position))
        if not before or not before.exists:
            continue
        after = surviving(rows.after(db, path, position))
        end = after.position if after else END_OF_TIME
        for folder in paths.ancestors(path):
            if folder and surviving(rows.files_between(db, folder, position, end)):
                raise Conflict(
                    f"{paths.show(path)} would come back at a time when {paths.show(folder)} is a file",
                    f"Forget the earlier versions of {paths.show(path)} along with its deletion.",
                )


def _goes_by_itself(db: Db, entry: Entry, chosen: Chosen) -> bool:
    """An unlabelled, implied version of a folder goes with the last version beneath it."""
    if not entry.flags & IMPLIED:
        return False
    members = rows.changed_beneath(db, entry.path, entry.position)
    return not is_labelled(db, entry) and any((path, entry.position) in chosen for path in members)
