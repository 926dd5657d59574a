"""Clients from PyPI, against the server on loopback."""

import socket
from datetime import datetime
from pathlib import Path

import pytest
from memento_cli import memento
from memento_client import MementoClient
from plastron.client import Client, Endpoint
from rdflib import DC, Graph, Literal, URIRef


@pytest.fixture(autouse=True)
def only_loopback(monkeypatch):
    """Two of these clients fall back to public archives when a server disappoints them."""
    resolve = socket.getaddrinfo

    def guarded(host, *rest, **options):
        assert host == "127.0.0.1"
        return resolve(host, *rest, **options)

    monkeypatch.setattr(socket, "getaddrinfo", guarded)
    monkeypatch.setenv("no_proxy", "*")


@pytest.fixture
def page(http):
    for year in ("2001", "2005", "2009"):
        http.store.put(f"{http.name}/page.txt", year.encode(), f"{year}-06-01T12:00Z")
    return http.base + "page.txt"


def test_memento_client(page, http):
    with MementoClient(timegate_uri="") as client:
        found = client.get_memento_info(page, datetime(2007, 1, 1))
    closest = found["mementos"]["closest"]
    assert (found["original_uri"], closest["datetime"]) == (page, datetime(2005, 6, 1, 12))
    assert http.get(closest["uri"][0]).text == "2005"
    assert MementoClient.is_timegate(page)


def test_memento_cli(page, http):
    listed = memento.get_mementos(memento.get_timemap_url(page))
    assert [(item.datetime.year, http.get(item.url).text) for item in listed] == [
        (2001, "2001"),
        (2005, "2005"),
        (2009, "2009"),
    ]
    assert memento.get_timemap_url(listed[0].url) == memento.get_timemap_url(page)


def test_plastron_client(http):
    client = Client(Endpoint(http.base.rstrip("/")))
    client.test_connection()
    created = client.create_at_path(Path("/a/b"), Graph().add((URIRef(""), DC.title, Literal("One"))))
    subject = URIRef(created.uri)
    one, two = (Graph().add((subject, DC.title, Literal(text))) for text in ("One", "Two"))
    assert set(client.get_graph(created.uri, include_server_managed=False)) == set(one)
    assert client.patch_graph(created.uri, deletes=one, inserts=two).ok
    assert set(client.get_graph(created.uri).objects(subject, DC.title)) == {Literal("Two")}

    binary = client.create(container_path="/a/b", slug="scan", data=b"bytes", headers={"Content-Type": "image/tiff"})
    assert binary.description_uri == binary.uri + "/fcr:metadata"
    assert client.put_graph(binary.uri, Graph().add((URIRef(binary.uri), DC.title, Literal("Scan")))).ok
    assert [item.path for item in http.store.find("title=Scan")] == [f"{http.name}/a/b/scan"]
    assert client.delete(binary.uri).ok
    assert not client.exists(binary.uri)
