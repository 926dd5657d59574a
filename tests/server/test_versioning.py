"""TimeGate, TimeMap and mementos."""

import pytest
from rdflib import Graph

from tests.support.http import LDP, MEMENTO, OPT_IN, TITLE, Y2K, links, next_second

EXTERNAL = '<{}>; rel="http://fedora.info/definitions/fcrepo#ExternalContent"; handling="copy"'


@pytest.fixture(params=["binary", "container"])
def save(request, http):
    """Creates or replaces the resource `r`, of either kind."""

    def put(text, status=204, **options):
        return getattr(http, request.param)("r", text, status, **options)

    def post(text, status=201, **options):
        body, media_type = (
            (text, "text/plain") if request.param == "binary" else (f'<> {TITLE} "{text}" .', "text/turtle")
        )
        return http("POST", "r/fcr:versions", status, body, Content_Type=media_type, **options)

    put.post = post
    return put


def allowed(response):
    return set(response.headers["Allow"].split(", "))


def test_an_original_is_its_own_timegate(http, save):
    for response in (save("one", 201, Link=OPT_IN), save("two", Link=OPT_IN), http.get("r"), http("OPTIONS", "r", 200)):
        assert links(response, "original") == links(response, "timegate") == [http.base + "r"]
        assert {MEMENTO + "OriginalResource", MEMENTO + "TimeGate"} <= set(links(response, "type"))
        assert "Accept-Datetime" in response.headers["Vary"]
        assert "PUT" in allowed(response)
    assert "two" in http.get("r").text
    (timemap,) = links(response, "timemap")
    assert timemap.partition("?")[0] == http.base + "r/fcr:versions"
    for_fedora, for_memento = (http.get(f"r/fcr:versions{end}").headers["Content-Type"] for end in ("", "?format=link"))
    assert (for_fedora, for_memento) == ("text/turtle; charset=utf-8", "application/link-format")


def test_negotiation(http, save):
    save("now", 201)
    for year in ("Sat, 1 Jan 2000", "Fri, 01 Jan 2010"):
        save.post(year, Memento_Datetime=f"{year} 12:00:00 GMT")
    for asked, memento in {
        "Thu, 01 Jan 1970 00:00:00 GMT": "20000101120000",
        "Fri, 01 Jan 2010 11:59:59 GMT": "20000101120000",
        "Fri, 01 Jan 2010 12:00:00 GMT": "20100101120000",
    }.items():
        found = http("HEAD", "r", 302, Accept_Datetime=asked)
        assert found.headers["Location"] == f"{http.base}r/fcr:versions/{memento}"
        assert ("Memento-Datetime" in found.headers, links(found, "original")) == (False, [http.base + "r"])
    for bad in ("yesterday", "2010-01-01", "Mon, 01 Jan 2010 12:00:00 GMT", ""):
        http("GET", "r", 400, Accept_Datetime=bad)
    http("GET", "missing", 404, Accept_Datetime=Y2K)


def test_under_manual_only_a_post_makes_a_memento(http, save):
    http.store.set_policy(http.name, "manual")
    save("one", 201)
    http("GET", "r", 406, Accept_Datetime=Y2K)
    assert http.mementos("r") == []
    assert [http("POST", "r/fcr:versions", 201).headers["Location"]] == http.mementos("r")


@pytest.mark.parametrize("link", [OPT_IN, '<http://fedora.info/definitions/fcrepo#VersionedResource>; rel="type"'])
def test_a_type_link_turns_versioning_on(http, save, link):
    http.store.set_policy(http.name, "off")
    assert links(save("one", 201), "timemap") == []
    http("GET", "r/fcr:versions", 404)
    http("POST", "r/fcr:versions", 409)
    assert links(http("PUT", "r", 204, Link=link), "timemap")
    assert ["one" in http.get(url).text for url in http.mementos("r")] == [True]
    http.binary("from-the-start", Link=link)
    assert len(http.mementos("from-the-start")) == 1


def test_a_timemap(http, save):
    save("one", 201)
    save.post("old", Memento_Datetime=Y2K, Slug="first")
    for method in ("GET", "HEAD", "OPTIONS"):
        response = http(method, "r/fcr:versions", 200)
        assert {MEMENTO + "TimeMap", LDP + "Container"} <= set(links(response, "type"))
        assert allowed(response) == {"GET", "HEAD", "OPTIONS", "POST", "DELETE"}
        assert ("text/turtle" in response.headers["Accept-Post"], response.headers["Vary-Post"]) == (
            True,
            "Memento-Datetime",
        )
    listed = http.get("r/fcr:versions", Accept="application/link-format").text
    assert f'<{http.base}r/fcr:versions/20000101000000>; rel="memento"; datetime="{Y2K}"' in listed
    graph = Graph().parse(data=http.get("r/fcr:versions").text, format="turtle")
    assert {"first", *http.mementos("r")} <= set(map(str, graph.objects()))
    http("GET", "r/fcr:versions", 406, Accept="image/png")
    for method in ("PUT", "PATCH"):
        assert links(http(method, "r/fcr:versions", 405), LDP + "constrainedBy")


def test_a_plain_post_is_a_memento_of_the_current_state(http, save):
    next_second()
    save("one", 201)
    assert [http("POST", "r/fcr:versions", 201).headers["Location"]] == http.mementos("r")
    next_second()
    original = http.triples("r")
    made = http("POST", "r/fcr:versions", 201)
    assert http.mementos("r")[1:] == [made.headers["Location"]]
    assert http.triples(made.headers["Location"]) == original == http.triples("r")


def test_a_post_takes_a_body_a_datetime_or_both(http, save):
    save("current", 201)
    both = save.post("both", Memento_Datetime=Y2K)
    dated = http("POST", "r/fcr:versions", 201, Memento_Datetime="Mon, 01 Jan 2001 00:00:00 GMT")
    body = save.post("body only")
    for made, text in ((both, "both"), (dated, "current"), (body, "body only")):
        got = http.get(made.headers["Location"])
        assert (text in got.text, got.headers["Memento-Datetime"]) == (True, made.headers["Memento-Datetime"])
    assert "current" in http.get("r").text
    save.post("again", 409, Memento_Datetime=Y2K)
    save.post("bad", 400, Memento_Datetime="soon")
    save.post("future", 400, Memento_Datetime="Thu, 01 Jan 2099 00:00:00 GMT")


def test_a_wrong_kind_of_body_is_refused_and_a_description_can_be_backdated(http):
    http.binary("a")
    for url in ("fcr:versions", "a/fcr:metadata/fcr:versions"):
        http("POST", url, 415, "bytes", Content_Type="image/png", Memento_Datetime=Y2K)
    http("POST", "a/fcr:versions", 415, "<> a <x> .", Content_Type="text/turtle", Link=f'<{LDP}RDFSource>; rel="type"')
    made = http(
        "POST",
        "a/fcr:metadata/fcr:versions",
        201,
        f'<> {TITLE} "Old" .',
        Content_Type="text/turtle",
        Memento_Datetime=Y2K,
    )
    assert ("Old" in http.triples(made.headers["Location"]), "Old" in http.triples("a/fcr:metadata")) == (True, False)


def test_a_memento_is_immutable_and_can_be_deleted(http, save):
    save("now", 201)
    url = save.post("old", Memento_Datetime=Y2K).headers["Location"]
    for method in ("GET", "HEAD", "OPTIONS"):
        response = http(method, url, 200, Accept_Datetime="Fri, 01 Jan 2010 12:00:00 GMT")
        assert links(response, "timegate") == [http.base + "r"]
        assert (MEMENTO + "Memento" in links(response, "type"), response.headers["Memento-Datetime"]) == (True, Y2K)
        assert allowed(response) == {"GET", "HEAD", "OPTIONS", "DELETE"}
    for method in ("PUT", "POST", "PATCH"):
        http(method, url, 405)
    http("GET", "r/fcr:versions/20000101000001", 404)
    for memento in http.mementos("r"):
        http("DELETE", memento, 204)
        http("GET", memento, 404)
    assert "now" in http.get("r").text
    save.post("again", Memento_Datetime=Y2K)


def test_a_second_gives_its_last_version_and_each_has_its_stamp(http):
    for text, at in ((b"first", "2000-01-01T00:00:00.100Z"), (b"last", "2000-01-01T00:00:00.900Z")):
        http.store.put(f"{http.name}/a", text, at)
    urls = http.mementos("a")
    assert [url.rpartition("/")[2] for url in urls] == ["2000-01-01T000000.100Z", "2000-01-01T000000.900Z"]
    assert [http.get(url).text for url in (*urls, "a/fcr:versions/20000101000000")] == ["first", "last", "last"]


def test_a_slug_labels_the_subtree_and_patch_reverts_to_it(http):
    http.store.set_policy(http.name, "manual")
    http.container("c")
    http.binary("c/a")
    alone = http("POST", "c/fcr:versions", 201).headers["Location"]
    assert "contains" not in http.triples(alone)
    labelled = http("POST", "c/fcr:versions", 201, Slug="first%20draft").headers["Location"]
    assert f"<{http.base}c> <{LDP}contains> <{http.base}c/a>" in http.triples(labelled)
    assert http.get("c/a/fcr:versions/first%20draft").text == "one"
    http("POST", "c/fcr:versions", 409, Slug="first%20draft")
    http("POST", "c/fcr:versions", 400, Slug="2026")
    http("DELETE", labelled, 400)

    http.container("c", "Two", 204)
    http.binary("c/a", "two", 204)
    http.binary("c/b")
    http("PATCH", labelled, 204)
    assert ("One" in http.triples("c"), http.get("c/a").text) == (True, "one")
    http("GET", "c/b", 410)
    assert http.get(http.mementos("c/a")[-1]).text == "two"
    http("DELETE", labelled, 204)


def test_put_restores_from_an_own_memento_and_from_nothing_else(http, save):
    save("one", 201)
    save("two")
    http.binary("other")
    first = http.mementos("r")[0]
    for target in (
        http.mementos("other")[0],
        http.base + "r",
        "file:///nonexistent",
        http.origin + "/rest/.git/config",
    ):
        http("PUT", "r", 400, Link=EXTERNAL.format(target))
    http("PUT", "r", 204, Link=EXTERNAL.format(first))
    assert "one" in http.get("r").text
    http("DELETE", "r", 204)
    http("PUT", "r", 201, Link=EXTERNAL.format(http.mementos("r")[1]))
    assert "two" in http.get("r").text


def test_deleting_the_timemap_removes_the_history_and_turns_versioning_off(http, save):
    save("one", 201)
    http("DELETE", "r/fcr:versions", 204)
    save("two")
    http("GET", "r/fcr:versions", 404)
    assert MEMENTO + "OriginalResource" not in links(http.get("r"), "type")
    assert http.store.policy(f"{http.name}/r") == "off"
