"""Web Access Control. ACLs are settings files, and are always read as they are now."""

import re
from collections.abc import Collection, Iterable
from urllib.parse import unquote_to_bytes

from gitfedora.base import paths
from gitfedora.interface import ACL_PREFIX, Reader, acl_file
from gitfedora.rdf import ntriples
from gitfedora.server.refusal import Refusal
from gitfedora.server.users import User

READ, APPEND, WRITE, CONTROL = "Read", "Append", "Write", "Control"
EVERY_MODE = frozenset((READ, APPEND, WRITE, CONTROL))
_ACL = "http://www.w3.org/ns/auth/acl#"
_EVERYONE = "<http://xmlns.com/foaf/0.1/Agent>"


def challenge() -> Refusal:
    header = {"WWW-Authenticate": 'Basic realm="gitfedora", charset="UTF-8"'}
    return Refusal(401, "you need to sign in", "Give a user's name and password.", header)


class Access:
    """What one client may do, during one request. Where no ACL applies it gets `default`."""

    def __init__(self, store: Reader, user: User | None, default: Collection[str], *, enforced: bool) -> None:
        self._store, self.user, self._default = store, user, frozenset(default)
        self._is_exempt = not enforced or bool(user and user.is_admin)
        self._files = {path for path in store.setting_names() if path.startswith(ACL_PREFIX)}
        self._inherited: dict[bytes, frozenset[str]] = {}

    def may(self, path: bytes, mode: str) -> bool:
        return self._is_exempt or all(mode in self._modes(name) for name in self._with_later_names(path))

    def require(self, path: bytes, mode: str) -> None:
        self.require_all([path], mode)

    def require_all(self, targets: Iterable[bytes], mode: str) -> None:
        if not all(self.may(path, mode) for path in targets):
            if self.user is None:
                raise challenge()
            raise Refusal(403, f"{self.user.name} lacks {mode} access", "Ask someone with Control access to grant it.")

    def acl_name(self, path: bytes) -> bytes | None:
        """The name under which the resource's own ACL is kept. A rename does not shed it."""
        if not self._files or acl_file(path) in self._files:
            return path if self._files else None
        return next((span.path for span in self._store.lineage(path).spans if acl_file(span.path) in self._files), None)

    def _with_later_names(self, path: bytes) -> list[bytes]:
        """An old name gives no way round the ACL of the place that a resource has moved to."""
        names = [path]
        for name in names if self._files else ():
            later = self._store.renamed_from(name)
            if later and not self._store.lstat(name):
                names += [other for other in later if other not in names]
        return names

    def _modes(self, path: bytes) -> frozenset[str]:
        own = self._granted(path, "accessTo")
        return self._handed_down(paths.parent(path)) if own is None else own

    def _handed_down(self, folder: bytes) -> frozenset[str]:
        """The nearest ACL decides, even if it hands nothing down."""
        if folder not in self._inherited:
            granted = self._granted(folder, "default")
            if granted is None:
                granted = self._handed_down(paths.parent(folder)) if folder else self._default
            self._inherited[folder] = granted
        return self._inherited[folder]

    def _granted(self, path: bytes, relation: str) -> frozenset[str] | None:
        """None if the resource has no ACL of its own."""
        acl_name = self.acl_name(path)
        if acl_name is None:
            return None
        rules: dict[str, dict[str, list[str]]] = {}
        for subject, predicate, value in ntriples.split(self._store.setting(acl_file(acl_name)) or b""):
            rules.setdefault(subject, {}).setdefault(predicate[1:-1].removeprefix(_ACL), []).append(value)
        modes = {
            mode[1:-1].removeprefix(_ACL)
            for rule in rules.values()
            if acl_name in map(_path_named, rule.get(relation, ())) and self._is_for_us(rule)
            for mode in rule.get("mode", ())
        }
        return frozenset(modes | ({APPEND} if WRITE in modes else set()))

    def _is_for_us(self, rule: dict[str, list[str]]) -> bool:
        classes = rule.get("agentClass", [])
        if _EVERYONE in classes or not self.user:
            return _EVERYONE in classes
        names = (
            ntriples.value_of(agent) if agent.startswith('"') else re.split("[/#:]", agent[1:-1])[-1]
            for agent in rule.get("agent", ())
        )
        return f"<{_ACL}AuthenticatedAgent>" in classes or self.user.name in names


def _path_named(term: str) -> bytes | None:
    prefix = f"<{ntriples.STORE}"
    return unquote_to_bytes(term[len(prefix) : -1]).strip(b"/") if term.startswith(prefix) else None
