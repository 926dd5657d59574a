"""What every source gives: dated revisions, each with the items that it changes."""

import stat
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

from gitfedora.base import paths

FILE_MODE, FOLDER_MODE = stat.S_IFREG | 0o644, stat.S_IFDIR | 0o755
# Takes what cannot be carried over, the reason, and whether that is a fault of the source.
Omit = Callable[[str, str, bool], None]


class Item(NamedTuple):
    mode: int
    file: bytes = b""  # Where its bytes are.
    digest: tuple[str, str] = ("", "")  # hashlib's name, or `git` for a blob id; and the value in hex.
    description: bytes = b""
    mtime_ns: int | None = None


class Revision(NamedTuple):
    ms: int
    author: str | None
    message: str
    changes: dict[bytes, Item | None]  # None deletes.


def changes_between(before: Mapping[bytes, Item], after: Mapping[bytes, Item]) -> dict[bytes, Item | None]:
    def state(item: Item | None) -> object:
        return item and (item.mode, item.digest, item.description)

    return {path: after.get(path) for path in {*before, *after} if state(before.get(path)) != state(after.get(path))}


def is_safe(path: bytes) -> bool:
    names = path.split(b"/")
    fits = len(names) <= paths.MAX_DEPTH and names[0] != paths.SETTINGS
    return fits and all(len(name) <= 255 and paths.git_accepts(name, is_file=True) for name in names)


def in_order(revisions: Iterator[Revision]) -> Iterator[Revision]:
    """One resource's revisions, a millisecond apart where their dates tie or go backwards."""
    last = None
    for revision in revisions:
        last = revision.ms if last is None else max(revision.ms, last + 1)
        yield revision._replace(ms=last)
