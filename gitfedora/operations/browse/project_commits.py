"""Tell which versions the user has committed to a git project. A commit changes no file, so it makes no version."""

import hashlib
import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice, takewhile

from gitfedora.base import paths
from gitfedora.base.errors import StorageError
from gitfedora.base.stamps import first_key, last_key
from gitfedora.git.objects.database import SMALL_BLOB
from gitfedora.git.project_log import Made, commits_made
from gitfedora.history.format.entries import Entry
from gitfedora.history.queries import rows
from gitfedora.history.queries.lineage import Lineage
from gitfedora.history.queries.versions import Version, stamp_at
from gitfedora.worktree.workspace import Workspace

# A watcher may record the last edit just after the commit.
_LATEST_RECORDING_SECONDS = 5
_MOST_FILES_ASKED = 200


@dataclass(frozen=True)
class Committed:
    commit: str
    subject: str


def commits_by_stamp(workspace: Workspace, path: bytes, versions: Sequence[Version]) -> dict[str, list[Committed]]:
    """Map stamps of `path` to the commits that were made of it then. `versions` are those wanted, newest first."""
    found: dict[str, list[Committed]] = {}
    project = workspace.project_of(path)
    if not versions or not project:
        return found
    scope = workspace.file(path)
    with suppress(StorageError):
        for made in reversed(commits_made(project, int(versions[-1].datetime.timestamp()) - _LATEST_RECORDING_SECONDS)):
            files = {os.fsencode(project.root) + b"/" + name: blob for name, blob in made.blobs.items()}
            top = workspace.file(paths.ROOT)
            blobs = {
                paths.rebase(file, top, paths.ROOT): blob
                for file, blob in files.items()
                if paths.is_within(file, scope)
            }
            if blobs and (position := _position_of(workspace, path, made, blobs)) is not None:
                found.setdefault(str(stamp_at(workspace.db, position)), []).append(Committed(made.commit, made.subject))
    return found


def _position_of(workspace: Workspace, path: bytes, made: Made, blobs: dict[bytes, str]) -> int | None:
    """Return the version in which the last of the committed files got its bytes, or else the last before the commit."""
    # The reflog counts whole seconds, so the file may have got its bytes after the commit's time.
    start = first_key(made.seconds * 1000)
    latest = last_key((made.seconds + _LATEST_RECORDING_SECONDS) * 1000)
    positions: list[int] = []
    for name, blob in islice(blobs.items(), _MOST_FILES_ASKED):
        standing = islice(rows.before(workspace.db, name, start), 1)
        later = takewhile(lambda entry: entry.position <= latest, rows.after(workspace.db, name, start - 1))
        candidates = [*standing, *later]
        # Only a choice between versions is worth reading them for.
        is_sha256 = len(blob) == 64 and len(candidates) > 1
        found = (entry for entry in candidates if (_sha256_id(workspace, entry) if is_sha256 else entry.oid) == blob)
        positions += islice((entry.position for entry in found), 1)
    if positions:
        return max(positions)
    entry = Lineage(workspace.db, path).at(last_key(made.seconds * 1000 + 999))
    return entry.position if entry else None


def _sha256_id(workspace: Workspace, entry: Entry) -> str | None:
    """Return the id that a SHA-256 project has for a version's bytes, if they are few."""
    if not entry.oid or entry.size > SMALL_BLOB:
        return None
    return hashlib.sha256(b"blob %d\0" % entry.size + workspace.repository.objects.read(entry.oid)).hexdigest()
