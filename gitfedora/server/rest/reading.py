"""GET, HEAD and OPTIONS of an original, which is also its own TimeGate."""

from starlette.responses import Response

from gitfedora.base.errors import Deleted, NotFound
from gitfedora.base.stamps import last_key
from gitfedora.interchange.timemap import second_of, timemap_of
from gitfedora.server.addresses import Address
from gitfedora.server.exchange import Exchange
from gitfedora.server.gate import SAFE_METHODS
from gitfedora.server.headers import parse_http_date
from gitfedora.server.refusal import Refusal
from gitfedora.server.rest import vocabulary
from gitfedora.server.rest.bodies import SPARQL_UPDATE
from gitfedora.server.sending import RDF_TYPES, send_bytes, send_rdf
from gitfedora.server.states import Present, State, find_present, require_present
from gitfedora.server.web.pages import HTML, resource_page, wants_page
from gitfedora.server.webac import READ

RDF_VARY = "Accept, Prefer"


def get_original(exchange: Exchange, address: Address) -> Response:
    exchange.access.require(address.path, READ)
    present = find_present(exchange, address.path)
    wanted = exchange.header("accept-datetime")
    if wanted is not None and exchange.method != "OPTIONS":
        response = _redirect_to_memento(exchange, address, parse_http_date(wanted, "Accept-Datetime"), present)
    elif not present and wants_page(exchange) and not address.is_metadata:
        return resource_page(exchange, address.path)
    else:
        present = require_original(exchange, address)
        response = Response() if exchange.method == "OPTIONS" else represent(exchange, address, present)
    add_original_headers(response, exchange, address, present)
    return response


def require_original(exchange: Exchange, address: Address) -> Present:
    try:
        present = require_present(exchange, address.path)
    except Deleted as error:
        links = Response()
        vocabulary.add_history_links(links, exchange.original_url(address))
        vocabulary.add_link(links, f"{exchange.url(address.path)}/fcr:tombstone", "hasTombstone")
        fields = {"Link": ", ".join(links.headers.getlist("link")), "Vary": "Accept-Datetime"}
        hint = f"{error.hint} To use the name again, PUT with Overwrite-Tombstone: true."
        raise Refusal(410, str(error), hint, fields) from error
    require_fitting(address, present)
    return present


def require_fitting(address: Address, state: State) -> None:
    if address.is_metadata and state.is_folder:
        raise NotFound("a container has no fcr:metadata", "Its own URL gives its description.")


def represent(exchange: Exchange, address: Address, state: State) -> Response:
    if not state.is_folder and not address.is_metadata:
        return send_bytes(exchange, state)
    media_type = exchange.negotiate([*RDF_TYPES, HTML])
    if media_type == HTML:
        response = resource_page(exchange, address.path, None if isinstance(state, Present) else state.entry)
    else:
        triples, is_preferred = vocabulary.triples_of(exchange, state)
        response = send_rdf(exchange, triples, media_type, state)
        if is_preferred:
            response.headers["Preference-Applied"] = "return=representation"
    response.headers["Vary"] = RDF_VARY
    return response


def allowed_methods(exchange: Exchange, address: Address, state: State) -> str:
    if exchange.site.read_only:
        return ", ".join(SAFE_METHODS)
    methods = [*SAFE_METHODS, "PUT"]
    if state.is_folder or address.is_metadata:
        methods.append("PATCH")
    if state.is_folder:
        methods.append("POST")
    if address.path and not address.is_metadata:
        methods.append("DELETE")
    return ", ".join(methods)


def add_original_headers(response: Response, exchange: Exchange, address: Address, present: Present | None) -> None:
    response.headers.add_vary_header("Accept-Datetime")
    if not present or vocabulary.is_versioned(exchange, address.path, present.is_folder):
        vocabulary.add_history_links(response, exchange.original_url(address))
        vocabulary.add_types(response, "memento:OriginalResource", "memento:TimeGate")
    if present:
        vocabulary.add_kind_links(response, exchange, address, present)
        vocabulary.add_link(response, exchange.acl_url(address.path), "acl")
        response.headers["Allow"] = allowed = allowed_methods(exchange, address, present)
        if "POST" in allowed:
            response.headers["Accept-Post"] = ",".join((*RDF_TYPES, "*/*"))
        if "PATCH" in allowed:
            response.headers["Accept-Patch"] = SPARQL_UPDATE


def _redirect_to_memento(exchange: Exchange, address: Address, ms: int, present: Present | None) -> Response:
    store = exchange.store
    lineage = store.lineage(address.path)
    oldest = lineage.oldest()
    if not oldest:
        require_present(exchange, address.path)
        return Response("This resource has no mementos.\n", 406, media_type="text/plain")
    require_fitting(address, present or State(exchange, address.path, oldest))
    entry = lineage.at(last_key(ms + 999))
    chosen = entry if entry and entry.position >= oldest.position else oldest
    location = f"{timemap_of(exchange.original_url(address))}/{second_of(store.version_of(chosen))}"
    return Response(status_code=302, headers={"Location": location})
