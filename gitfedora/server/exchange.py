"""One request, with the store and the rights that go with it. Handlers run in a worker thread."""

import hashlib
from collections.abc import Iterator, Sequence
from functools import cached_property

import anyio.from_thread
from starlette.requests import Request

from gitfedora.base.errors import Conflict
from gitfedora.interface import Reader, Rules
from gitfedora.rdf.formats import MAX_BYTES
from gitfedora.rdf.ntriples import iri_of
from gitfedora.server import headers
from gitfedora.server.addresses import Address
from gitfedora.server.gate import Site
from gitfedora.server.refusal import Refusal
from gitfedora.server.webac import Access


class Exchange:
    def __init__(self, site: Site, request: Request, store: Reader, access: Access) -> None:
        self.site, self.request, self.store, self.access = site, request, store, access
        self.method = request.method
        self.origin = f"{request.url.scheme}://{request.headers['host']}"
        self.base = f"{self.origin}/rest/"
        self.links = headers.parse_links(self.header("link") or "")

    @cached_property
    def rules(self) -> Rules:
        return self.store.rules()

    def header(self, name: str) -> str | None:
        values = self.request.headers.getlist(name)
        return ", ".join(values) if values else None

    def parameter(self, name: str) -> str | None:
        return self.request.query_params.get(name) or None

    def url(self, path: bytes) -> str:
        return iri_of(path, self.base)

    def acl_url(self, path: bytes) -> str:
        return self.url(path).removesuffix("/") + "/fcr:acl"

    def original_url(self, address: Address) -> str:
        return self.url(address.path) + ("/fcr:metadata" if address.is_metadata else "")

    @property
    def type_links(self) -> set[str]:
        return {link.target for link in self.links if "type" in link.relations}

    @property
    def content_type(self) -> str:
        """Without parameters; empty if none is given."""
        return (self.header("content-type") or "").partition(";")[0].strip().lower()

    @property
    def has_body(self) -> bool:
        return self.header("transfer-encoding") is not None or int(self.header("content-length") or 0) > 0

    def negotiate(self, offers: Sequence[str]) -> str:
        chosen = headers.choose_type(self.header("accept") or "", offers)
        if not chosen:
            raise Refusal(406, "none of the types in Accept is available", f"Accept one of {', '.join(offers)}.")
        return chosen

    def body(self) -> Iterator[bytes]:
        """The body as it arrives. Raises at its end if it does not match the Digest header."""
        expected = headers.parse_digests(self.header("digest") or "")
        digests = {algorithm: hashlib.new(algorithm) for algorithm in expected}
        stream = self.request.stream()

        async def receive() -> bytes | None:
            return await anext(stream, None)

        while (chunk := anyio.from_thread.run(receive)) is not None:
            for digest in digests.values():
                digest.update(chunk)
            yield chunk
        if any(digest.digest() != expected[algorithm] for algorithm, digest in digests.items()):
            raise Conflict("the body does not match its Digest header", "Send it again. Nothing was changed.")

    def small_body(self) -> bytes:
        data = bytearray()
        for chunk in self.body():
            data += chunk
            if len(data) > MAX_BYTES:
                raise Refusal(413, f"this body may be at most {MAX_BYTES >> 20} MiB", "Store larger RDF as a binary.")
        return bytes(data)
