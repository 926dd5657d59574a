"""Parse URLs under `/dav/`, and the Destination and Depth headers."""

import os
import re
import unicodedata
from typing import NamedTuple
from urllib.parse import quote_from_bytes, unquote_to_bytes

from gitfedora.base.errors import InvalidInput, NotFound
from gitfedora.server.addresses import checked_path
from gitfedora.server.exchange import Exchange
from gitfedora.server.refusal import Refusal
from gitfedora.views.top import CURRENT

INFINITY = "infinity"


class Address(NamedTuple):
    """An `Address` holds the decoded names that follow `/dav/` in a URL."""

    names: tuple[bytes, ...] = ()

    @classmethod
    def parse(cls, raw: bytes) -> "Address":
        """Parse what follows `/dav/` in a URL, which is still percent-encoded."""
        names = [unquote_to_bytes(segment) for segment in raw.split(b"/") if segment]
        checked_path(names[:1])
        checked_path(names[1:])
        return cls(tuple(names))

    @classmethod
    def of(cls, path: bytes) -> "Address":
        """Return the address in `current/` of a path of the store."""
        return cls((CURRENT, *filter(None, path.split(b"/"))))

    @property
    def is_current(self) -> bool:
        return self.names[:1] == (CURRENT,)

    @property
    def path(self) -> bytes:
        """Return the path beneath the first name, such as `current`, as the client spells it."""
        return b"/".join(self.names[1:])

    def member(self, name: bytes) -> "Address":
        return Address((*self.names, name))

    def href(self, exchange: Exchange, *, is_folder: bool) -> str:
        path = quote_from_bytes(b"/".join((b"/dav", *self.names)), "/@")
        return exchange.front.prefix + path + ("/" if is_folder else "")


def address_in(exchange: Exchange, url: str) -> Address | None:
    """Return the address that a URL names, or None if the URL is not on this drive.

    A user's name in the URL is ignored, since some clients put one there.
    """
    own = exchange.own_path(re.sub(r"(?i)^(https?://)[^/@]*@", r"\1", url)) or b""
    return Address.parse(own[5:]) if (own + b"/").startswith(b"/dav/") else None


def composed_name(exchange: Exchange, name: bytes) -> bytes:
    """Return the spelling to try if nothing is called `name`: for macOS, the one with composed accents.

    macOS sends every accent apart from its letter, however the name was listed.
    """
    if name.isascii() or not (exchange.header("user-agent") or "").startswith(("WebDAVFS/", "WebDAVLib/")):
        return name
    return os.fsencode(unicodedata.normalize("NFC", os.fsdecode(name)))


def destination(exchange: Exchange) -> Address:
    """Return the address in the Destination header."""
    url = exchange.header("destination") or ""
    # A URL that was cut off at a bare # or ? would name another file.
    if not url or "#" in url or "?" in url:
        raise InvalidInput("Destination is missing, or has a bare # or ?", "Give a percent-encoded URL.")
    try:
        address = address_in(exchange, url)
    except NotFound as error:
        raise Refusal(403, "that name belongs to the store itself", "Choose another.") from error
    if address is None:
        hint = "Give a URL under /dav/current/. Behind a proxy, start the server with --base-url."
        raise Refusal(502, "the destination is not on this drive", hint)
    return address


def depth(exchange: Exchange, *allowed: str) -> str:
    """Return the Depth header, which defaults to infinity. Raise unless it is one of `allowed`."""
    given = (exchange.header("depth") or INFINITY).strip().lower()
    if given not in allowed:
        raise InvalidInput(f"{exchange.method} does not take that Depth", f"Use {' or '.join(allowed)}.")
    return given
