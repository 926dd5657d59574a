"""Follow each line of a text through its versions, to the one that first had it."""

import re
from collections.abc import Iterator
from typing import Generic, NamedTuple, TypeVar

from gitfedora.documents.text_diff import hunks

Origin = TypeVar("Origin")
_HUNK = re.compile(r"^@@ -(\d+)(?:,(\d+))? \+(\d+)(?:,(\d+))? @@", re.MULTILINE)
# A shorter line, such as `}` or `return None`, is often typed anew. So it counts as come back only beside a line that
# it stood beside before.
_DISTINCTIVE_BYTES = 20


class _Edit(NamedTuple):
    """An `_Edit` replaces `removed` lines from number `old` on with `added` lines from number `new` on."""

    old: int
    removed: int
    new: int
    added: int


class LineOrigins(Generic[Origin]):
    """`LineOrigins` takes the versions of a text in order. `origins` then has one for each line of the last.

    Every text must be empty or end with a line feed.
    """

    def __init__(self) -> None:
        self.text = b""
        self.origins: list[Origin] = []
        self._gone: dict[tuple[bytes | None, bytes, bytes | None], Origin] = {}

    def advance(self, text: bytes, origin: Origin) -> None:
        """Take in the next version. Its new lines get `origin`, unless they have only come back."""
        old_start, old_end, new_end = _differing_part(self.text, text)
        old = _lines_with_neighbours(self.text, old_start, old_end)
        new = _lines_with_neighbours(text, old_start, new_end)
        first = text.count(b"\n", 0, old_start)
        edits = list(_edits(old[1:-1], new[1:-1]))
        for edit in edits:
            for at in range(edit.old, edit.old + edit.removed):
                self._gone.update(dict.fromkeys(_keys(*old[at : at + 3]), self.origins[first + at]))
        for edit in reversed(edits):
            lines = range(edit.new, edit.new + edit.added)
            origins = [self._origin_of(new[at : at + 3], origin) for at in lines]
            self.origins[first + edit.old : first + edit.old + edit.removed] = origins
        self.text = text

    def return_to(self, text: bytes, origins: list[Origin]) -> None:
        """Take in a version that is an earlier one over again, which had those `origins`."""
        if some := origins or self.origins:
            self.advance(text, some[0])  # This only notes the lines that leave.
        self.origins = origins.copy()

    def _origin_of(self, lines: list[bytes], otherwise: Origin) -> Origin:
        return next((self._gone[key] for key in _keys(*lines) if key in self._gone), otherwise)


def _keys(above: bytes, line: bytes, below: bytes) -> list[tuple[bytes | None, bytes, bytes | None]]:
    """Return the ways to recognise a line, the surest first. A blank neighbour proves nothing."""
    keys: list[tuple[bytes | None, bytes, bytes | None]] = []
    if above.strip() or above == b"\n":
        keys.append((above, line, None))
    if below.strip() or below == b"\n":
        keys.append((None, line, below))
    if len(line.strip()) >= _DISTINCTIVE_BYTES:
        keys.append((None, line, None))
    return keys


def _lines_with_neighbours(text: bytes, start: int, end: int) -> list[bytes]:
    """Return the lines from `start` to `end`, with the one above and the one below. A line feed stands for no line."""
    above = text[text.rfind(b"\n", 0, start - 1) + 1 : start - 1] if start else b"\n"
    below = text[end : text.index(b"\n", end)] if end < len(text) else b"\n"
    return [above, *text[start:end].split(b"\n")[:-1], below]


def _differing_part(old: bytes, new: bytes) -> tuple[int, int, int]:
    """Return where the first line that differs starts, and where the last ends in each text.

    Most saves change one place, so halving finds it many times sooner than splitting both texts would.
    """
    shorter = min(len(old), len(new))
    view = memoryview(old)
    low = 0
    high = shorter
    while low < high:
        middle = (low + high + 1) // 2
        if new.startswith(view[low:middle], low):
            low = middle
        else:
            high = middle - 1
    start = old.rfind(b"\n", 0, low) + 1
    low = 0
    high = shorter - start
    while low < high:
        middle = (low + high + 1) // 2
        if new.endswith(view[len(old) - middle : len(old) - low], 0, len(new) - low):
            low = middle
        else:
            high = middle - 1
    old_end = len(old) - low
    new_end = len(new) - low
    if all(end == start or text[end - 1 : end] == b"\n" for text, end in ((old, old_end), (new, new_end))):
        return start, old_end, new_end
    rest_of_line = old.index(b"\n", old_end) + 1 - old_end
    return start, old_end + rest_of_line, new_end + rest_of_line


def _edits(old: list[bytes], new: list[bytes]) -> Iterator[_Edit]:
    if not old or not new or len(old) == len(new) == 1:
        yield _Edit(0, len(old), 0, len(new))
        return
    for match in _HUNK.finditer(hunks(b"\n".join([*old, b""]), b"\n".join([*new, b""]), 0)):
        removed = int(match[2] or 1)
        added = int(match[4] or 1)
        # A hunk counts lines from 1, and names the line before a side that is empty.
        yield _Edit(int(match[1]) - bool(removed), removed, int(match[3]) - bool(added), added)
