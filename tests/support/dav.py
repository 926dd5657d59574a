"""A WebDAV client for the server that `tests.support.http` starts."""

from urllib.parse import unquote
from xml.etree import ElementTree

from gitfedora.server.users import Token, Users
from tests.support.http import Client

D = "{DAV:}"
LOCK = (
    '<lockinfo xmlns="DAV:"><lockscope><{scope}/></lockscope><locktype><write/></locktype>'
    "<owner>{owner}</owner></lockinfo>"
)


class Dav(Client):
    """Paths are relative to the folder in /dav/current/ that `http` has in /rest/."""

    def __init__(self, http):
        super().__init__(http.base.replace("/rest/", "/dav/current/"), http.auth)
        self.origin = http.origin

    def put(self, path, body="one", status=(201, 204), **options):
        return self("PUT", path, status, body, **options)

    def move(self, source, target, status=201, method="MOVE", **options):
        url = self.origin + target if target.startswith("/") else self.base + target
        return self(method, source, status, Destination=url, **options)

    def copy(self, source, target, status=201, **options):
        return self.move(source, target, status, "COPY", **options)

    def lock(self, path, status=(200, 201), scope="exclusive", owner="me", **options):
        """Returns what to send as `If`."""
        response = self("LOCK", path, status, LOCK.format(scope=scope, owner=owner), **options)
        return f"({response.headers.get('Lock-Token')})"

    def unlock(self, path, held, status=204):
        return self("UNLOCK", path, status, Lock_Token=held.strip("()"))

    def find(self, path, depth="0", asked=None):
        """For each href, its properties by name."""
        body = asked and f'<propfind xmlns="DAV:"><prop>{asked}</prop></propfind>'
        answer = ElementTree.fromstring(self("PROPFIND", path, 207, body, Depth=depth).content)
        return {
            response.findtext(f"{D}href"): {
                node.tag.removeprefix(D): node
                for part in response.iter(f"{D}propstat")
                for node in part.find(f"{D}prop")
                if " 200 " in part.findtext(f"{D}status")
            }
            for response in answer
        }

    def properties(self, path, asked=None):
        return next(iter(self.find(path, "0", asked).values()))

    def names(self, path="", depth="1"):
        """A folder's ends in a slash."""
        own, *members = self.find(path, depth)
        return sorted(unquote(href.removeprefix(own), errors="surrogateescape") for href in members)

    def set(self, path, properties, **options):
        """Returns each property's status."""
        body = f'<D:propertyupdate xmlns:D="DAV:"><D:set><D:prop>{properties}</D:prop></D:set></D:propertyupdate>'
        answer = ElementTree.fromstring(self("PROPPATCH", path, 207, body.encode(), **options).content)
        return {
            node.tag.rpartition("}")[2]: int(part.findtext(f"{D}status").split()[1])
            for part in answer.iter(f"{D}propstat")
            for node in part.find(f"{D}prop")
        }


def new_token(team, user, *, is_read_only=False):
    return Users.of_store(team.store.root / ".git", None).add_token(user, Token(team.name, is_read_only, None))
