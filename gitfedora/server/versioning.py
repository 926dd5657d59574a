"""Find, make, revert to and remove versions, with the rights that each needs. The API and the page share these."""

import re
from collections.abc import Iterable
from functools import partial

from gitfedora.base import paths
from gitfedora.base.errors import Conflict, Deleted, InvalidInput, NotFound
from gitfedora.base.stamps import Stamp, first_key, last_key
from gitfedora.history.entries import Entry
from gitfedora.history.labels import serving_label
from gitfedora.history.lineage import Lineage
from gitfedora.history.tree import TreeAt
from gitfedora.history.versions import Version, stamp_at, version_of
from gitfedora.operations.editing.describing import change_description
from gitfedora.operations.editing.restore import restore
from gitfedora.operations.editing.snapshot import snapshot
from gitfedora.operations.editing.structuring import present_paths
from gitfedora.operations.removing.forgetting import choose_to_forget, remove_versions
from gitfedora.operations.writing.recording import Request, new_version, record_changes, writing
from gitfedora.server.addresses import Address
from gitfedora.server.exchange import Exchange
from gitfedora.server.states import State
from gitfedora.server.webac import WRITE


def is_label(name: str) -> bool:
    return not re.fullmatch(r"\d{14}", name, re.ASCII) and not Stamp.parse(name)


def find_memento(exchange: Exchange, address: Address) -> Entry:
    """Exactly that second's last version, that stamp's or that label's. There is no nearest match."""
    db, name = exchange.workspace.db, address.memento
    lineage = Lineage(db, address.path)
    if is_label(name):
        label = serving_label(db, address.path, name)
        found = lineage.at(label.position) if label else None
    elif stamp := Stamp.parse(name):
        found = _last_stamped(exchange, lineage, stamp.key, stamp.key)
    else:
        period = exchange.workspace.selector.period(name)
        assert period
        found = last_in_second(exchange, address.path, period.first_ms)
    if not found:
        raise NotFound(
            f"{paths.show(address.path)} has no memento '{paths.show(name[:80])}'", "fcr:versions lists them."
        )
    return found


def last_in_second(exchange: Exchange, path: bytes, ms: int) -> Entry | None:
    start = ms - ms % 1000
    return _last_stamped(exchange, Lineage(exchange.workspace.db, path), first_key(start), last_key(start + 999))


def version_present(exchange: Exchange, path: bytes, label: str | None = None, message: str = "") -> Version:
    """Of the resource alone or, with a label, of all beneath it too."""
    workspace = exchange.workspace
    with writing(workspace):
        if label is not None:
            snapshot(workspace, [path], message, label, only=False)
        else:
            is_fresh = last_in_second(exchange, path, workspace.now_ms()) is not None
            record = workspace.new_record("snapshot", message)
            changes = record_changes(workspace, record, Request(alone=[path], named=[path], always=not is_fresh))
            if not new_version(workspace, record, path) and (not is_fresh or changes.skipped or changes.unsettled):
                reason = changes.skipped.get(path, "it keeps changing, or its policy is off")
                raise Conflict(f"{paths.show(path)} cannot be recorded: {reason}", "Remove the cause and try again.")
        newest = Lineage(workspace.db, path).at()
        assert newest
        return version_of(workspace.db, newest)


def revert(exchange: Exchange, address: Address, entry: Entry) -> Version | None:
    """Returns the version that undoes it. As any change made here, the result follows the policy."""
    workspace, path = exchange.workspace, address.path
    exchange.access.require(path, WRITE)
    if not entry.exists:
        raise Deleted("that version is a deletion", "Choose the one before it.")
    with writing(workspace):
        if address.is_metadata:
            change_description(workspace, path, lambda _: State(exchange, path, entry).description, "")
            return None
        past = [member.path for member in TreeAt(workspace.db, entry.position).walk(entry.path)]
        restored = [paths.rebase(name, entry.path, path) for name in past]
        exchange.access.require_all({*past, *restored, *present_paths(workspace, path)}, WRITE)
        result = restore(workspace, path, str(stamp_at(workspace.db, entry.position)), None, False, "")
        record_changes(workspace, workspace.new_record("revert"), Request(scopes=[path], automatic=True))
    if result.incomplete:
        raise Conflict(
            "the revert is incomplete: files that no version holds are in the way", "Move them, and revert again."
        )
    return result.undo


def forget(exchange: Exchange, path: bytes, entry: Entry | None) -> None:
    """One version or, with None, the whole history."""
    workspace = exchange.workspace
    exchange.access.require(path, WRITE)
    at = str(stamp_at(workspace.db, entry.position)) if entry else None
    choose = partial(choose_to_forget, workspace, path, at, None, None, entry is None, True)
    remove_versions(workspace, "forget", lambda: _permitted(exchange, choose()), "", dry_run=False)


def require_not_newest(exchange: Exchange, path: bytes, entry: Entry) -> None:
    if Lineage(exchange.workspace.db, path).entries(limit=1)[0].position == entry.position:
        raise InvalidInput("the newest version cannot be deleted by its label", "Delete it by its own memento URL.")


def _permitted(exchange: Exchange, entries: Iterable[Entry]) -> list[Entry]:
    entries = list(entries)
    exchange.access.require_all({entry.path for entry in entries}, WRITE)
    return entries


def _last_stamped(exchange: Exchange, lineage: Lineage, first: int, last: int) -> Entry | None:
    query = "SELECT position FROM moments WHERE stamp BETWEEN ? AND ? ORDER BY position DESC"
    positions = exchange.workspace.db.execute(query, (first, last)).fetchall()
    return next((entry for (position,) in positions for entry in lineage.entries(position, position)), None)
