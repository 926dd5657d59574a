"""A memento: read it, delete it, or by its label revert to it."""

from starlette.responses import Response

from gitfedora.base.stamps import to_ms
from gitfedora.interface import http_date
from gitfedora.server import versioning
from gitfedora.server.addresses import Address
from gitfedora.server.exchange import Exchange
from gitfedora.server.gate import SAFE_METHODS
from gitfedora.server.refusal import not_allowed
from gitfedora.server.rest import vocabulary
from gitfedora.server.rest.reading import represent, require_fitting
from gitfedora.server.states import State
from gitfedora.server.webac import READ, WRITE


def allowed_methods(exchange: Exchange, address: Address) -> str:
    more = ["DELETE", "PATCH"] if versioning.is_label(address.memento) else ["DELETE"]
    return ", ".join([*SAFE_METHODS, *([] if exchange.site.read_only else more)])


def get(exchange: Exchange, address: Address) -> Response:
    exchange.access.require(address.path, READ)
    entry = versioning.find_memento(exchange, address)
    state, version = State(exchange, address.path, entry), exchange.store.version_of(entry)
    require_fitting(address, state)
    if not entry.exists:
        response = Response("The resource was deleted at this time.\n", 410, media_type="text/plain")
    else:
        response = Response() if exchange.method == "OPTIONS" else represent(exchange, address, state)
        vocabulary.add_kind_links(response, exchange, address, state, f"/fcr:versions/{version.stamp}")
    vocabulary.add_history_links(response, exchange.original_url(address))
    vocabulary.add_types(response, "memento:Memento")
    response.headers["Memento-Datetime"] = http_date(to_ms(version.datetime))
    response.headers["Allow"] = allowed_methods(exchange, address)
    return response


def patch(exchange: Exchange, address: Address) -> Response:
    if not versioning.is_label(address.memento) or exchange.has_body:
        raise not_allowed("PATCH with a body or without a label", allowed_methods(exchange, address))
    exchange.access.require(address.path, WRITE)
    with exchange.store.editing() as editor:
        versioning.revert(exchange, editor, address, versioning.find_memento(exchange, address))
    return Response(status_code=204)


def delete(exchange: Exchange, address: Address) -> Response:
    exchange.access.require(address.path, WRITE)
    with exchange.store.editing() as editor:
        entry = versioning.find_memento(exchange, address)
        if versioning.is_label(address.memento):
            versioning.require_not_newest(exchange, address.path, entry)
        versioning.forget(exchange, editor, address.path, entry)
    return Response(status_code=204)
