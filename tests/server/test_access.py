import shutil
import socket
import subprocess
from urllib.parse import urlsplit

import pytest
import requests

from tests.support.commands import run, run_json
from tests.support.folders import write
from tests.support.http import PASSWORD, TITLE, Y2K, Client, events, grant, serving


def raw_status(http, target):
    url = urlsplit(http.base)
    with socket.create_connection((url.hostname, url.port)) as connection:
        connection.sendall(f"GET {target} HTTP/1.1\r\nHost: {url.netloc}\r\nConnection: close\r\n\r\n".encode())
        return int(connection.makefile("rb").readline().split()[1])


def test_events_stream_live_and_resume(http):
    with events(http) as stream:
        http.binary("a")
        http.store.put(f"{http.name}/b", b"x")
        (cursor, first), second = next(stream), next(stream)
    assert (first["type"], first["object"]["id"]) == ("Create", http.base + "a")
    with events(http, Last_Event_ID=cursor) as stream:
        assert next(stream) == second
    http("GET", "/events", 400, Last_Event_ID="nonsense")


def test_a_web_page_cannot_drive_a_loopback_server(http):
    http("GET", "", 403, Host="rebound.example")
    http.get("", Host="localhost:1")
    for headers in ({"Origin": "http://other.example"}, {"Origin": "null"}, {"Sec_Fetch_Site": "cross-site"}):
        http("POST", "", 403, "x", Content_Type="text/plain", **headers)
        http("POST", f"/actions/{http.name}", 403, "action=policy&policy=off", **headers)
    http("POST", "", 201, Origin=http.origin)
    assert "Access-Control-Allow-Origin" not in http("OPTIONS", "", 200).headers


def test_no_url_or_symlink_leaves_the_users_files(http, tmp_path):
    secret = write(tmp_path, "outside/secret", "hidden")
    write(http.folder, ".gitignore", ".env")
    write(http.folder, ".env", "hidden")
    write(http.folder, "nested/.git/config", "hidden")
    (http.folder / "file-link").symlink_to(secret)
    (http.folder / "folder-link").symlink_to(secret.parent)
    (http.folder / "git-link").symlink_to("../.git")
    for target in (
        ".git/config",
        ".GIT/config",
        "%2egit/config",
        ".gitfedora/format",
        "../outside/secret",
        "%2e%2e/x",
        "x/..%2f.git/config",
        "a%00",
        ".gitfedora/format/fcr:versions",
        "d/" * 201,
    ):
        assert raw_status(http, f"/rest/{target}") in (400, 404)
    assert raw_status(http, "/static/../pages.py") == 404
    for name in (".env", "nested/.git/config", "folder-link/secret", "git-link/config"):
        http("GET", name, 404)
        assert name not in http.triples("")
    assert http.get("file-link").text == str(secret)
    for name, status in ((".env", 409), ("folder-link/secret", 409), ("git-link/hooks/x", 409), ("file-link", 204)):
        http.binary(name, "overwritten", status)
    http("DELETE", "folder-link", 204)
    assert secret.read_text() == "hidden"


def test_other_machines_get_in_only_with_users_or_read_only(live):
    write(live.root, "a", "one")
    for options in (["--host", "0.0.0.0"], ["--allow-host", "archive.example"]):
        assert "has no users" in run("serve", *options, cwd=live.root, code=2).err
    with serving(live.root, "--read-only", "--allow-host", "archive.example") as http:
        assert http.get("a", Host="archive.example").headers["Allow"] == "GET, HEAD, OPTIONS"
        http.binary("a", "two", 405)
        http("POST", "/actions/a", 405, "action=policy&policy=off")
        assert "Revert" not in http.get("", Accept="text/html").text
        assert "cannot listen" in run("serve", "--port", str(urlsplit(http.base).port), cwd=live.root, code=1).err


def test_https(live, tmp_path):
    certificate, key = tmp_path / "cert.pem", tmp_path / "key.pem"
    command = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=test -addext subjectAltName=IP:127.0.0.1"
    subprocess.run([*command.split(), "-out", certificate, "-keyout", key], check=True, capture_output=True)
    with serving(live.root, "--tls", certificate, key) as http:
        assert "<https://127.0.0.1:" in http.get("", verify=certificate).text


def test_users_sign_in_and_passwords_are_hashed_outside_the_tree(guarded):
    store, anyone, _, ann, _ = guarded
    assert "Basic" in anyone("GET", "", 401).headers["WWW-Authenticate"]
    for client in (Client(anyone.base, ("ann", "wrong")), Client(anyone.base, ("nobody", PASSWORD.encode()))):
        client("GET", "", 401)
    anyone("GET", "", 401, Authorization="Basic !!!")
    ann.binary("by-ann")
    assert store.version("by-ann").author == "ann <>"
    file = store.root / ".git/gitfedora-users.json"
    assert (file.stat().st_mode & 0o077, "123" in file.read_text().split('"')) == (0, False)
    assert PASSWORD.encode() not in file.read_bytes()
    assert "at least" in run("user", "add", "x", cwd=store.root, stdin=b"short\n", code=2).err
    assert "versioned" in run("user", "list", "--users", "users.json", cwd=store.root, code=2).err

    run("user", "add", "gone", cwd=store.root, stdin=b"long enough\n")
    gone = Client(anyone.base, ("gone", "long enough"))
    gone.get("")
    run("user", "remove", "gone", cwd=store.root)
    gone("GET", "", 401)
    assert [item["name"] for item in run_json("user", "list", cwd=store.root)] == ["admin", "ann", "bo"]


def test_todays_acl_guards_the_original_its_past_search_and_events(guarded):
    store, anyone, admin, ann, bo = guarded
    with events(bo) as stream:
        admin.container("vault", "Classified")
        admin.binary("vault/deep/plan", "classified bytes")
        memento = bo.mementos("vault/deep/plan")[0]
        start = next(stream)[0]
    grant(admin, "vault", ('acl:agent "ann"', "acl:Read", True))
    admin.binary("marker")
    urls = (
        "vault",
        "vault/deep/plan",
        "vault/deep/plan/fcr:versions",
        "vault/deep/plan/fcr:metadata",
        memento,
        "/fedora/get/vault",
        "/fedora/get/vault%2Fdeep/plan/2099-01-01",
    )
    for url in urls:
        ann.get(url)
        bo("GET", url, 403)
        anyone("GET", url, 401)
    bo("GET", "vault/deep/plan", 403, Accept_Datetime=Y2K)
    for url, accept in (
        ("", "text/turtle"),
        (bo.mementos("/rest")[-1], "text/turtle"),
        ("/search?q=path=*", "application/json"),
        ("?from=2000", "text/html"),
        ("/search?q=title~class", "text/html"),
    ):
        assert ("vault" in ann.get(url, Accept=accept).text, "vault" in bo.get(url, Accept=accept).text) == (
            True,
            False,
        )
    with events(bo, Last_Event_ID=start) as stream:
        assert next(stream)[1]["object"]["name"] == "marker"
    ann.binary("vault/deep/plan", "x", 403)
    ann("GET", "vault/fcr:acl", 403)

    shutil.move(store.root / "vault", store.root / "moved")
    store.snapshot()
    ann.get("moved/deep/plan")
    bo("GET", "moved/deep/plan", 403)
    bo("GET", memento, 403)
    open_memento = bo.mementos("marker")[0]
    shutil.move(store.root / "marker", store.root / "moved/marker")
    store.snapshot()
    bo("GET", open_memento, 403)


def test_modes_and_agent_classes(guarded):
    _, anyone, admin, ann, bo = guarded
    admin.container("inbox")
    everyone, signed_in = "acl:agentClass foaf:Agent", "acl:agentClass acl:AuthenticatedAgent"
    grant(
        admin,
        "inbox",
        (everyone, "acl:Read", False),
        (signed_in, "acl:Append", False),
        ("acl:agent <http://example.org/#ann>", "acl:Control", False),
    )
    anyone.get("inbox")
    anyone("POST", "inbox", 401)
    letter = bo("POST", "inbox", 201, "hello", Content_Type="text/plain").headers["Location"]
    bo.patch("inbox", f'INSERT DATA {{ <> {TITLE} "Added" }}')
    bo.patch("inbox", f'DELETE DATA {{ <> {TITLE} "One" }}', 403)
    for method, url in (
        ("GET", letter),
        ("PUT", letter),
        ("DELETE", "inbox"),
        ("POST", "inbox/fcr:versions"),
        ("DELETE", "inbox/fcr:versions"),
        ("DELETE", admin.mementos("inbox")[0]),
        ("PUT", "inbox/fcr:acl"),
        ("POST", "/actions/inbox"),
    ):
        bo(method, url, 403)
    assert f"<{ann.base}inbox/fcr:acl#r0>" in ann.triples("inbox/fcr:acl")
    ann.patch("inbox/fcr:acl", f"INSERT DATA {{ <#r0> <http://www.w3.org/ns/auth/acl#default> <{ann.base}inbox> }}")
    assert anyone.get(letter).text == "hello"
    ann("DELETE", "inbox/fcr:acl", 204)
    anyone("GET", "inbox", 401)


def test_changing_a_container_needs_write_on_all_that_it_touches(guarded):
    _, _, admin, _, bo = guarded
    admin.binary("shared/locked")
    label = admin("POST", "shared/fcr:versions", 201, Slug="v1").headers["Location"]
    admin.binary("shared/locked", "two", 204)
    grant(admin, "shared/locked", ('acl:agent "bo"', "acl:Read", False))
    for method, url in (
        ("DELETE", "shared"),
        ("PATCH", label),
        ("DELETE", "shared/fcr:versions"),
        ("DELETE", admin.mementos("shared")[0]),
    ):
        bo(method, url, 403)
    assert (bo.get("shared/locked").text, len(bo.mementos("shared/locked"))) == ("two", 2)


def test_a_public_server_without_users_keeps_back_what_an_acl_guards(live):
    with serving(live.root) as owner:
        owner.binary("open")
        owner.binary("closed")
        grant(owner, "closed", ('acl:agent "ann"', "acl:Read", False))
        owner.get("closed")
    with serving(live.root, "--read-only", "--allow-host", "archive.example") as public:
        public.get("open")
        public("GET", "closed", 401)
    with pytest.raises(requests.ConnectionError):
        public.get("open")
