"""Patterns as `.gitignore` writes them, matched against one path at a time."""

import fnmatch
import re

_CLASSES = {
    "alnum": "0-9A-Za-z",
    "alpha": "A-Za-z",
    "blank": " \t",
    "digit": "0-9",
    "lower": "a-z",
    "space": " \t-\r",
    "upper": "A-Z",
    "xdigit": "0-9A-Fa-f",
}
_TOKEN = re.compile(r"\\(.)|\[([!^]?+)(\]?+(?:\[:\w+:\]|\\.|[^\]])*+)\]|([\[\\])", re.DOTALL)
_IMPOSSIBLE = "/"  # No name holds a slash.


class Glob:
    """Without a slash it matches a name at any depth, with one a whole path; `**` spans folders."""

    def __init__(self, pattern: bytes) -> None:
        self.folders_only = pattern.endswith(b"/")
        pattern = pattern.removesuffix(b"/")
        self.is_anchored = b"/" in pattern
        parts = pattern.removeprefix(b"/").split(b"/")
        self._parts = [None if self.is_anchored and _spans_folders(part) else _compile(part) for part in parts]
        if self._parts[-1] is None:
            self._parts.append(_compile(b"*"))
        last = self._parts[-1]
        assert last
        self.name_pattern = last

    def matches(self, path: bytes, is_folder: bool) -> bool:
        names = path.split(b"/")
        if (self.folders_only and not is_folder) or not self.name_pattern.match(names[-1]):
            return False
        if not self.is_anchored:
            return True
        consumed = {0}
        for part in self._parts:
            if part is None:
                consumed = set(range(min(consumed), len(names) + 1))
            else:
                consumed = {count + 1 for count in consumed if count < len(names) and part.match(names[count])}
            if not consumed:
                return False
        return len(names) in consumed


def _spans_folders(part: bytes) -> bool:
    return len(part) > 1 and not part.strip(b"*")


def _compile(part: bytes) -> re.Pattern[bytes]:
    return re.compile(fnmatch.translate(_TOKEN.sub(_for_fnmatch, part.decode("latin-1"))).encode("latin-1"))


def _for_fnmatch(match: re.Match[str]) -> str:
    """fnmatch has no backslash, no `^` and no named classes, and lets an unclosed bracket match."""
    escaped, negated, members, unclosed = match.groups()
    if unclosed:
        return _IMPOSSIBLE
    if escaped:
        return f"[{escaped}]" if escaped in "*?[" else escaped
    members = re.sub(r"\[:(\w+):\]|\\(.)", lambda item: item[2] or _CLASSES.get(item[1], _IMPOSSIBLE), members)
    return f"[{'!' if negated else ''}{members}]"
