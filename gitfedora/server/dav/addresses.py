"""What a URL under `/dav/` names, and the headers that say how far a request reaches."""

import os
import re
import unicodedata
from typing import NamedTuple
from urllib.parse import quote_from_bytes, unquote_to_bytes

from gitfedora.base.errors import InvalidInput, NotFound
from gitfedora.server.addresses import checked_path
from gitfedora.server.exchange import Exchange
from gitfedora.server.refusal import Refusal
from gitfedora.views.nodes import CURRENT

INFINITY = "infinity"


class Address(NamedTuple):
    names: tuple[bytes, ...] = ()

    @classmethod
    def parse(cls, raw: bytes) -> "Address":
        """`raw` is what follows `/dav/`, still percent-encoded."""
        names = [unquote_to_bytes(segment) for segment in raw.split(b"/") if segment]
        checked_path(names[:1])
        checked_path(names[1:])
        return cls(tuple(names))

    @classmethod
    def of(cls, path: bytes) -> "Address":
        return cls((CURRENT, *filter(None, path.split(b"/"))))

    @property
    def is_current(self) -> bool:
        return self.names[:1] == (CURRENT,)

    @property
    def path(self) -> bytes:
        """Beneath its first name, and as the client spells it."""
        return b"/".join(self.names[1:])

    def member(self, name: bytes) -> "Address":
        return Address((*self.names, name))

    def href(self, exchange: Exchange, *, is_folder: bool) -> str:
        path = quote_from_bytes(b"/".join((b"/dav", *self.names)), "/@")
        return exchange.front.prefix + path + ("/" if is_folder else "")


def address_in(exchange: Exchange, url: str) -> Address | None:
    """None for a URL that is not on this drive. Some clients put the user's name in it."""
    own = exchange.own_path(re.sub(r"(?i)^(https?://)[^/@]*@", r"\1", url)) or b""
    return Address.parse(own[5:]) if (own + b"/").startswith(b"/dav/") else None


def composed(exchange: Exchange, name: bytes) -> bytes:
    """What `name` stands for if nothing has it. macOS sends every accent apart from its letter, whatever was listed."""
    if name.isascii() or not (exchange.header("user-agent") or "").startswith(("WebDAVFS/", "WebDAVLib/")):
        return name
    return os.fsencode(unicodedata.normalize("NFC", os.fsdecode(name)))


def destination(exchange: Exchange) -> Address:
    url = exchange.header("destination") or ""
    # Cut off there, it would name another file.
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
    given = (exchange.header("depth") or INFINITY).strip().lower()
    if given not in allowed:
        raise InvalidInput(f"{exchange.method} does not take that Depth", f"Use {' or '.join(allowed)}.")
    return given
