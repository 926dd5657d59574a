"""Find, make, revert to and remove versions, with the rights that each needs. The API and the page share these."""

import re

from gitfedora.base import paths
from gitfedora.base.errors import Conflict, Deleted, InvalidInput, NotFound
from gitfedora.base.stamps import Stamp, first_key, last_key
from gitfedora.interface import Entry, Lineage, Version
from gitfedora.interface.editor import Editor
from gitfedora.server.addresses import Address
from gitfedora.server.exchange import Exchange
from gitfedora.server.states import State
from gitfedora.server.webac import WRITE


def is_label(name: str) -> bool:
    return not re.fullmatch(r"\d{14}", name, re.ASCII) and not Stamp.parse(name)


def find_memento(exchange: Exchange, address: Address) -> Entry:
    """Exactly that second's last version, that stamp's or that label's. There is no nearest match."""
    store, name = exchange.store, address.memento
    lineage = store.lineage(address.path)
    if is_label(name):
        label = store.serving_label(address.path, name)
        found = lineage.at(label.position) if label else None
    elif stamp := Stamp.parse(name):
        found = _last_stamped(exchange, lineage, stamp.key, stamp.key)
    else:
        period = exchange.store.selector.period(name)
        assert period
        found = last_in_second(exchange, address.path, period.first_ms)
    if not found:
        raise NotFound(
            f"{paths.show(address.path)} has no memento '{paths.show(name[:80])}'", "fcr:versions lists them."
        )
    return found


def last_in_second(exchange: Exchange, path: bytes, ms: int) -> Entry | None:
    start = ms - ms % 1000
    return _last_stamped(exchange, exchange.store.lineage(path), first_key(start), last_key(start + 999))


def version_present(exchange: Exchange, editor: Editor, path: bytes, label: str | None = None) -> Version:
    """Of the resource alone or, with a label, of all beneath it too."""
    store = exchange.store
    if label is not None:
        editor.snapshot(path, "", label)
    else:
        editor.snapshot_alone(path, always=last_in_second(exchange, path, store.now_ms()) is None)
    newest = store.lineage(path).at()
    assert newest
    return store.version_of(newest)


def revert(exchange: Exchange, editor: Editor, address: Address, entry: Entry) -> Version | None:
    """Returns the version that undoes it. As any change made here, the result follows the policy."""
    store, path = exchange.store, address.path
    exchange.access.require(path, WRITE)
    if not entry.exists:
        raise Deleted("that version is a deletion", "Choose the one before it.")
    if address.is_metadata:
        editor.describe(path, lambda _: State(exchange, path, entry).description)
        return None
    past = [member.path for member in store.tree(entry.position).walk(entry.path)]
    restored = [paths.rebase(name, entry.path, path) for name in past]
    present = store.present_paths(path)
    if not entry.is_folder and len(paths.name(path)) <= 251:
        present += store.present_paths(path + b"-wal")  # A database's log goes with it.
    exchange.access.require_all({*past, *restored, *present}, WRITE)
    result = editor.revert(path, str(store.stamp_at(entry.position)))
    if result.incomplete:
        raise Conflict(
            "the revert is incomplete: files that no version holds are in the way", "Move them, and revert again."
        )
    return result.undo


def forget(exchange: Exchange, editor: Editor, path: bytes, entry: Entry | None) -> None:
    """One version or, with None, the whole history."""
    exchange.access.require(path, WRITE)
    stamp = str(exchange.store.stamp_at(entry.position)) if entry else None
    editor.forget(path, stamp, lambda losing: exchange.access.require_all(losing, WRITE))


def require_not_newest(exchange: Exchange, path: bytes, entry: Entry) -> None:
    if exchange.store.lineage(path).entries(limit=1)[0].position == entry.position:
        raise InvalidInput("the newest version cannot be deleted by its label", "Delete it by its own memento URL.")


def _last_stamped(exchange: Exchange, lineage: Lineage, first: int, last: int) -> Entry | None:
    positions = exchange.store.positions_stamped(first, last)
    return next((entry for position in positions for entry in lineage.entries(position, position)), None)
