"""`/search`: `find` as a page or as JSON, showing only what the client may read."""

import json

from starlette.responses import Response

from gitfedora.base import paths
from gitfedora.base.errors import InvalidInput, NotFound
from gitfedora.base.stamps import rfc3339
from gitfedora.interface import Version
from gitfedora.server.exchange import Exchange
from gitfedora.server.web.pages import HTML, render
from gitfedora.server.webac import READ

RESULTS_SHOWN = 500
DATE_FIELDS = {"mDate": "Modified", "cDate": "Created", "dcmDate": "Described"}


def search(exchange: Exchange) -> Response:
    if exchange.access.user is None:
        exchange.access.require(paths.ROOT, READ)
    if exchange.negotiate(["application/json", HTML]) != HTML:
        found = [
            {"url": exchange.url(paths.parse(item.path)), **vars(item), "datetime": rfc3339(item.datetime)}
            for item in _readable(exchange, _query(exchange))
        ]
        return Response(json.dumps(found), media_type="application/json", headers={"Vary": "Accept"})
    query, results, error = _query(exchange), [], None
    try:
        results = _readable(exchange, query) if query else []
    except (InvalidInput, NotFound) as fault:
        error = fault
    return render(
        exchange,
        "search.html",
        400 if error else 200,
        title="Search",
        asked=exchange.request.query_params,
        fields=DATE_FIELDS,
        query=query,
        error=error,
        total=len(results),
        results=[(paths.parse(item.path), item) for item in results[:RESULTS_SHOWN]],
    )


def _query(exchange: Exchange) -> str:
    """From `q`, which may be just words of a path, and the form's date range."""
    text, field = exchange.parameter("q") or "", exchange.parameter("field") or "mDate"
    conditions = [text if set(text) & set("=<>~") else f"path~{_quoted(text)}"] if text.strip() else []
    for name, comparison in (("since", ">="), ("until", "<=")):
        if (when := exchange.parameter(name)) and field in DATE_FIELDS:
            conditions.append(f"{field}{comparison}{_quoted(when)}")
    return " ".join(conditions)


def _quoted(text: str) -> str:
    return "'" + text.strip().replace("\\", "\\\\").replace("'", "\\'") + "'"


def _readable(exchange: Exchange, query: str) -> list[Version]:
    return exchange.access.found(query, exchange.store.find(query, exchange.parameter("at")))
