"""Read the kernel's table of mounts."""

import os
import re
from pathlib import Path
from typing import NamedTuple

SUBTYPE = "gitfedora"


class Mount(NamedTuple):
    point: Path
    kind: str
    source: str

    @property
    def is_ours(self) -> bool:
        """Whether this is a gitfedora mount, whose source is then the store's folder."""
        return self.kind == f"fuse.{SUBTYPE}"


def mount_table() -> list[Mount]:
    try:
        lines = Path("/proc/self/mountinfo").read_bytes().split(b"\n")[:-1]
    except OSError:
        return []
    mounts = []
    for line in lines:
        fields = line.split(b" ")
        kind, source = fields[fields.index(b"-", 6) + 1 :][:2]
        mounts.append(Mount(Path(_unescape(fields[4])), _unescape(kind), _unescape(source)))
    return mounts


def mount_containing(path: Path) -> Mount | None:
    """The mount that serves `path`, which must be absolute and free of symlinks."""
    above = [mount for mount in reversed(mount_table()) if path.is_relative_to(mount.point)]
    return max(above, key=lambda mount: len(mount.point.parts), default=None)


def _unescape(field: bytes) -> str:
    return os.fsdecode(re.sub(rb"\\([0-7]{3})", lambda match: bytes([int(match[1], 8)]), field))
