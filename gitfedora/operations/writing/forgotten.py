"""Remember what has been forgotten, so that no import brings it back.

Erasing leaves no id of the bytes in history, since backups would get it. So short digests are kept on this machine.
"""

import hashlib
import json
from bisect import bisect_right
from collections.abc import Iterable
from contextlib import suppress
from itertools import groupby

from gitfedora.base.durable import load_note, replace_file
from gitfedora.base.errors import StorageError
from gitfedora.base.stamps import first_key, last_key
from gitfedora.git.hashing import EMPTY_BLOB
from gitfedora.history.entries import ERASED
from gitfedora.history.imports import Forgetting, forgettings, has_version_between
from gitfedora.worktree.workspace import Workspace
from gitfedora.worktree.writer import Writer

FORGOTTEN_FILE = "gitfedora-forgotten.json"


class Forgotten:
    def __init__(self, workspace: Workspace, events: list[Forgetting], digests: set[str]) -> None:
        self._workspace, self._digests = workspace, digests
        self._times: dict[bytes, list[int]] = {}
        self._untraced: dict[bytes, list[int]] = {}  # They were erased elsewhere, so their bytes are not known.
        for event in sorted(events, key=lambda event: event.stamp):
            self._times.setdefault(event.path, []).append(event.stamp.ms)
            if _mark(event) not in digests:
                self._untraced.setdefault(event.path, []).append(event.stamp.ms)

    def has_bytes(self, oid: str) -> bool:
        return bool(self._digests) and oid not in ("", EMPTY_BLOB) and _digest(oid) in self._digests

    def had_version_at(self, path: bytes, ms: int) -> bool:
        return ms in self._times.get(path, ())

    def was_in_effect(self, path: bytes, ms: int) -> bool:
        """Whether the version that `path` had then is one that has been forgotten."""
        times = self._times.get(path, [])
        at = bisect_right(times, ms)
        return at > 0 and not has_version_between(self._workspace.db, path, first_key(times[at - 1] + 1), last_key(ms))

    def may_have_had(self, path: bytes, ms: int) -> bool:
        """Whether a version with unknown bytes was erased, with no surviving one between it and that time."""
        db = self._workspace.db
        return any(
            not has_version_between(db, path, first_key(min(ms, erased) + 1), last_key(max(ms, erased) - 1))
            for erased in self._untraced.get(path, ())
        )


def remember_forgotten(writer: Writer, blobs: Iterable[str] = ()) -> Forgotten:
    """Must run before the forgotten versions' commits are written again."""
    workspace = writer.workspace
    file, events = workspace.repository.git_dir / FORGOTTEN_FILE, forgettings(workspace.db)
    noted = load_note(file)
    known = set(noted.split()) if isinstance(noted, str) else set()
    digests = known | set(map(_digest, blobs))
    new = sorted(
        (event for event in events if event.commit and _mark(event) not in known), key=lambda event: event.stamp
    )
    for commit, group in groupby(new, key=lambda event: event.commit or ""):
        with suppress(StorageError):
            digests.update(_traces(workspace, commit, list(group)))
    if digests != known:
        with suppress(OSError):  # On a full disk, erasing matters more. Imports then go by path and time.
            replace_file(file, json.dumps(" ".join(sorted(digests))).encode(), 0o600)
            workspace.repository.sharing.apply(file)
    return Forgotten(workspace, events, digests)


def _traces(workspace: Workspace, commit: str, events: list[Forgetting]) -> list[str]:
    timeline, traces = workspace.timeline, []
    record = timeline.reader.own_record(commit)
    entries = {entry.path: entry for entry in record.entries} if record else {}
    for event in events:
        if not record:
            node = timeline.trees.find(timeline.reader.commit(commit).tree, event.path)
            traces += [_mark(event), _digest(node[1].hex() if node else "")]
        elif (entry := entries.get(event.path)) and (not entry.flags & ERASED or entry.action == "delete"):
            traces += [_mark(event), _digest(entry.oid), _digest(entry.description)]
    return traces


def _mark(event: Forgetting) -> str:
    """Stands for the fact that this version's bytes are among the digests."""
    return _digest(f"{event.path.hex()} {event.stamp.key} {event.time_ms}")


def _digest(text: str) -> str:
    return hashlib.blake2b(text.encode(), digest_size=8).hexdigest()
