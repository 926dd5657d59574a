import base64
import hashlib
import os
import random
import socket
from urllib.parse import urlsplit

import pytest
from rdflib import Graph

from tests.support.commands import mounted
from tests.support.folders import assert_healthy, history, wait_until, write
from tests.support.http import LDP, TITLE, Y2K, links


def test_a_binary_is_a_file_with_its_media_type_in_the_same_version(http):
    created = http(
        "PUT",
        "new/deep/scan",
        201,
        b"\x89PNG",
        Content_Type="image/png",
        Content_Disposition='attachment; filename="é.png"'.encode("latin-1"),
    )
    assert created.headers["Location"] == http.base + "new/deep/scan"
    assert (http.folder / "new/deep/scan").read_bytes() == b"\x89PNG"
    got = http.get("new/deep/scan")
    assert (got.content, got.headers["Content-Type"]) == (b"\x89PNG", "image/png")
    assert "%C3%A9.png" in got.headers["Content-Disposition"]
    assert LDP + "NonRDFSource" in links(got, "type")
    assert len(http.mementos("new/deep/scan")) == 1
    head = http("HEAD", "new/deep/scan", 200)
    assert (head.content, head.headers["Content-Length"], head.headers["ETag"]) == (b"", "4", got.headers["ETag"])
    assert_healthy(http.store.root)


@pytest.mark.parametrize(
    "media_type", ["text/turtle", "application/ld+json", "application/rdf+xml", "application/n-triples"]
)
def test_a_container_lists_its_members_and_takes_back_what_it_gave(http, media_type):
    http.container("c")
    write(http.folder, "c/made on disk")
    got = http.get("c", Accept=media_type)
    graph = Graph().parse(data=got.text, format=media_type)
    assert {"One", http.base + "c/made%20on%20disk"} <= set(map(str, graph.objects()))
    http("PUT", "c", 204, got.content, Content_Type=media_type, If_Match=got.headers["ETag"])
    assert len(http.mementos("c")) == 1
    assert http.store.description(f"{http.name}/c", format="nt") == f'<info:fedora/{http.name}/c> {TITLE} "One" .\n'


@pytest.mark.parametrize(
    ("media_type", "body"),
    [
        ("application/ld+json", f'{{"{TITLE[1:-1]}": "Two"}}'),
        ("application/rdf+xml", f'<o:dc xmlns:o="urn:o:" xmlns:d="{TITLE[1:-6]}"><d:title>Two</d:title></o:dc>'),
    ],
)
def test_a_description_that_names_no_subject_is_about_the_resource(http, media_type, body):
    http.container("c")
    http("PUT", "c", 204, body, Content_Type=media_type)
    assert f'<info:fedora/{http.name}/c> {TITLE} "Two" .' in http.store.description(f"{http.name}/c", format="nt")


def test_prefer_and_accept(http):
    http.container("c")
    http.binary("c/a")
    managed = "http://fedora.info/definitions/v4/repository#ServerManaged"
    assert "contains" not in http.triples("c", Prefer=f'return=representation; omit="{LDP}PreferContainment"')
    assert "contains" not in http.triples("c", Prefer="return=minimal")
    assert http.triples("c", Prefer=f'return=representation; omit="{managed}"') == f'<{http.base}c> {TITLE} "One" .\n'
    assert http.get("c", Prefer="return=representation").headers["Preference-Applied"] == "return=representation"
    assert http.get("c").headers["Content-Type"].startswith("text/turtle")
    http("GET", "c", 406, Accept="image/png")


def test_post_uses_the_slug_unless_it_is_taken(http):
    first, second = (http("POST", "", 201, "x", Slug="caf%C3%A9", Content_Type="text/plain") for _ in range(2))
    assert first.headers["Location"] == http.base + "caf%C3%A9" != second.headers["Location"]
    assert LDP + "BasicContainer" in links(http("POST", "", 201), "type")
    rdf_as_bytes = http(
        "POST", "", 201, "<a> <b> <c> .", Content_Type="text/turtle", Link=f'<{LDP}NonRDFSource>; rel="type"'
    )
    assert http.get(rdf_as_bytes.headers["Location"]).text == "<a> <b> <c> ."
    for slug, status in (("..", 400), ("a/b", 400), (".git", 404), ("x~", 409)):
        http("POST", "", status, Slug=slug)
    http("POST", first.headers["Location"], 405)


def test_a_binarys_description_has_its_own_url_and_timemap(http):
    (description,) = links(http.binary("a", Content_Type="text/x-odd"), "describedby")
    http.patch(description, f'INSERT DATA {{ <> {TITLE} "First" }}')
    http("PUT", description, 204, f'<> {TITLE} "Second" .', Content_Type="text/turtle")
    assert links(http.get(description), "describes") == [http.base + "a"]
    assert http.get("a").headers["Content-Type"] == "text/x-odd"
    first = http.mementos("a/fcr:metadata")[1]
    assert f'<{http.base}a> {TITLE} "First" .' in http.triples(first)
    assert links(http.get(first), "original") == [description]
    http("DELETE", description, 405)
    http("GET", "fcr:metadata", 404)


def test_refusals_name_their_constraint(http):
    http.binary("a")
    http.container("c")
    for refused in (
        http.patch("a", "CLEAR DEFAULT", 400),
        http.patch("c", "INSERT nonsense", 400),
        http.patch("c", f"INSERT DATA {{ <> <{LDP}contains> <x> }}", 409),
        http("PATCH", "c", 415, "x", Content_Type="text/plain"),
        http.binary("c", status=415),
        http.binary("a/below", status=409),
        http("PUT", "a", 409, Link=f'<{LDP}BasicContainer>; rel="type"'),
        http("PUT", "d", 400, "<> broken", Content_Type="text/turtle"),
        http("PUT", "d", 413, "#" * (2**20 + 1), Content_Type="text/turtle"),
        http("PUT", "d", 400, Link="no link"),
    ):
        http.get(*links(refused, LDP + "constrainedBy"))
    assert sorted(os.listdir(http.folder)) == ["a", "c"]


def test_preconditions(http):
    etag = http.binary("a", If_None_Match="*").headers["ETag"]
    got = http.get("a")
    http("GET", "a", 304, If_None_Match=etag)
    http("GET", "a", 304, If_Modified_Since=got.headers["Last-Modified"])
    http.get("a", If_Modified_Since=Y2K)
    for header in (
        {"If_None_Match": "*"},
        {"If_Match": '"stale"'},
        {"If_Unmodified_Since": Y2K},
        {"X_If_State_Token": "x"},
    ):
        http.binary("a", "two", 412, **header)
    http.binary("a", "two", 400, If_Match="unquoted")
    http.binary("a", "two", 204, If_Match=etag, X_If_State_Token=got.headers["X-State-Token"])
    http("DELETE", "a", 412, If_Match=etag)
    http.binary("missing", status=412, If_Match="*")

    etag = http.get("").headers["ETag"]
    assert etag != http.get("", Accept="application/ld+json").headers["ETag"]
    http("GET", "", 304, If_None_Match=f"W/{etag}")
    http.patch("", f'INSERT DATA {{ <> {TITLE} "x" }}', 412, If_Match=f"W/{etag}")
    http.patch("", f'INSERT DATA {{ <> {TITLE} "x" }}', If_Match=etag)
    http.patch("", f'INSERT DATA {{ <> {TITLE} "y" }}', 412, If_Match=etag)


def test_large_bodies_stream_and_take_ranges_and_digests(http):
    data = random.Random(5).randbytes(6 * 2**20)
    digest = hashlib.sha256(data)
    chunks = (data[start : start + 100_000] for start in range(0, len(data), 100_000))
    http.binary(
        "big",
        chunks,
        Digest=f"sha-256={base64.b64encode(digest.digest()).decode()}, md5={hashlib.md5(data).hexdigest()}",
    )
    for url in ("big", *http.mementos("big")):
        whole = http.get(url, Want_Digest="sha-256, md5;q=0, nonsense")
        assert (whole.content == data, whole.headers["Digest"]) == (True, f"sha-256={digest.hexdigest()}")
        part = http("GET", url, 206, Range="bytes=5000000-5400000", If_Range=whole.headers["ETag"])
        assert (part.content, part.headers["Content-Range"]) == (
            data[5_000_000:5_400_001],
            f"bytes 5000000-5400000/{len(data)}",
        )
        assert http("GET", url, 206, Range="bytes=-3").content == data[-3:]
        http("HEAD", url, 200, Range="bytes=0-1", If_Range='"old"')
        http("GET", url, 416, Range="bytes=99999999-")
    http("GET", "big", 400, Want_Digest="crc32")
    for header, status in ((f"sha-256={digest.hexdigest()}", 409), ("sha-256=xyz", 400), ("crc32=00", 400)):
        http.binary("big", "other", status, Digest=header)
    assert (http.folder / "big").read_bytes() == data


def test_an_upload_that_breaks_off_changes_nothing(http):
    http.binary("a")
    url = urlsplit(http.base + "a")
    with socket.create_connection((url.hostname, url.port)) as connection:
        connection.sendall(f"PUT {url.path} HTTP/1.1\r\nHost: {url.netloc}\r\nContent-Length: 99\r\n\r\nhalf".encode())
        wait_until(lambda: list(http.store.root.glob(".git/gitfedora/incoming/*")))
    wait_until(lambda: not list(http.store.root.glob(".git/gitfedora/incoming/*")))
    assert http.get("a").text == "one"


def test_a_deleted_resource_is_gone_and_its_history_stays(http):
    http.binary("c/a")
    write(http.folder, "c/a", "never recorded")
    http("DELETE", "c", 204)
    gone = http("GET", "c/a", 410)
    *kept, deletion = http.mementos("c/a")
    assert [http.get(url).text for url in kept] == ["one", "never recorded"]
    http("GET", deletion, 410)
    http("POST", "c/a/fcr:versions", 410)
    http("GET", "c/a", 302, Accept_Datetime=Y2K)
    http.binary("c/a", status=410)
    http("DELETE", *links(gone, "hasTombstone"), 204)
    http("GET", "c/a", 404)
    http("PUT", "c", 201, Overwrite_Tombstone="true")
    http("DELETE", "/rest/", 405)


def test_delete_spares_a_container_with_files_that_no_version_holds(http):
    write(http.folder, "c/draft~")
    http("DELETE", "c", 409)
    assert (http.folder / "c/draft~").exists()


def test_odd_names_round_trip(http):
    for name in ("caf%E9", "fcr%3Aversions", "a%0Ab", "%3Cb%3E%22", "100%25"):
        assert http.binary(name, name).headers["Location"] == http.base + name
        assert http.get(http.mementos(name)[0]).text == http.get(name).text == name
    assert b"caf\xe9" in os.listdir(os.fsencode(http.folder))


def test_it_serves_beside_a_mount_and_its_watcher(http, tmp_path):
    with mounted(http.store.root, tmp_path / "M") as mount:
        http.binary("a")
        assert (mount / "@now" / http.name / "a").read_text() == "one"
        write(mount / "current" / http.name, "a", "two")
        assert http.get("a").text == "two"
        http.binary("a", "three", 204)
    assert history(http.store, f"{http.name}/a") == [b"one", b"two", b"three"]
