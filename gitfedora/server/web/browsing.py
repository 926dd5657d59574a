"""What the page of a file or folder shows: one state of it, among its versions."""

import codecs
import re
from datetime import datetime
from functools import cached_property
from itertools import islice
from typing import NamedTuple

from gitfedora.base import paths
from gitfedora.base.errors import InvalidInput
from gitfedora.base.stamps import from_ms
from gitfedora.interface import POLICIES, Difference, Entry, Version
from gitfedora.rdf import ntriples
from gitfedora.server.exchange import Exchange
from gitfedora.server.states import State, find_present, require_present
from gitfedora.server.webac import CONTROL, WRITE

VERSIONS_SHOWN = 60
MEMBERS_SHOWN = 500
DIFFERENCES_SHOWN = 100
PREVIEW_BYTES = 200_000
_IMAGES = ("image/png", "image/jpeg", "image/gif", "image/webp", "image/svg+xml", "image/avif", "image/bmp")
_NOTICES = {
    "versioned": "A version was made.",
    "unchanged": "Nothing has changed since the newest version. Give a label to mark this state.",
    "reverted": "Reverted. The state before is kept as a version.",
    "forgotten": "The version was deleted. Its bytes stay in git until the store is compacted.",
    "purged": "The versions were deleted. Their bytes stay in git until the store is compacted.",
    "policy": "The policy was changed.",
}


class Listed(NamedTuple):
    number: int  # Counted from the oldest, which is 0.
    version: Version
    properties: list[tuple[str, str]]


class Browsing:
    policies = POLICIES

    def __init__(self, exchange: Exchange, path: bytes, version: Entry | None) -> None:
        self._exchange, self._store, self.path = exchange, exchange.store, path
        self._entries = exchange.access.history(path).entries()[::-1]
        self.present = find_present(exchange, path) if self._entries else require_present(exchange, path)
        self.total = len(self._entries)
        self.number = self._chosen_number(version)
        entry = None if self.number == self.total else self._entries[self.number]
        self.version = exchange.access.version_of(entry) if entry else None
        self.state = self.present if not entry else State(exchange, path, entry) if entry.exists else None
        last = self.present.entry if self.present else exchange.access.history(path).newest()
        self.is_folder = bool(last and last.is_folder)
        self.name = paths.show(paths.name(path) or exchange.store.root.name)
        self.may_write = exchange.access.may(path, WRITE)
        self.may_control = self.may_write and exchange.access.may(path, CONTROL)
        self.is_unwatched = self._store.is_writable and not self._store.is_watched
        self.notice = _NOTICES.get(exchange.parameter("done") or "")
        self.undo = exchange.parameter("undo")
        self.compared = exchange.parameter("from"), exchange.parameter("to")
        self.at = self.version.stamp if self.version else None

    @property
    def crumbs(self) -> list[bytes]:
        return list(paths.ancestors(self.path))[::-1]

    @property
    def policy(self) -> str:
        return self._exchange.store.policy(self.path)

    @cached_property
    def listed(self) -> list[Listed]:
        """The versions around the chosen one, oldest first."""
        access = self._exchange.access
        first = max(min(self.number - VERSIONS_SHOWN // 2, self.total - VERSIONS_SHOWN), 0)
        return [
            Listed(number, access.version_of(entry), self.properties(State(self._exchange, self.path, entry)))
            for number, entry in enumerate(self._entries[first : first + VERSIONS_SHOWN], first)
        ]

    @property
    def last_stop(self) -> int:
        """Where the slider ends: at the present, if the newest version is among those listed."""
        last = self.listed[-1].number if self.listed else -1
        return self.total if last == self.total - 1 else last

    @cached_property
    def first_member(self) -> int:
        return _number(self._exchange.parameter("start") or "0")

    @cached_property
    def members(self) -> list[Entry]:
        ordered = sorted(
            self.state.members if self.state else (), key=lambda entry: (not entry.is_folder, entry.path.lower())
        )
        return ordered[self.first_member : self.first_member + MEMBERS_SHOWN]

    @property
    def former_members(self) -> list[Entry]:
        """Deleted by now, and so to be found nowhere else on the page."""
        if not self.state or not self.is_folder or self.version:
            return []
        members = self._store.tree().members(self.path, deleted=True)
        return self._exchange.access.readable(entry for entry in members if not entry.exists)[:MEMBERS_SHOWN]

    @property
    def content_url(self) -> str:
        base = f"{self._exchange.front.prefix}/rest/"
        return ntriples.iri_of(self.path, base) + (f"/fcr:versions/{self.at}" if self.at else "")

    @property
    def is_image(self) -> bool:
        return self.state is not None and self.state.media_type.partition(";")[0] in _IMAGES

    @cached_property
    def text(self) -> str | None:
        """The start of the file, if it is text."""
        if not self.state:
            return None
        with self.state.open() as stream:
            data = stream.read(PREVIEW_BYTES)
        is_utf16 = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        return None if b"\0" in data and not is_utf16 else data.decode("utf-16" if is_utf16 else "utf-8-sig", "replace")

    @property
    def is_cut(self) -> bool:
        return self.state is not None and self.state.entry.size > PREVIEW_BYTES

    @cached_property
    def differences(self) -> list[Difference]:
        """One more than is shown, if there are more."""
        start, end = self.compared
        end = None if end == "present" else end
        readable = self._exchange.access.differences(self.path, start, end, self._store.diff(self.path, start, end))
        return list(islice(readable, DIFFERENCES_SHOWN + 1))

    def properties(self, state: State) -> list[tuple[str, str]]:
        """Each triple's property, by its last word, and its value."""
        triples = ntriples.split(state.description)[:100]
        return [(re.split("[/#]", predicate[1:-1])[-1], ntriples.value_of(value)) for _, predicate, value in triples]

    def modified(self, entry: Entry) -> datetime:
        return from_ms(entry.mtime_ns // 10**6)

    def _chosen_number(self, version: Entry | None) -> int:
        """`total` stands for the present."""
        number, at = self._exchange.parameter("n"), self._exchange.parameter("at")
        if number is not None:
            return min(_number(number), self.total)
        if version is None and at is None:
            return self.total
        position = version.position if version else self._exchange.store.selector.end(at, self.path)
        return max(sum(entry.position <= position for entry in self._entries) - 1, 0)


def _number(text: str) -> int:
    if not (text.isascii() and text.isdigit() and len(text) < 12):
        raise InvalidInput(f"'{paths.show(text[:20])}' is not a number", "Go back and choose again.")
    return int(text)
