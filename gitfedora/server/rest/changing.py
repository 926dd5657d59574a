"""PUT, POST, PATCH and DELETE of an original. Bodies are read before the write lock is taken."""

import os
import re
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from urllib.parse import unquote_to_bytes

from starlette.responses import Response

from gitfedora.base import paths
from gitfedora.base.errors import Conflict, InvalidInput, NotFound
from gitfedora.interface.editor import Editor
from gitfedora.rdf import ntriples
from gitfedora.rdf.editing import apply_update
from gitfedora.server import versioning
from gitfedora.server.addresses import Address, checked_path, parse_address
from gitfedora.server.exchange import Exchange
from gitfedora.server.refusal import not_allowed
from gitfedora.server.rest import bodies
from gitfedora.server.rest.reading import add_original_headers, allowed_methods, require_original
from gitfedora.server.rest.vocabulary import FCREPO, LDP, MEMENTO, is_managed
from gitfedora.server.sending import RDF_TYPES, check_preconditions, validators
from gitfedora.server.states import Present, find_present, require_present
from gitfedora.server.webac import APPEND, READ, WRITE

_OPTING_IN = {f"{MEMENTO}OriginalResource", f"{FCREPO}VersionedResource"}
_CONTAINER_TYPES = {LDP + name for name in ("BasicContainer", "Container", "RDFSource")}


def put(exchange: Exchange, address: Address) -> Response:
    path, present = address.path, find_present(exchange, address.path)
    _require_right_to_put(exchange, path, present)
    if external := [link for link in exchange.links if f"{FCREPO}ExternalContent" in link.relations]:
        return _put_own_memento(exchange, address, external[0].target, external[0].parameters.get("handling", "copy"))
    is_buried = not present and exchange.store.lineage(path).oldest()
    if address.is_metadata or (is_buried and (exchange.header("overwrite-tombstone") or "").lower() != "true"):
        present = require_original(exchange, address)
    is_folder = _is_for_container(exchange, address, present)
    with (
        _content(exchange, address, is_folder, exists=present is not None) as write,
        exchange.store.editing() as editor,
    ):
        now = find_present(exchange, path)
        if (now and now.is_folder) != (present and present.is_folder):
            raise Conflict("the resource changed while the request arrived", "Send the request again.")
        _check_state(exchange, address, now)
        write(editor)
        _opt_in(exchange, editor, path)
        return _done(exchange, address, is_new=not present)


def post(exchange: Exchange, address: Address) -> Response:
    exchange.access.require(address.path, APPEND)
    parent = require_original(exchange, address)
    if not parent.is_folder:
        raise not_allowed("POST", allowed_methods(exchange, address, parent))
    slug = unquote_to_bytes((exchange.header("slug") or "").encode("latin-1"))
    child = Address(checked_path([*filter(None, address.path.split(b"/")), slug or _invented_name()]))
    if _is_taken(exchange, child.path):
        child = Address(paths.join(address.path, _invented_name()))
    if any(f"{FCREPO}ExternalContent" in link.relations for link in exchange.links):
        raise _nothing_is_fetched()
    is_folder = _is_for_container(exchange, child, None)
    with _content(exchange, child, is_folder, exists=False) as write, exchange.store.editing() as editor:
        require_original(exchange, address)
        if _is_taken(exchange, child.path):
            raise Conflict("that name was taken while the request arrived", "Send the request again.")
        write(editor)
        _opt_in(exchange, editor, child.path)
        return _done(exchange, child, is_new=True)


def patch(exchange: Exchange, address: Address) -> Response:
    path = address.path
    exchange.access.require(path, APPEND)
    if not require_original(exchange, address).is_folder and not address.is_metadata:
        raise InvalidInput("a binary cannot be patched", "PATCH its fcr:metadata, or PUT new bytes.")
    update = bodies.read_update(exchange)

    def edit(before: bytes) -> bytes:
        after = apply_update(before, update, path, exchange.base)
        old, new = set(ntriples.split(before)), set(ntriples.split(after))
        if old - new or re.search(rb"(?i)\b(?:DELETE|CLEAR)\s+(?:\{|DATA|WHERE|DEFAULT|ALL)", update):
            exchange.access.require(path, WRITE)
        if any(map(is_managed, new - old)):
            raise Conflict("the update sets a triple that the server manages", "Leave out ldp: and fedora: terms.")
        return after

    with exchange.store.editing() as editor:
        _check_state(exchange, address, require_original(exchange, address))
        editor.describe(path, edit)
        return _done(exchange, address, is_new=False)


def delete(exchange: Exchange, address: Address) -> Response:
    exchange.access.require(address.path, WRITE)
    with exchange.store.editing() as editor:
        present = require_original(exchange, address)
        if address.is_metadata or not address.path:
            raise not_allowed("DELETE", allowed_methods(exchange, address, present))
        exchange.access.require_all(exchange.store.present_paths(address.path), WRITE)
        _check_state(exchange, address, present)
        editor.delete(address.path)
    return Response(status_code=204)


def _require_right_to_put(exchange: Exchange, path: bytes, present: Present | None) -> None:
    """Making something new is appending to the nearest container that exists."""
    if present or not path or exchange.store.lineage(path).oldest():
        return exchange.access.require(path, WRITE)
    nearest = next(folder for folder in paths.ancestors(path) if exchange.store.lstat(folder))
    return exchange.access.require(path if exchange.access.may(path, WRITE) else nearest, APPEND)


def _is_for_container(exchange: Exchange, address: Address, present: Present | None) -> bool:
    as_binary, as_container = f"{LDP}NonRDFSource" in exchange.type_links, bool(_CONTAINER_TYPES & exchange.type_links)
    if exchange.type_links & {f"{LDP}DirectContainer", f"{LDP}IndirectContainer"} or (as_binary and as_container):
        raise InvalidInput("a resource is either a basic container or a binary", "Send one of those two type links.")
    if present and not address.is_metadata and (as_binary if present.is_folder else as_container):
        raise Conflict("a container cannot become a binary, nor a binary a container", "Delete it first.")
    if present or as_binary or as_container:
        return present.is_folder if present else as_container
    return exchange.content_type in RDF_TYPES or not (exchange.content_type or exchange.has_body)


@contextmanager
def _content(
    exchange: Exchange, address: Address, is_folder: bool, *, exists: bool
) -> Iterator[Callable[[Editor], None]]:
    """Receive the body, and yield what writes it."""
    store, path = exchange.store, address.path
    if exchange.rules.ignore.covers(path, is_folder) or (not exists and store.lstat(path)):
        raise Conflict(
            f"{paths.show(path)} is ignored or is no regular file, so it cannot be written here", "Choose another name."
        )
    if exists and not exchange.has_body and not exchange.content_type and (is_folder or exchange.type_links):
        yield lambda editor: None  # Only its headers matter, as when opting in.
    elif is_folder and not exists:
        description = bodies.read_rdf(exchange, path)
        yield lambda editor: editor.make_folder(path, description)
    elif is_folder or address.is_metadata:
        edit = bodies.replacing(bodies.read_rdf(exchange, path), path, is_folder=is_folder)
        yield lambda editor: editor.describe(path, edit)
    else:
        facts = bodies.file_facts(exchange, path)
        with store.staged(exchange.body()) as file:
            yield lambda editor: editor.put(path, file, facts)


def _put_own_memento(exchange: Exchange, address: Address, target: str, handling: str) -> Response:
    is_ours = target.startswith(exchange.base) and handling == "copy"
    try:
        source = parse_address(os.fsencode(target.removeprefix(exchange.base))) if is_ours else None
    except NotFound:
        source = None
    if not source or source._replace(memento="") != address._replace(part="memento"):
        raise _nothing_is_fetched()
    exchange.access.require(address.path, READ)
    with exchange.store.editing() as editor:
        present = find_present(exchange, address.path)
        _check_state(exchange, address, present)
        versioning.revert(exchange, editor, source, versioning.find_memento(exchange, source))
        return _done(exchange, address, is_new=not present)


def _nothing_is_fetched() -> InvalidInput:
    return InvalidInput(
        "external content must be one of this resource's own mementos",
        'PUT with handling="copy". Nothing else is ever fetched.',
    )


def _opt_in(exchange: Exchange, editor: Editor, path: bytes) -> None:
    if _OPTING_IN & exchange.type_links and exchange.store.policy(path) == "off":
        editor.set_policy(path, "auto")
        versioning.version_present(exchange, editor, path)


def _tag_of(address: Address, present: Present) -> str:
    return present.rdf_tag if present.is_folder or address.is_metadata else present.content_tag


def _check_state(exchange: Exchange, address: Address, present: Present | None) -> None:
    tag, modified_ms = (_tag_of(address, present), present.modified_ms) if present else (None, None)
    check_preconditions(exchange, tag, modified_ms)


def _done(exchange: Exchange, address: Address, *, is_new: bool) -> Response:
    present, url = require_present(exchange, address.path), exchange.url(address.path)
    response = Response(url, 201, {"Location": url}, "text/plain") if is_new else Response(status_code=204)
    is_rdf = present.is_folder or address.is_metadata
    response.headers.update(validators(_tag_of(address, present), present.modified_ms, weak=is_rdf))
    add_original_headers(response, exchange, address, present)
    return response


def _is_taken(exchange: Exchange, path: bytes) -> bool:
    return bool(exchange.store.lstat(path) or exchange.store.lineage(path).oldest())


def _invented_name() -> bytes:
    return str(uuid.uuid4()).encode()
