"""A program that was written against a release keeps working."""

import functools
import json
import os
import re
import shutil
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import pytest

from tests.support.folders import contents, wait_for_housekeeping, write
from tests.support.http import OPT_IN, TITLE, Y2K, Client
from tests.support.kinds import make_project
from tests.support.promises import differences, each_release, make_filled_store_with
from tests.support.release import FIRST, SECOND, TODAY

# Prints the package's file, and then a line for each thing that a program can rely on.
SURFACE = """
import dataclasses, inspect, json, click, gitfedora
from gitfedora.cli.main import main
found = [gitfedora.__file__, *gitfedora.__all__]

def add_arguments(name, function):
    for place, given in enumerate(inspect.signature(function).parameters.values()):
        found.append(f"{name}({place if given.kind < given.KEYWORD_ONLY else ''} {given.name}")
        if given.default is not given.empty:
            found.append(f"{found[-1]}={given.default}")

def add_flags(command, words):
    found.append(words)
    for option in command.params:
        for flag in (*option.opts, *option.secondary_opts):
            found.append(f"{words} {flag}")
            found.append(f"{words} {flag} {'alone' if getattr(option, 'is_flag', False) else 'with a value'}")
            found.extend(f"{words} {flag}={choice}" for choice in getattr(option.type, "choices", ()))
    if isinstance(command, click.Group):
        for name in command.list_commands(None):
            add_flags(command.get_command(None, name), f"{words} {name}")

for name in gitfedora.__all__:
    item = getattr(gitfedora, name)
    if dataclasses.is_dataclass(item):
        found += [f"{name}.{field.name}" for field in dataclasses.fields(item)]
    if inspect.isclass(item):
        found += [f"{name}.{member}" for member in dir(item) if not member.startswith("_")]
        found += [f"{name} is a {base.__name__}" for base in item.__mro__ if base.__name__ in gitfedora.__all__]
    if name in ("Limit", "Retention"):
        add_arguments(name, item)
for name, method in inspect.getmembers(gitfedora.Store, inspect.isroutine):
    if name == "__init__" or not name.startswith("_"):
        add_arguments(name, method)
add_flags(main, "gitfedora")
print(json.dumps(found))
"""
# These change nothing, so the values must agree too.
READING = (
    "log --stat",
    "log e/a -p",
    "ls -R --deleted",
    "find title=Kept",
    "diff --from first",
    "grep one",
    "describe e/a",
    "policy",
    "policy a.iso",
    "audit",
    "events",
    "limit",
    "user list",
    "service list",
)
# These run in this order. Stamps and sizes differ between two runs, so only keys and types must agree.
CHANGING = (
    "status",
    "status --left-out",
    "status --all",
    "du",
    "snapshot --label second",
    "restore e/a --at first",
    "undo",
    "put e/a ../2020-01-01/e/a",
    "describe e/a title=Changed",
    "import ../2020-01-01",
    "export ../out.zip",
    "verify",
    "thin --dry-run",
    "limit 1MiB --dry-run",
    "forget e/a --until 2002 --yes",
    "compact --yes",
    "forget --containing imported --erase --force --yes",
    "recover ../backup ../recovered",
    "relocate ../moved",
    "uninit --keep-history ../kept --yes",
    "init",
)


@functools.cache
def surface(program):
    file, *found = json.loads(program.python(SURFACE))
    assert Path(file).is_relative_to(program.folder)
    return set(found)


@each_release
def test_no_name_argument_field_or_flag_has_gone(release):
    assert surface(release) - surface(TODAY) == set()


@each_release
@pytest.mark.parametrize("is_project", [False, True])
def test_the_releases_own_example_runs(release, tmp_path, is_project):
    if is_project:
        make_project(tmp_path / "notes")
    example = re.search(r"```python\n(.*?)```", (release.folder / "docs/api.md").read_text(), re.DOTALL)[1]
    TODAY.python(example, cwd=tmp_path)
    assert (tmp_path / "notes/plan.md").read_text() == "two\n"


def answers_of_both(release, folder, ask):
    """Return what `ask` gets from today's code and from the release. Each finds `folder` as it is now."""
    wait_for_housekeeping(folder / "W")
    saved = folder.with_name("saved")
    subprocess.run(["cp", "-a", folder, saved], check=True)
    old = ask(release)
    wait_for_housekeeping(folder / "W")
    shutil.rmtree(folder)
    saved.rename(folder)
    return ask(TODAY), old


def test_every_command_that_printed_json_is_compared():
    with_json = {line.split()[1] for line in surface(SECOND) if line.endswith(" --json")}
    assert with_json == {words.split()[0] for words in (*READING, *CHANGING)}


def test_json_keeps_its_keys(tmp_path, monkeypatch):
    place = tmp_path / "place"
    root = place / "W"
    monkeypatch.setenv("XDG_STATE_HOME", str(place / "state"))
    monkeypatch.setenv("XDG_CONFIG_HOME", str(place / "config"))
    make_filled_store_with(SECOND, root)
    for when in ("2001-01-01", "2001-01-02"):  # `thin` keeps only one version of such an old month.
        SECOND.run("put", "e/a", "-", "--at", when, stdin=when.encode(), cwd=root)
    SECOND.run("push", place / "backup", cwd=root)
    SECOND.run("user", "add", "ann", stdin=b"a long password\n", cwd=root)
    SECOND.run("user", "token", "ann", "nightly", cwd=root)
    SECOND.run("limit", "1GiB", "--keep-daily", "1y", cwd=root)
    write(root, "pending")
    write(root, "left-out.iso")
    write(place, "2020-01-01/e/a", "imported")

    def ask(program):
        return [program.answers(group, root) for group in (READING, CHANGING)]

    (new_read, new_changed), (old_read, old_changed) = answers_of_both(SECOND, place, ask)
    assert list(differences(new_read, old_read)) == []
    assert list(differences(new_changed, old_changed, with_values=False)) == []


def test_a_lost_key_or_a_changed_type_is_noticed():
    old = {"a": [{"b": 1, "c": "x"}], "d": [1], "e": 1}
    new = {"a": [{"c": "y", "added": 1}], "d": [], "e": "1"}
    shapes = [".a[0].b is gone", ".d was [1], and is []", ".e was 1, and is '1'"]
    assert list(differences(new, old, with_values=False)) == shapes
    assert set(differences(new, old)) == {*shapes, ".a[0].c was 'x', and is 'y'"}


@each_release
def test_every_path_of_the_mount_is_still_there(release, tmp_path):
    root = tmp_path / "place/W"
    point = tmp_path / "M"
    make_filled_store_with(release, root)
    stamp = release.run_json("log", "e", cwd=root)[0]["stamp"]
    unlisted = ["@now", "@first", "@2004", "@28 Aug 2010", f"@{stamp}"]
    if release is not FIRST:
        unlisted.append("versions/e/@states")

    def ask(program):
        program.run("mount", root, point, "--no-watch")
        try:
            found = contents(point) | {name: contents(point / name) for name in unlisted}
            attributes = ("user.memento.datetime", "user.memento.tag")
            return found | {name: os.getxattr(point / "@now/e/a", name) for name in attributes}
        finally:
            subprocess.run(["fusermount3", "-uz", point], check=True)

    new, old = answers_of_both(release, root.parent, ask)
    assert {"current/e/a", "@yesterday", "history/2003", "versions/e/a", "labels/first/d/a"} <= set(old)
    # The releases gave the layout's folders a mode that made their copies read-only.
    for name in [name for name, state in old.items() if state in ((0o40555,), (0o40500,))]:
        assert new[name] in ((0o40755,), (0o40700,))
        old[name] = new[name]
    assert list(differences(new, old)) == []


def requests_of(release, stamp):
    """Return the method, path, body and headers of a request for each route. Those that change something come last."""
    turtle = {"Content_Type": "text/turtle"}
    acl = (
        "@prefix acl: <http://www.w3.org/ns/auth/acl#> . <#all> a acl:Authorization; acl:accessTo </rest/new>; "
        "acl:agentClass <http://xmlns.com/foaf/0.1/Agent>; acl:mode acl:Read, acl:Write, acl:Control ."
    )
    requests = [
        ("GET", "/", None, {"Accept": "text/html"}),
        ("GET", "/rest/", None, {}),
        ("GET", "/rest/e", None, {"Accept": "application/ld+json"}),
        ("GET", "/rest/e", None, {"Accept": "text/html"}),
        ("OPTIONS", "/rest/e/a", None, {}),
        ("GET", "/rest/e/a", None, {"Want_Digest": "sha-256"}),
        ("GET", "/rest/e/a", None, {"Range": "bytes=1-"}),
        ("GET", "/rest/e/a", None, {"Accept_Datetime": Y2K}),
        ("GET", "/rest/e/a/fcr:metadata", None, {"Accept": "application/n-triples"}),
        ("GET", "/rest/e/a/fcr:metadata/fcr:versions", None, {}),
        ("GET", "/rest/e/a/fcr:versions", None, {"Accept": "application/link-format"}),
        ("GET", f"/rest/e/a/fcr:versions/{stamp}", None, {}),
        ("GET", f"/rest/e/a/fcr:versions/{re.sub('[-T]', '', stamp)[:14]}", None, {}),
        ("GET", "/rest/e/a/fcr:versions/first", None, {}),
        ("GET", "/rest/removed", None, {}),
        ("GET", "/search?q=title%3DKept", None, {"Accept": "application/json"}),
        ("GET", "/events?after=0", None, {}),
        ("GET", "/fedora/get/e?xml=true", None, {}),
        ("GET", "/fedora/get/e/a", None, {}),
    ]
    if release is not FIRST:
        views = ("", "current/", "@2004/", "history/", "history/2003/", "versions/e/a/", "labels/first/", "deleted/")
        requests += [("PROPFIND", f"/dav/{view}", None, {"Depth": "1"}) for view in views]
        lock = '<lockinfo xmlns="DAV:"><lockscope><shared/></lockscope><locktype><write/></locktype></lockinfo>'
        change = '<propertyupdate xmlns="DAV:"><set><prop><x xmlns="urn:x:">1</x></prop></set></propertyupdate>'
        requests += [
            ("GET", "/rest/e/a/fcr:versions?format=link&since=2003&until=2004", None, {}),
            ("GET", "/rest/?view=deleted", None, {"Accept": "text/html"}),
            ("GET", "/rest/?since=first", None, {"Accept": "text/html"}),
            ("GET", "/download/e/a?at=first", None, {}),
            ("GET", "/download/e", None, {}),
            ("OPTIONS", "/dav/", None, {}),
            ("GET", "/dav/@first/d/a", None, {}),
            ("GET", "/dav/deleted/removed", None, {}),
            ("MKCOL", "/dav/current/drive", None, {}),
            ("PUT", "/dav/current/drive/a", "one", {}),
            ("PROPPATCH", "/dav/current/drive/a", change, {}),
            ("COPY", "/dav/labels/first/d/a", None, {"Destination": "/dav/current/drive/b"}),
            ("MOVE", "/dav/current/drive/b", None, {"Destination": "/dav/current/drive/c"}),
            ("DELETE", "/dav/current/drive/c", None, {}),
            ("LOCK", "/dav/current/drive/a", lock, {}),
        ]
    return [
        *requests,
        ("PUT", "/rest/new", f'<> {TITLE} "One" .', turtle | {"Link": OPT_IN}),
        ("PATCH", "/rest/new", f'INSERT DATA {{ <> {TITLE} "Two" }}', {"Content_Type": "application/sparql-update"}),
        ("POST", "/rest/new", "one", {"Slug": "a", "Content_Type": "text/plain"}),
        ("POST", "/rest/new/a/fcr:versions", None, {"Slug": "sent"}),
        ("POST", "/rest/new/a/fcr:versions", "old", {"Memento_Datetime": Y2K, "Content_Type": "text/plain"}),
        ("PUT", "/rest/new/a", "two", {"Content_Type": "text/plain"}),
        ("PATCH", "/rest/new/a/fcr:versions/sent", None, {}),
        ("GET", "/rest/new/a", None, {}),
        ("DELETE", "/rest/new/a/fcr:versions/20000101000000", None, {}),
        ("PUT", "/rest/new/fcr:acl", acl, turtle),
        ("GET", "/rest/new/fcr:acl", None, {}),
        ("DELETE", "/rest/new/fcr:acl", None, {}),
        ("DELETE", "/rest/new/a", None, {}),
        ("DELETE", "/rest/new/a/fcr:tombstone", None, {}),
    ]


def what_a_client_relies_on(http, response):
    """Return the parts of an answer that are the same at any time and on any port. A key may be added, but not lost."""
    media_type = response.headers.get("Content-Type", "").partition(";")[0]
    facts = {
        "status": response.status_code,
        "headers": dict.fromkeys(name.lower() for name in response.headers),
        "relations": dict.fromkeys(" ".join(re.findall(r'rel="(.*?)"', response.headers.get("Link", ""))).split()),
        "methods": dict.fromkeys(response.headers.get("Allow", "").replace(",", " ").split()),
    }
    if media_type != "application/octet-stream":  # A type that was unknown may become known.
        facts["type"] = media_type
    if response.is_redirect:  # A memento has several URLs, and any of them will do.
        facts["leads to"] = http.get(response.headers["Location"]).headers.get("Memento-Datetime")
    elif response.request.method == "PROPFIND":
        facts["members"] = {
            member.findtext("{DAV:}href"): dict.fromkeys(node.tag for node in member.iter())
            for member in ElementTree.fromstring(response.content)
        }
    elif media_type == "application/json":
        facts["json"] = json.loads(re.sub(r"127\.0\.0\.1:\d+", "", response.text))
    elif response.ok and media_type in ("text/plain", "application/octet-stream"):
        facts["body"] = response.text if response.request.method == "GET" else None
    return facts


@each_release
def test_every_route_answers_as_it_did(release, tmp_path):
    root = tmp_path / "place/W"
    make_filled_store_with(release, root)
    requests = requests_of(release, release.run_json("log", "e/a", cwd=root)[0]["stamp"])

    def ask(program):
        answers = {}
        with program.running("serve", root, "--port", "0") as server:
            http = Client(server.first_line.split()[-3])
            for number, (method, path, body, headers) in enumerate(requests):
                with http(method, path, (*range(200, 400), 410), body, stream=True, **headers) as response:
                    answers[f"{number} {method} {path}"] = what_a_client_relies_on(http, response)
        return answers

    new, old = answers_of_both(release, root.parent, ask)
    assert list(differences(new, old)) == []
