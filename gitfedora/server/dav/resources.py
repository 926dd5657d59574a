"""Represent a file or folder on the drive, whether it is live, past or temporary."""

import hashlib
import os
from collections.abc import Callable, Iterable
from typing import NamedTuple

from gitfedora.interface import Entry, signature
from gitfedora.server.dav.addresses import Address
from gitfedora.server.states import State

# Up to this size an ETag is the hash of the bytes. A listing cannot wait for larger files to be read.
_HASHED_BYTES = 2**15
_FIRST_MS = -(2**63) // 10**6  # The earliest time that a version keeps, which is in the year 1677.
_LAST_MS = 253_402_300_799_000  # The end of the year 9999.


class Resource(NamedTuple):
    """A `Resource` is a file or folder that the client may read.

    It has no state if it is only a folder of the layout, such as `versions/`.
    """

    address: Address
    state: State | None = None
    members: Callable[[], Iterable["Resource"]] = tuple
    modified_ms: int = 0
    access: Entry | None = None  # If a folder of the layout stands for a real one, this has its mode and attributes.

    @property
    def is_folder(self) -> bool:
        return not self.state or self.state.is_folder

    def walk(self, most: int) -> list["Resource"] | None:
        """Return this resource and all beneath it, each folder before its members, or None if there are over `most`."""
        found = [self]
        for resource in found:  # The list grows as members are found.
            if resource.is_folder:
                for member in resource.members():
                    found.append(member)
                    if len(found) > most:
                        return None
        return found


def in_ms(mtime_ns: int) -> int:
    """Convert nanoseconds to milliseconds, clamped to the years 1677 to 9999."""
    return min(max(mtime_ns // 10**6, _FIRST_MS), _LAST_MS)


def as_on_disk(state: State, status: os.stat_result) -> State:
    """Give `state` the time that its file has on disk, and return it.

    A drive shows a file's own time, where `/rest/` gives that of its version. A folder or a large file also gets an
    ETag that is made from `status`.
    """
    state.modified_ms = in_ms(status.st_mtime_ns)
    if status.st_size > _HASHED_BYTES or state.is_folder:
        state.content_tag = hashlib.sha1(signature(status).encode()).hexdigest()
    return state
