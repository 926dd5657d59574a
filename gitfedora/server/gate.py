"""Who may talk to the server at all: the checks on Host, Origin and credentials."""

import base64
import binascii
import ipaddress
import re
from dataclasses import dataclass
from pathlib import Path

from starlette.requests import Request

from gitfedora.interface import Reader
from gitfedora.server.refusal import Refusal
from gitfedora.server.users import User, Users
from gitfedora.server.webac import EVERY_MODE, READ, Access, challenge

SAFE_METHODS = ("GET", "HEAD", "OPTIONS")
_HOST = re.compile(r"(\[[0-9a-f:.]+\]|[a-z0-9._-]+)(?::\d{1,5})?")


@dataclass(frozen=True)
class Site:
    root: Path
    read_only: bool
    is_local: bool  # Only this machine can reach it.
    users: Users | None
    host_names: frozenset[str]


def is_loopback(host: str) -> bool:
    address = _ip_address(host)
    return address.is_loopback if address else host == "localhost"


def check_request(site: Site, request: Request) -> None:
    """A web page can point a name of its own at this machine, or post here from its own origin. Refuse both."""
    host = request.headers.get("host", "").lower()
    match = _HOST.fullmatch(host)
    name = match[1].strip("[]") if match else ""
    if not (is_loopback(name) or name in site.host_names or (_ip_address(name) and not site.is_local)):
        raise Refusal(403, "this server does not answer to that host name", "Start it with --allow-host NAME.")
    origin = request.headers.get("origin")
    is_foreign = origin is not None and origin.lower() not in (f"http://{host}", f"https://{host}")
    is_cross_site = request.headers.get("sec-fetch-site") in ("cross-site", "same-site")
    if is_foreign or (is_cross_site and request.method not in SAFE_METHODS):
        raise Refusal(403, "requests from other sites are refused", "Use this server's own page, or a client program.")
    if site.read_only and request.method not in SAFE_METHODS:
        raise Refusal(
            405,
            "this server is read-only",
            "Make the change where the store is kept.",
            {"Allow": ", ".join(SAFE_METHODS)},
        )


def identify(site: Site, request: Request) -> User | None:
    scheme, _, credentials = request.headers.get("authorization", "").partition(" ")
    if not site.users or not scheme:
        return None
    try:
        name, _, password = base64.b64decode(credentials, validate=True).partition(b":")
    except (ValueError, binascii.Error):
        raise challenge() from None
    user = site.users.authenticate(name.decode("latin-1"), password) if scheme.lower() == "basic" else None
    if not user:
        raise challenge()
    return user


def access_for(site: Site, store: Reader, user: User | None) -> Access:
    if site.users:
        return Access(store, user, EVERY_MODE if user else (), enforced=True)
    # A public server with no users still keeps back what an ACL does not give to everyone.
    return Access(store, None, [READ], enforced=not site.is_local)


def _ip_address(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(host)
    except ValueError:
        return None
