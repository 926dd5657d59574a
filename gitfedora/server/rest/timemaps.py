"""`fcr:versions`: list a resource's mementos, make one, or remove them all."""

from contextlib import ExitStack
from urllib.parse import quote, unquote

from starlette.responses import Response

from gitfedora.base import paths
from gitfedora.base.errors import Conflict, InvalidInput, NotFound
from gitfedora.base.stamps import last_key, to_ms
from gitfedora.interchange import timemap
from gitfedora.interface import CHUNK, Version, http_date
from gitfedora.interface.editor import Edit
from gitfedora.server import versioning
from gitfedora.server.addresses import Address
from gitfedora.server.exchange import Exchange
from gitfedora.server.gate import SAFE_METHODS
from gitfedora.server.headers import parse_http_date
from gitfedora.server.refusal import Refusal
from gitfedora.server.rest import bodies, vocabulary
from gitfedora.server.rest.reading import require_fitting, require_original
from gitfedora.server.sending import RDF_TYPES, send_rdf, send_text
from gitfedora.server.states import Present, State, find_present
from gitfedora.server.web.pages import resource_page, wants_page
from gitfedora.server.webac import READ, WRITE

LINK_FORMAT = "application/link-format"


def get(exchange: Exchange, address: Address) -> Response:
    exchange.access.require(address.path, READ)
    if wants_page(exchange) and exchange.method != "OPTIONS":
        response = resource_page(exchange, address.path)
        present = find_present(exchange, address.path)
    else:
        present = _require_timemap(exchange, address)
        response = Response() if exchange.method == "OPTIONS" else _listing(exchange, address)
    vocabulary.add_history_links(response, exchange.original_url(address))
    vocabulary.add_types(response, "ldp:Resource", "ldp:Container", "ldp:RDFSource", "memento:TimeMap")
    vocabulary.add_link(response, exchange.acl_url(address.path), "acl")
    more = []
    if present and not exchange.site.read_only:
        more.append("POST")
    if not address.is_metadata and not exchange.site.read_only:
        more.append("DELETE")
    response.headers.update({"Allow": ", ".join([*SAFE_METHODS, *more]), "Vary": "Accept"})
    if "POST" in more:
        any_type = [] if address.is_metadata or (present and present.is_folder) else ["*/*"]
        response.headers.update({"Accept-Post": ",".join([*RDF_TYPES, *any_type]), "Vary-Post": "Memento-Datetime"})
    return response


def post(exchange: Exchange, address: Address) -> Response:
    store, path = exchange.store, address.path
    exchange.access.require(path, WRITE)
    present = require_original(exchange, address)
    if exchange.rules.policies.of(path, present.is_folder) == "off":
        hint = f'Turn it on: PUT with Link: <{vocabulary.MEMENTO}OriginalResource>; rel="type"'
        raise Conflict(f"versioning is off for {paths.show(path)}", hint)
    slug, dated = exchange.header("slug"), exchange.header("memento-datetime")
    label = None if slug is None else unquote(slug.encode("latin-1"), errors="surrogateescape")
    if label is not None:
        store.check_label(label)
    ms = None if dated is None else parse_http_date(dated, "Memento-Datetime")
    if ms is not None and ms > store.now_ms():
        raise InvalidInput("Memento-Datetime is in the future", "Give a past time.")
    if ms is None and not exchange.has_body:
        with store.editing() as editor:
            version = versioning.version_present(exchange, editor, path, label)
    else:
        version = _post_content(exchange, address, present, ms, label)
    with store.reading():
        last = versioning.last_in_second(exchange, path, to_ms(version.datetime))
        is_last = last is not None and store.version_of(last).stamp == version.stamp
    name = quote(label, safe="") if label else timemap.second_of(version) if is_last else version.stamp
    url = f"{timemap.timemap_of(exchange.original_url(address))}/{name}"
    response = Response(
        url, 201, {"Location": url, "Memento-Datetime": http_date(to_ms(version.datetime))}, "text/plain"
    )
    vocabulary.add_history_links(response, exchange.original_url(address))
    return response


def delete(exchange: Exchange, address: Address) -> Response:
    exchange.access.require(address.path, WRITE)
    if address.is_metadata:
        raise Refusal(
            405, "a description shares its binary's history", "Delete that.", {"Allow": "GET, HEAD, OPTIONS, POST"}
        )
    with exchange.store.editing() as editor:
        present = _require_timemap(exchange, address)
        if exchange.store.lineage(address.path).entries(limit=1):
            versioning.forget(exchange, editor, address.path, None)
        if present:
            editor.set_policy(address.path, "off")
    return Response(status_code=204)


def purge(exchange: Exchange, address: Address) -> Response:
    """DELETE of a tombstone."""
    exchange.access.require(address.path, WRITE)
    with exchange.store.editing() as editor:
        if exchange.store.lstat(address.path):
            raise NotFound("only a deleted resource has a tombstone", "Delete the resource first.")
        versioning.forget(exchange, editor, address.path, None)
    return Response(status_code=204)


def _require_timemap(exchange: Exchange, address: Address) -> Present | None:
    present, newest = find_present(exchange, address.path), exchange.store.lineage(address.path).newest()
    state = present or (newest and State(exchange, address.path, newest))
    if not state or not vocabulary.is_versioned(exchange, address.path, state.is_folder):
        raise NotFound(f"{paths.show(address.path)} has no history", "It does not exist, or versioning is off for it.")
    require_fitting(address, state)
    return present


def _listing(exchange: Exchange, address: Address) -> Response:
    store, original = exchange.store, exchange.original_url(address)
    offers = [LINK_FORMAT, *RDF_TYPES] if exchange.parameter("format") == "link" else [*RDF_TYPES, LINK_FORMAT]
    media_type = exchange.negotiate(offers)
    versions = [store.version_of(entry) for entry in store.lineage(address.path).entries()]
    if media_type != LINK_FORMAT:
        return send_rdf(exchange, timemap.triples(original, versions), media_type)
    itself = timemap.timemap_of(original) + ("?format=link" if exchange.parameter("format") == "link" else "")
    return send_text(exchange, timemap.link_format(original, versions, itself), LINK_FORMAT)


def _post_content(exchange: Exchange, address: Address, present: Present, ms: int | None, label: str | None) -> Version:
    """A memento of the body, or of the current state, that leaves the original as it is."""
    store, path = exchange.store, address.path
    is_rdf = present.is_folder or address.is_metadata
    edit: Edit = lambda _: present.description  # noqa: E731
    if exchange.has_body and is_rdf:
        edit = bodies.replacing(bodies.read_rdf(exchange, path), path, is_folder=present.is_folder)
    elif exchange.has_body:
        if exchange.type_links & {vocabulary.LDP + name for name in ("RDFSource", "Container", "BasicContainer")}:
            raise Refusal(
                415,
                "this resource is a binary, and the body is declared as RDF",
                "Post it to fcr:metadata/fcr:versions.",
            )
        edit = bodies.file_facts(exchange, path)
    with ExitStack() as stack:
        file = None if present.is_folder else _stage_bytes(exchange, address, present, ms, stack)
        editor = stack.enter_context(store.editing())
        if ms is not None and versioning.last_in_second(exchange, path, ms):
            raise Conflict(f"{paths.show(path)} already has a memento at {http_date(ms)}", "Delete that one first.")
        if label is not None:
            editor.require_unused_label(path, label)
        ms = editor.next_stamp_ms() if ms is None else ms
        version = editor.put_past(path, file, ms, edit) if file else editor.backdate_folder(present.entry, ms, edit)
        return version if label is None else editor.label(path, label, version.stamp)


def _stage_bytes(exchange: Exchange, address: Address, present: Present, ms: int | None, stack: ExitStack) -> bytes:
    """The body; else, for a past description, the bytes of that time; else the current ones."""
    if exchange.has_body and not address.is_metadata:
        return stack.enter_context(exchange.store.staged(exchange.body()))
    then = exchange.store.lineage(address.path).newest(last_key(ms)) if ms and address.is_metadata else None
    stream = stack.enter_context((State(exchange, address.path, then) if then and then.oid else present).open())
    return stack.enter_context(exchange.store.staged(iter(lambda: stream.read(CHUNK), b"")))
