"""Start the server."""

import socket
from collections.abc import Callable, Collection
from contextlib import suppress
from pathlib import Path

import uvicorn

from gitfedora.base.errors import InvalidInput, StorageError
from gitfedora.base.paths import show
from gitfedora.server.app import Application
from gitfedora.server.gate import Site, is_loopback
from gitfedora.server.users import Users


def plan_site(root: Path, host: str, read_only: bool, users: Users, host_names: Collection[str]) -> Site:
    """A name given with --allow-host means a proxy, and so other machines, even on loopback."""
    is_local, has_users = is_loopback(host) and not host_names, bool(users.all())
    if not (is_local or has_users or read_only):
        raise InvalidInput(
            "other machines could change this store, and it has no users",
            "Add one with `gitfedora user add NAME`, or make it public with --read-only.",
        )
    names = {*host_names, *([] if is_loopback(host) else [host, socket.gethostname()])}
    return Site(root, read_only, is_local, users if has_users else None, frozenset(map(str.lower, names)))


def run_server(site: Site, host: str, port: int, tls: tuple[str, str] | None, on_ready: Callable[[str], None]) -> None:
    """Returns on Ctrl-C. Port 0 takes any free port."""
    application = Application(site)
    certificate, key = tls or (None, None)
    config = uvicorn.Config(
        application,
        interface="asgi3",
        lifespan="off",
        ws="none",
        log_level="warning",
        server_header=False,
        timeout_graceful_shutdown=10,
        ssl_certfile=certificate,
        ssl_keyfile=key,
    )
    config.load()
    try:
        listener = socket.create_server(
            (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET, backlog=512
        )
    except OSError as error:
        raise StorageError(
            f"cannot listen on {show(host)} port {port}: {error.strerror}", "Choose another --port or --host."
        ) from error
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    server = uvicorn.Server(config)
    application.is_stopping = lambda: server.should_exit
    on_ready(f"{'https' if tls else 'http'}://{f'[{host}]' if ':' in host else host}:{listener.getsockname()[1]}/rest/")
    with listener, suppress(KeyboardInterrupt):
        server.run([listener])
