"""The application: the one place where requests are checked and routed, and errors become statuses."""

import logging
import queue
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import UTC
from typing import TypeVar

import anyio.to_thread
from starlette.requests import ClientDisconnect, Request
from starlette.responses import RedirectResponse, Response
from starlette.types import Receive, Scope, Send

from gitfedora.base.errors import Conflict, Deleted, GitfedoraError, InvalidInput, NotFound, storage_errors
from gitfedora.base.paths import show
from gitfedora.interface import Reader
from gitfedora.interface.advancer import MainAdvancer
from gitfedora.server import fedora3, gate
from gitfedora.server.events import stream_events
from gitfedora.server.exchange import Exchange
from gitfedora.server.refusal import Refusal, not_allowed
from gitfedora.server.rest import routing
from gitfedora.server.web import actions, pages, search
from gitfedora.server.webac import challenge

_log = logging.getLogger(__name__)
_STATUS_OF = ((Deleted, 410), (NotFound, 404), (InvalidInput, 400), (Conflict, 409))
# Stored HTML and SVG get an origin of their own, and no scripts. Our own pages set another policy.
_ON_EVERY_RESPONSE = {
    "Content-Security-Policy": "sandbox; default-src 'none'; style-src 'unsafe-inline'; img-src data:",
    "X-Content-Type-Options": "nosniff",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "private, no-cache",
}
Result = TypeVar("Result")


class Application:
    def __init__(self, site: gate.Site) -> None:
        self._site = site
        self._idle: queue.SimpleQueue[Reader] = queue.SimpleQueue()
        self._main = MainAdvancer()
        self.is_stopping: Callable[[], bool] = lambda: False

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        response = await anyio.to_thread.run_sync(self._respond, Request(scope, receive))
        for name, value in _ON_EVERY_RESPONSE.items():
            response.headers.setdefault(name, value)
        await response(scope, receive, send)

    def _respond(self, request: Request) -> Response:
        try:
            gate.check_request(self._site, request)
            return self._visit(request, self._route)
        except ClientDisconnect:
            return Response(status_code=400)
        except Exception as error:
            return _error_response(request, error)

    def _visit(self, request: Request, handle: Callable[[Exchange], Result]) -> Result:
        with storage_errors():
            user = gate.identify(self._site, request)
            with self._store() as store:
                store.act_as(f"{user.name} <>" if user else None)
                store.refresh()
                exchange = Exchange(self._site, request, store, gate.access_for(self._site, store, user))
                if request.method in gate.SAFE_METHODS:
                    with store.reading():
                        return handle(exchange)
                result = handle(exchange)
                self._main.after_change(store)
                return result

    def _route(self, exchange: Exchange) -> Response:
        raw: bytes = exchange.request.scope["raw_path"]
        area, _, rest = raw[1:].partition(b"/")
        if area == b"rest":
            return routing.route(exchange, rest)
        if area == b"actions" and exchange.method == "POST":
            return actions.route(exchange, rest)
        if exchange.method not in gate.SAFE_METHODS:
            raise not_allowed(exchange.method, ", ".join(gate.SAFE_METHODS))
        if raw.startswith(b"/fedora/get/"):
            return fedora3.route(exchange, rest.removeprefix(b"get/"))
        if raw == b"/events":
            return stream_events(exchange, lambda handle: self._visit(exchange.request, handle), self.is_stopping)
        if raw == b"/search":
            return search.search(exchange)
        if raw == b"/sign-in" and self._site.users and not exchange.access.user:
            raise challenge()
        if raw in (b"/", b"/sign-in"):
            return RedirectResponse("/rest/", 302)
        return pages.static_file(raw)

    @contextmanager
    def _store(self) -> Iterator[Reader]:
        store = None
        with suppress(queue.Empty):
            store = self._idle.get_nowait()
        store = store or Reader(self._site.root, zone=UTC)
        try:
            yield store
        finally:
            self._idle.put(store)


def _error_response(request: Request, error: Exception) -> Response:
    if not isinstance(error, Refusal):
        status = next((status for kind, status in _STATUS_OF if isinstance(error, kind)), None)
        if status and isinstance(error, GitfedoraError):
            error = Refusal(status, str(error), error.hint)
        else:
            # The details name paths on this machine, so they go to the log and not to the client.
            _log.error(
                "%s failed: %s", request.method, show(str(error)), exc_info=not isinstance(error, GitfedoraError)
            )
            error = Refusal(500, "the store could not do that", "The server's log and `gitfedora status` say why.")
    assert isinstance(error, Refusal)
    if "text/html" in request.headers.get("accept", "") and error.status != 403:
        response = pages.error_page(request, error)
    else:
        response = Response(f"{show(str(error))}\n{show(error.hint)}\n", error.status, media_type="text/plain")
    response.headers.update(error.headers)
    if error.status in (400, 405, 409, 413, 415):
        url = f"{request.url.scheme}://{request.headers['host']}/static/constraints.txt"
        response.headers.append("Link", f'<{url}>; rel="http://www.w3.org/ns/ldp#constrainedBy"')
    return response
