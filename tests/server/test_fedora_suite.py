"""The versioning cases of the Fedora API Test Suite, by their numbers, with the requests that its client sends.

That client accepts `*/*`, finds a TimeMap only by its link, and calls a body `text/plain` unless it is told otherwise.
"""

from functools import cached_property

import pytest
from rdflib import Graph, URIRef

from tests.support.http import LDP, MEMENTO, OPT_IN, links, next_second

PLAIN, N_TRIPLES = "text/plain; charset=ISO-8859-1", "application/n-triples"
UNPADDED, EPOCH = "Sat, 1 Jan 2000 00:00:00 GMT", "Thu, 1 Jan 1970 00:00:00 GMT"


class Resource:
    """A container or a binary that was created with the opting-in link."""

    def __init__(self, http, kind="container"):
        self.http = http
        body, media_type = (None, "text/turtle") if kind == "container" else ("Some text.", "text/plain")
        self.created = http("POST", "", 201, body, Link=OPT_IN, Content_Type=media_type)
        self.url = self.created.headers["Location"]
        self.timemap = links(self.get(self.url), "timemap")[0]

    def get(self, url, accept="*/*"):
        return self.http.get(url, Accept=accept)

    def post(self, body=None, status=201, **headers):
        return self.http("POST", self.timemap, status, body, **headers)

    @cached_property
    def memento(self):
        assert "POST" in allowed(self.get(self.timemap))
        return self.post().headers["Location"]

    def triples(self, url):
        return set(self.get(url, N_TRIPLES).text.splitlines())


@pytest.fixture
def resource(http):
    return Resource(http)


def allowed(response):
    return {method.strip() for method in response.headers["Allow"].split(",")}


def assert_versioned(response):
    assert {MEMENTO + "OriginalResource", MEMENTO + "TimeGate"} <= set(links(response, "type"))


def test_the_opting_in_link_on_creation(resource):
    """4.0-A."""
    assert_versioned(resource.created)
    resource.get(links(resource.created, "timemap")[0])


@pytest.mark.parametrize("policy", ["auto", "off"])
def test_the_opting_in_link_later(http, policy):
    """4.0-B. Under `off` also 4-A, which is skipped where a plain container is versioned already."""
    http.store.set_policy(http.name, policy)
    url = http("POST", "", 201, Content_Type="text/turtle").headers["Location"]
    before = http.get(url)
    assert (MEMENTO + "OriginalResource" in links(before, "type")) == (policy == "auto")
    body = before.text if policy == "off" else None
    converted = http("PUT", url, 204, body, Link=OPT_IN, Content_Type=body and "text/turtle")
    for response in (converted, http.get(url)):
        assert_versioned(response)
        (timemap,) = links(response, "timemap")
        http.get(timemap)


def test_an_originals_headers(resource):
    """4.1.1-B to G."""
    response = resource.get(resource.url)
    assert links(response, "original") == links(response, "timegate") == [resource.url]
    assert_versioned(response)
    assert len(links(response, "timemap")) == 1
    assert [value.lower().count("accept-datetime") for value in response.raw.headers.getlist("Vary")] == [1]


def test_the_timegate(http):
    """4.1.1-A-1, which wants 406 only if no memento is listed, and A-2."""
    next_second()
    resource = Resource(http)
    made = resource.memento
    assert 'rel="memento"' in resource.get(resource.timemap, "application/link-format").text
    assert http("GET", resource.url, 302, Accept_Datetime=EPOCH).headers["Location"] == made


def test_put_of_a_container(http):
    """4.1.2-A and B. The second sends a prefix without its full stop."""
    url = http("PUT", "4.1.2-B", 201, Link=OPT_IN).headers["Location"]
    managed = "http://fedora.info/definitions/fcrepo#ServerManaged"
    got = http.get(url, Prefer=f'return=representation; include="{LDP}PreferMinimalContainer"; omit="{managed}"')
    assert_versioned(got)
    assert "PUT" in allowed(got)
    body = f'{got.text}@prefix dc: <http://purl.org/dc/elements/1.1/>\n\n<{url}> dc:title "Added" .'
    http("PUT", url, 204, body, Link=OPT_IN, Content_Type="text/turtle")
    assert "Added" in http.get(url, Accept="text/turtle").text


def test_put_of_a_binary(http):
    """4.1.2-C and D."""
    for text, status in (("first", 201), ("second", 204)):
        http("PUT", "4.1.2-D", status, text, Link=OPT_IN, Content_Type=PLAIN)
        got = http.get("4.1.2-D")
        assert_versioned(got)
        assert (got.text, LDP + "NonRDFSource" in links(got, "type"), "PUT" in allowed(got)) == (text, True, True)


@pytest.mark.parametrize("kind", ["container", "binary"])
def test_a_memento(http, kind):
    """4.2.1-A to F, and 4.3.3.1-A and B."""
    resource = Resource(http, kind)
    original = resource.get(resource.url, N_TRIPLES)
    memento = resource.get(resource.memento, N_TRIPLES)
    assert ("fcr:versions" in resource.memento, memento.content) == (True, original.content)
    assert (links(memento, "timegate"), MEMENTO + "Memento" in links(memento, "type")) == ([resource.url], True)


def test_a_mementos_methods(http, resource):
    """4.2.2-A to C, and 4.2.3 to 4.2.6."""
    for response in (resource.get(resource.memento), http("OPTIONS", resource.memento, 200)):
        assert allowed(response) == {"GET", "HEAD", "OPTIONS", "DELETE"}
    for method in ("POST", "PUT", "PATCH"):
        http(method, resource.memento, 405)

    def is_listed():
        graph = Graph().parse(data=resource.get(resource.timemap).text, format="turtle")
        return (URIRef(resource.timemap), URIRef(LDP + "contains"), URIRef(resource.memento)) in graph

    assert is_listed()
    http("DELETE", resource.memento, 204)
    http("GET", resource.memento, 404)
    assert not is_listed()


def test_a_timemaps_headers_and_methods(http, resource):
    """4.3.1-A to G, 4.3.2-A, B and E to G, 4.3.3.2, 4.3.4 and 4.3.5. These methods make it skip 4.3 and 4.3.2-D."""
    resource.get(resource.timemap, "application/link-format")
    for response in (resource.get(resource.timemap), http("OPTIONS", resource.timemap, 200)):
        assert {MEMENTO + "TimeMap", LDP + "Container"} <= set(links(response, "type"))
        assert allowed(response) == {"GET", "HEAD", "OPTIONS", "POST", "DELETE"}
        assert (bool(response.headers["Accept-Post"]), response.headers["Vary-Post"]) == (True, "Memento-Datetime")
    for method in ("PUT", "PATCH"):
        http(method, resource.timemap, 405)


def test_deleting_a_timemap(http, resource):
    """4.3.2-C, and 4.3.6-A and B."""
    http("DELETE", resource.timemap, 204)
    http("GET", resource.timemap, 404)
    assert MEMENTO + "OriginalResource" not in links(resource.get(resource.url), "type")


def test_where_we_differ_a_body_is_never_ignored(http, resource):
    """4.3.3.1-C and D."""
    resource.post("<> dc:title 'Ignored?' .", 415, Content_Type=PLAIN)
    binary = Resource(http, "binary")
    assert binary.get(binary.post("Ignored?", Content_Type=PLAIN).headers["Location"]).text == "Ignored?"


def test_where_we_differ_the_dates_are_the_servers(resource):
    """4.3.3.1-E, whose last triple has no full stop, and F."""
    added = f'<{resource.url}> <http://purl.org/dc/elements/1.1/description> "Added"'
    posted = resource.triples(resource.url)
    made = resource.post("\n".join([*posted, added]), Content_Type="text/turtle", Memento_Datetime=UNPADDED)
    got = resource.triples(made.headers["Location"])
    assert f"{added} ." in got
    assert sorted(line.split()[1].rpartition("#")[2] for line in posted - got) == ["created>", "lastModified>"]
    assert resource.get(made.headers["Location"]).headers["Memento-Datetime"] == "Sat, 01 Jan 2000 00:00:00 GMT"
