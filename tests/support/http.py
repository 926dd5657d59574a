"""A real server on loopback, and a client for it."""

import json
import time
from contextlib import contextmanager
from itertools import groupby

import requests
from requests.utils import parse_header_links

from gitfedora.server.users import Users
from tests.support.commands import running

LDP, MEMENTO = "http://www.w3.org/ns/ldp#", "http://mementoweb.org/ns#"
OPT_IN = f'<{MEMENTO}OriginalResource>; rel="type"'
TITLE = "<http://purl.org/dc/elements/1.1/title>"
Y2K = "Sat, 01 Jan 2000 00:00:00 GMT"
PASSWORD = "pass wörd 123"
PREFIXES = "@prefix acl: <http://www.w3.org/ns/auth/acl#> . @prefix foaf: <http://xmlns.com/foaf/0.1/> .\n"


class Client:
    """Paths are relative to /rest/. Keyword arguments in capitals are headers, with `_` for `-`."""

    def __init__(self, base, auth=None, certificate=None):
        self.certificate = certificate
        self.base, self.origin, self.auth = base, base.removesuffix("/rest/"), auth

    def __call__(self, method, path, status, body=None, **options):
        headers = {name.replace("_", "-"): options.pop(name) for name in list(options) if name[0].isupper()}
        url = path if "://" in path else self.origin + path if path.startswith("/") else self.base + path
        with requests.Session() as session:
            session.trust_env, session.verify = False, str(self.certificate) if self.certificate else True
            response = session.request(
                method,
                url,
                data=body,
                headers={"Accept": None} | headers,
                auth=self.auth,
                allow_redirects=False,
                timeout=60,
                **options,
            )
        assert response.status_code in (status if isinstance(status, tuple) else [status]), response.text
        return response

    def get(self, path, **options):
        return self("GET", path, 200, **options)

    def binary(self, path, body="one", status=201, **options):
        return self("PUT", path, status, body, **{"Content_Type": "text/plain"} | options)

    def container(self, path, title="One", status=201, **options):
        return self("PUT", path, status, f'<> {TITLE} "{title}" .', Content_Type="text/turtle", **options)

    def triples(self, path, **options):
        return self.get(path, Accept="application/n-triples", **options).text

    def patch(self, path, update, status=204, **options):
        return self("PATCH", path, status, update, Content_Type="application/sparql-update", **options)

    def mementos(self, path):
        listed = self.get(f"{path}/fcr:versions", Accept="application/link-format").text
        return [link["url"] for link in parse_header_links(listed.replace("\n", " ")) if link["rel"] == "memento"]


def links(response, relation):
    return [link["url"] for link in parse_header_links(response.headers.get("Link", "")) if link["rel"] == relation]


def grant(http, path, *rules, status=201):
    """Each rule is who, the modes, and whether members inherit it."""
    target = f"<{http.base}{path}>" if path else "<.>"
    text = "".join(
        f"<#r{n}> a acl:Authorization; {who}; acl:mode {modes}; acl:accessTo {target}"
        + f"; acl:default {target}" * inherited
        + " .\n"
        for n, (who, modes, inherited) in enumerate(rules)
    )
    http("PUT", f"{path}/fcr:acl".lstrip("/"), status, PREFIXES + text, Content_Type="text/turtle")


@contextmanager
def events(http, **headers):
    """Yields an iterator of each event's id and activity."""
    with http.get("/events", stream=True, **headers) as response:
        lines = response.iter_lines(chunk_size=1, decode_unicode=True)
        blocks = (block for has_text, block in groupby(lines, bool) if has_text)
        messages = (dict(line.split(": ", 1) for line in block if ": " in line) for block in blocks)
        yield ((message["id"], json.loads(message["data"])) for message in messages if "data" in message)


def add_users(root, *names):
    """Each with `PASSWORD`. The one called `admin` is that."""
    for name in names:
        Users.of_store(root / ".git", None).add(name, PASSWORD, is_admin=name == "admin")


def next_second():
    time.sleep(1.01 - time.time() % 1)


@contextmanager
def serving(root, *options):
    with running("serve", root, "--port", "0", *options) as process:
        yield Client(process.first_line.split()[-3])
