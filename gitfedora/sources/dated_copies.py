"""A folder of backups, each a whole copy in a folder whose name has its date."""

import os
import re
import stat
from collections.abc import Callable, Iterator
from pathlib import Path

from gitfedora.base import paths
from gitfedora.base.errors import InvalidInput
from gitfedora.base.when import Period
from gitfedora.git.hashing import Hasher
from gitfedora.sources.model import Item, Omit, Revision, changes_between, is_safe
from gitfedora.worktree.files import Unreadable, Unsettled, capture, signature

_NUMERIC = re.compile(
    r"(?<!\d)((?:19|20)\d\d)([-_. ]?)(\d\d)\2(\d\d)"
    r"(?:(?:[-_ T]| at )?(\d\d)[-_:.h]?(\d\d)(?:[-_:.m]?(\d\d))?(?:\.\d+)?(Z)?)?(?!\d)"
)
_OTHER = re.compile(
    r"(?<!\d)(?:\d\d?[-./]\d\d?[-./]\d{4}|\d\d?[ -][A-Za-z]{3,9}[ -]\d{4}"
    r"|[A-Za-z]{3,9} (?:\d\d?,? )?\d{4}|\d{4}-\d\d|^\d{4}$)(?!\d)"
)
ReadTime = Callable[[str], Period | None]


def dated_folders(top: Path, read_time: ReadTime, omit: Omit) -> list[tuple[int, Path]]:
    dated = []
    for folder in sorted(top.iterdir()):
        try:
            period = _date_in(folder.name, read_time) if folder.is_dir() and not folder.is_symlink() else None
        except InvalidInput as error:
            omit(folder.name, str(error), True)
            continue
        if period:
            dated.append((period.first_ms, folder))
        else:
            omit(folder.name, "it is not a folder with a date in its name", False)
    return sorted(dated)


def read_copies(copies: list[tuple[int, Path]], omit: Omit) -> Iterator[Revision]:
    before: dict[bytes, Item] = {}
    hashes: dict[str, str] = {}  # Backup tools hard-link unchanged files, which need hashing only once.
    for ms, folder in copies:
        after = _read_copy(folder, before, hashes, omit)
        yield Revision(ms, None, f"From {paths.show(folder.name)}", changes_between(before, after))
        before = after


def _date_in(name: str, read_time: ReadTime) -> Period | None:
    if match := _NUMERIC.search(name):
        year, _, month, day, hour, minute, second, zone = match.groups()
        return read_time(f"{year}-{month}-{day}" + (f"T{hour}:{minute}:{second or '00'}{zone or ''}" if hour else ""))
    other = _OTHER.search(name.replace("_", " "))
    return read_time(other[0]) if other else None


def _read_copy(top: Path, before: dict[bytes, Item], hashes: dict[str, str], omit: Omit) -> dict[bytes, Item]:
    items: dict[bytes, Item] = {}
    pending = [paths.ROOT]
    while pending:
        path = pending.pop()
        file, name = paths.join(os.fsencode(top), path), f"{top.name}/{os.fsdecode(path)}"
        try:
            status = os.lstat(file)
            if path and not is_safe(path):
                omit(name, "a store cannot have this name", False)
            elif stat.S_ISDIR(status.st_mode):
                pending += [paths.join(path, member) for member in os.listdir(file)]
                items |= {path: Item(status.st_mode, mtime_ns=status.st_mtime_ns)} if path else {}
            elif stat.S_ISREG(status.st_mode) or stat.S_ISLNK(status.st_mode):
                oid = hashes.get(signature(status)) or capture(file, status, Hasher()).oid
                hashes |= {signature(status): oid} if status.st_nlink > 1 else {}
                items[path] = Item(status.st_mode, file, ("git", oid), mtime_ns=status.st_mtime_ns)
            else:
                omit(name, "not a file, symlink or folder", False)
        except (OSError, Unreadable, Unsettled):
            omit(name, "cannot be read", True)
            # It is there, so it must not look deleted.
            items |= {known: item for known, item in before.items() if paths.is_within(known, path)}
    return items
