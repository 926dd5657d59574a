"""Send a state's bytes or triples, with validators, ranges and digests."""

import hashlib
from collections.abc import Iterator
from contextlib import suppress
from typing import BinaryIO
from urllib.parse import quote

from starlette.responses import Response, StreamingResponse

from gitfedora.base import paths
from gitfedora.base.errors import InvalidInput
from gitfedora.interchange.timemap import PREFIXES
from gitfedora.interface import http_date
from gitfedora.rdf.formats import FORMATS
from gitfedora.rdf.media import FILE_NAME, stated_value
from gitfedora.rdf.ntriples import Triple
from gitfedora.rdf.printing import print_triples
from gitfedora.server import headers
from gitfedora.server.exchange import Exchange
from gitfedora.server.refusal import Refusal
from gitfedora.server.states import State

RDF_TYPES = (*(item.media_type for item in FORMATS.values()), "text/n3", "text/rdf+n3")
_CHUNK = 2**18


def check_preconditions(exchange: Exchange, tag: str | None, modified_ms: int | None = None) -> bool:
    """Returns whether the client's copy is still good. `tag` is None where nothing exists yet.

    An RDF tag is `STATE-VARIANT`, and a write needs only the state to match.
    """
    is_read = exchange.method in ("GET", "HEAD")

    def matches(name: str) -> bool:
        offered = headers.parse_etags(exchange.header(name) or "")
        offered = offered if is_read else [item.partition("-")[0] for item in offered]
        return tag is not None and ("*" in offered or tag in offered)

    def is_modified_since(name: str) -> bool | None:
        with suppress(InvalidInput):
            since = headers.parse_http_date(exchange.header(name) or "", name)
            return None if modified_ms is None else modified_ms >= since + 1000
        return None

    is_stale = not matches("if-match") if exchange.header("if-match") else is_modified_since("if-unmodified-since")
    is_known = (
        matches("if-none-match")
        if exchange.header("if-none-match")
        else is_read and is_modified_since("if-modified-since") is False
    )
    if is_stale or (not is_read and (is_known or exchange.header("x-if-state-token") not in (None, tag))):
        raise Refusal(412, "the resource is not in the state that the request expects", "GET it again, then retry.")
    return is_known


def validators(tag: str, modified_ms: int | None, *, weak: bool) -> dict[str, str]:
    dated = {} if modified_ms is None else {"Last-Modified": http_date(modified_ms)}
    return {"ETag": f'W/"{tag}"' if weak else f'"{tag}"', "X-State-Token": tag.partition("-")[0], **dated}


def send_text(
    exchange: Exchange, text: str, media_type: str, state: str | None = None, modified_ms: int | None = None
) -> Response:
    digest = hashlib.sha1(f"{media_type} {text}".encode()).hexdigest()
    tag = f"{state or digest}-{digest[:8]}"
    fields = validators(tag, modified_ms, weak=True)
    if check_preconditions(exchange, tag, modified_ms):
        return Response(status_code=304, headers=fields)
    return Response(text, media_type=media_type, headers=fields)


def send_rdf(exchange: Exchange, triples: list[Triple], media_type: str, state: State | None = None) -> Response:
    try:
        text = print_triples(triples, media_type, PREFIXES)
    except InvalidInput as error:
        raise Refusal(406, str(error), error.hint) from error
    if not state:
        return send_text(exchange, text, media_type)
    return send_text(exchange, text, media_type, state.rdf_tag, state.modified_ms)


def send_bytes(exchange: Exchange, state: State) -> Response:
    fields = validators(state.content_tag, state.modified_ms, weak=False) | {"Accept-Ranges": "bytes"}
    if check_preconditions(exchange, state.content_tag, state.modified_ms):
        return Response(status_code=304, headers=fields)
    name = quote(stated_value(state.description, FILE_NAME) or paths.name(state.path), safe="")
    disposition = "attachment" if exchange.parameter("download") else "inline"
    fields["Content-Disposition"] = f"{disposition}; filename=\"{name}\"; filename*=UTF-8''{name}"
    fields["Content-Type"] = state.media_type
    if wanted := exchange.header("want-digest"):
        fields["Digest"] = _digests(state, wanted)
    stream = state.open()
    size = stream.seek(0, 2)
    part = None
    if exchange.header("if-range") in (None, fields["ETag"], fields["Last-Modified"]):
        part = headers.parse_range(exchange.header("range") or "", size)
    if part is not None and not part:
        stream.close()
        raise Refusal(416, "the range lies past the end", f"The size is {size}.", {"Content-Range": f"bytes */{size}"})
    if part:
        fields["Content-Range"] = f"bytes {part.start}-{part.stop - 1}/{size}"
    fields["Content-Length"] = str(len(part or range(size)))
    if exchange.method == "HEAD":
        stream.close()
        return Response(status_code=206 if part else 200, headers=fields)
    return StreamingResponse(_chunks(stream, part or range(size)), 206 if part else 200, fields)


def _chunks(stream: BinaryIO, part: range) -> Iterator[bytes]:
    with stream:
        stream.seek(part.start)
        for start in part[::_CHUNK]:
            yield stream.read(min(_CHUNK, part.stop - start))


def _digests(state: State, wanted: str) -> str:
    names = [name for name, quality in headers.weighted(wanted).items() if quality and name in headers.ALGORITHMS]
    if not names:
        raise InvalidInput("Want-Digest names no known digest", f"Use one of {', '.join(headers.ALGORITHMS)}.")
    digests = {name: hashlib.new(headers.ALGORITHMS[name]) for name in names}
    with state.open() as stream:
        while chunk := stream.read(_CHUNK):
            for digest in digests.values():
                digest.update(chunk)
    return ",".join(f"{name}={digest.hexdigest()}" for name, digest in digests.items())
