"""The audit trail as a stream of server-sent events."""

import json
from collections.abc import AsyncIterator, Callable

import anyio
import anyio.to_thread
from starlette.responses import Response, StreamingResponse

from gitfedora.base import paths
from gitfedora.base.errors import GitfedoraError
from gitfedora.interchange.activity import activity
from gitfedora.server.exchange import Exchange
from gitfedora.server.gate import SAFE_METHODS
from gitfedora.server.refusal import not_allowed
from gitfedora.server.webac import READ

_INTERVAL = 0.2
_KEEP_ALIVE_TICKS = 75
# Runs a function as a new exchange of the same client, so that its rights are always today's.
Revisit = Callable[[Callable[[Exchange], tuple[int, str]]], tuple[int, str]]


def stream_events(exchange: Exchange, revisit: Revisit, is_stopping: Callable[[], bool]) -> Response:
    if exchange.method not in SAFE_METHODS:
        raise not_allowed(exchange.method, ", ".join(SAFE_METHODS))
    if exchange.access.user is None:
        exchange.access.require(paths.ROOT, READ)
    start = exchange.store.event_number(exchange.header("last-event-id") or exchange.parameter("after"))
    last = start

    def next_page(visit: Exchange) -> tuple[int, str]:
        page = visit.store.events_after(last)
        visible = filter(None, map(visit.access.event, page))
        text = "".join(f"id: {event.cursor}\ndata: {json.dumps(activity(event, visit.base))}\n\n" for event in visible)
        return int(page[-1].cursor) if page else last, text

    async def messages() -> AsyncIterator[str]:
        nonlocal last
        yield f"retry: 1000\nid: {start}\n\n"
        quiet = 0
        while not is_stopping():
            try:
                reached, text = await anyio.to_thread.run_sync(revisit, next_page)
            except GitfedoraError:
                return  # The client reconnects, and is then told why.
            quiet = 0 if text else quiet + 1
            if text or quiet % _KEEP_ALIVE_TICKS == 0:
                yield text or ":\n\n"
            if reached == last:
                await anyio.sleep(_INTERVAL)
            last = reached

    if exchange.method != "GET":
        return Response(media_type="text/event-stream")
    return StreamingResponse(messages(), media_type="text/event-stream", headers={"X-Accel-Buffering": "no"})
