"""`fcr:versions`: list a resource's mementos, make one, or remove them all."""

from contextlib import ExitStack
from urllib.parse import quote, unquote

from starlette.responses import Response

from gitfedora.base import paths
from gitfedora.base.errors import Conflict, InvalidInput, NotFound
from gitfedora.base.stamps import last_key, to_ms
from gitfedora.git.batch import Batch
from gitfedora.git.blobs import CHUNK
from gitfedora.history.clock import next_live_stamp
from gitfedora.history.commit_text import http_date
from gitfedora.history.entries import clamp_time
from gitfedora.history.lineage import Lineage
from gitfedora.history.versions import Version, version_of
from gitfedora.interchange import timemap
from gitfedora.operations.editing import labelling
from gitfedora.operations.editing.backdating import Edit, backdate, place_in_past
from gitfedora.operations.editing.policy import set_policy
from gitfedora.operations.editing.putting import put_past
from gitfedora.operations.writing.recording import writing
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
from gitfedora.worktree.staging import staged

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
    more = [] if exchange.site.read_only else ["POST"] * bool(present) + ["DELETE"] * (not address.is_metadata)
    response.headers.update({"Allow": ", ".join([*SAFE_METHODS, *more]), "Vary": "Accept"})
    if "POST" in more:
        any_type = [] if address.is_metadata or (present and present.is_folder) else ["*/*"]
        response.headers.update({"Accept-Post": ",".join([*RDF_TYPES, *any_type]), "Vary-Post": "Memento-Datetime"})
    return response


def post(exchange: Exchange, address: Address) -> Response:
    workspace, path = exchange.workspace, address.path
    exchange.access.require(path, WRITE)
    present = require_original(exchange, address)
    if exchange.rules.policies.of(path, present.is_folder) == "off":
        hint = f'Turn it on: PUT with Link: <{vocabulary.MEMENTO}OriginalResource>; rel="type"'
        raise Conflict(f"versioning is off for {paths.show(path)}", hint)
    slug, dated = exchange.header("slug"), exchange.header("memento-datetime")
    label = None if slug is None else unquote(slug.encode("latin-1"), errors="surrogateescape")
    if label is not None:
        labelling.check_label(workspace, label)
    ms = None if dated is None else parse_http_date(dated, "Memento-Datetime")
    if ms is not None and ms > workspace.now_ms():
        raise InvalidInput("Memento-Datetime is in the future", "Give a past time.")
    if ms is None and not exchange.has_body:
        version = versioning.version_present(exchange, path, label)
    else:
        version = _post_content(exchange, address, present, ms, label)
    with workspace.timeline.reading() as db:
        last = versioning.last_in_second(exchange, path, to_ms(version.datetime))
        is_last = last is not None and version_of(db, last).stamp == version.stamp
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
    with writing(exchange.workspace):
        present = _require_timemap(exchange, address)
        if Lineage(exchange.workspace.db, address.path).entries(limit=1):
            versioning.forget(exchange, address.path, None)
        if present:
            set_policy(exchange.workspace, address.path, "off", "")
    return Response(status_code=204)


def purge(exchange: Exchange, address: Address) -> Response:
    """DELETE of a tombstone."""
    exchange.access.require(address.path, WRITE)
    with writing(exchange.workspace):
        if exchange.workspace.lstat(address.path):
            raise NotFound("only a deleted resource has a tombstone", "Delete the resource first.")
        versioning.forget(exchange, address.path, None)
    return Response(status_code=204)


def _require_timemap(exchange: Exchange, address: Address) -> Present | None:
    present, newest = find_present(exchange, address.path), Lineage(exchange.workspace.db, address.path).newest()
    state = present or (newest and State(exchange, address.path, newest))
    if not state or not vocabulary.is_versioned(exchange, address.path, state.is_folder):
        raise NotFound(f"{paths.show(address.path)} has no history", "It does not exist, or versioning is off for it.")
    require_fitting(address, state)
    return present


def _listing(exchange: Exchange, address: Address) -> Response:
    db, original = exchange.workspace.db, exchange.original_url(address)
    offers = [LINK_FORMAT, *RDF_TYPES] if exchange.parameter("format") == "link" else [*RDF_TYPES, LINK_FORMAT]
    media_type = exchange.negotiate(offers)
    versions = [version_of(db, entry) for entry in Lineage(db, address.path).entries()]
    if media_type != LINK_FORMAT:
        return send_rdf(exchange, timemap.triples(original, versions), media_type)
    itself = timemap.timemap_of(original) + "?format=link" * (exchange.parameter("format") == "link")
    return send_text(exchange, timemap.link_format(original, versions, itself), LINK_FORMAT)


def _post_content(exchange: Exchange, address: Address, present: Present, ms: int | None, label: str | None) -> Version:
    """A memento of the body, or of the current state, that leaves the original as it is."""
    workspace, path = exchange.workspace, address.path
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
        stack.enter_context(writing(workspace))
        if ms is not None and versioning.last_in_second(exchange, path, ms):
            raise Conflict(f"{paths.show(path)} already has a memento at {http_date(ms)}", "Delete that one first.")
        if label is not None:
            labelling.require_unused(workspace, path, label)
        ms = next_live_stamp(workspace.db, workspace.now_ms()).ms if ms is None else ms
        if file:
            version = put_past(workspace, path, file, ms, "", edit)
        else:
            name = place_in_past(workspace.db, path, ms, is_folder=True)
            entry = present.entry._replace(path=name, action="backdate", mtime_ns=clamp_time(ms * 10**6))
            with Batch(workspace.repository.objects) as batch:
                version = backdate(workspace, entry, ms, "", edit, batch)
        return version if label is None else labelling.add_label(workspace, path, label, version.stamp)


def _stage_bytes(exchange: Exchange, address: Address, present: Present, ms: int | None, stack: ExitStack) -> bytes:
    """The body; else, for a past description, the bytes of that time; else the current ones."""
    if exchange.has_body and not address.is_metadata:
        return stack.enter_context(staged(exchange.workspace, exchange.body(), None))
    then = Lineage(exchange.workspace.db, address.path).newest(last_key(ms)) if ms and address.is_metadata else None
    stream = stack.enter_context((State(exchange, address.path, then) if then and then.oid else present).open())
    return stack.enter_context(staged(exchange.workspace, iter(lambda: stream.read(CHUNK), b""), None))
