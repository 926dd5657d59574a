"""Compare a file or folder at two times, or with what is on disk now."""

import os
import stat
from collections.abc import Iterator
from dataclasses import dataclass

from gitfedora.base import paths
from gitfedora.base.errors import Deleted, storage_errors
from gitfedora.git.hashing import Hasher
from gitfedora.history.entries import Entry
from gitfedora.history.lineage import Lineage
from gitfedora.history.selection import When, no_versions
from gitfedora.history.tree import TreeAt
from gitfedora.rdf import ntriples
from gitfedora.worktree.files import read_small
from gitfedora.worktree.kinds import Kind
from gitfedora.worktree.renames import find_renames
from gitfedora.worktree.scan import Scanner
from gitfedora.worktree.workspace import Workspace

MAX_PATCH_BYTES = 8 * 2**20
Side = dict[bytes, Entry]  # By path below the resource that is compared.


@dataclass(frozen=True, kw_only=True)
class Difference:
    """How one path differs between two times."""

    path: str
    action: str
    """`create`, `modify`, `rename`, `delete` or `describe`."""
    kind: str
    renamed_from: str | None
    old_mode: int | None
    new_mode: int | None
    patch: str | None
    """Unified diff hunks; empty if the bytes are the same, None if they are binary or over 8 MiB."""
    triples_added: tuple[str, ...]
    """Lines of N-Triples that the description gained."""
    triples_removed: tuple[str, ...]


def diff(workspace: Workspace, path: bytes, start: When | None, end: When | None) -> Iterator[Difference]:
    with workspace.timeline.reading() as db:
        if not Lineage(db, path).oldest() and not workspace.lstat(path):
            raise no_versions(workspace.db, path)
        old = _past(workspace, path, start)
        on_disk = end is None and workspace.has_files
        new, moves = _present(workspace, path) if on_disk else (_past(workspace, path, end), {})
        pairs = list(_pair(workspace, old, new, moves))
    return (_difference(workspace, before, after, on_disk) for before, after in pairs)


def _past(workspace: Workspace, path: bytes, when: When | None) -> Side:
    if not Lineage(workspace.db, path).oldest():
        workspace.selector.end(when, path)
        return {}
    try:
        entry, position = workspace.selector.negotiate(path, when)
    except Deleted:
        return {}
    entries = TreeAt(workspace.db, position).walk(entry.path) if entry.is_folder else [entry]
    return {paths.rebase(member.path, entry.path, paths.ROOT): member for member in entries}


def _present(workspace: Workspace, path: bytes) -> tuple[Side, dict[bytes, bytes]]:
    changes = Scanner(workspace, workspace.rules(), Hasher()).scan([path])
    entries = {entry.path: entry for entry in TreeAt(workspace.db).walk(path)} | changes.entries
    present = (entry for entry in entries.values() if entry.exists and not paths.is_setting(entry.path))
    side = {paths.rebase(entry.path, path, paths.ROOT): entry for entry in present}
    return side, find_renames(workspace, changes, {})


def _pair(
    workspace: Workspace, old: Side, new: Side, pending_moves: dict[bytes, bytes]
) -> Iterator[tuple[Entry | None, Entry | None]]:
    gone = {entry.path: entry for key, entry in old.items() if key not in new}
    pairs: list[tuple[Entry | None, Entry | None]] = []
    for key, after in new.items():
        before = old.get(key)
        if before is None and gone:
            earlier = Lineage(workspace.db, pending_moves.get(after.path, after.path)).spans
            before = next((gone.pop(span.path) for span in earlier if span.path in gone), None)
        # Plain git knows only the executable bit, so the others tell nothing in a repository that is no store.
        is_same = before and (before.node == after.node if workspace.kind is Kind.FOREIGN else before.same_state(after))
        if key not in old or not is_same:
            pairs.append((before, after))
    pairs += [(before, None) for before in gone.values()]
    with_members = {paths.parent(entry.path) for pair in pairs for entry in pair if entry and entry.path}
    for pair in sorted(pairs, key=lambda pair: pair[1] or pair[0] or ()):
        only = None if all(pair) else pair[0] or pair[1]
        if not (only and only.is_folder and only.path in with_members and not only.description):
            yield pair


def _difference(workspace: Workspace, before: Entry | None, after: Entry | None, on_disk: bool) -> Difference:
    entry = after or before
    assert entry
    if not before or not after:
        action = "create" if after else "delete"
    elif before.path != after.path:
        action = "rename"
    else:
        action = "describe" if before.same_file(after) else "modify"
    with storage_errors():
        old_triples = _triples(workspace, entry.path, before, False)
        new_triples = _triples(workspace, entry.path, after, on_disk)
        same_bytes = (before.oid if before else "") == (after.oid if after else "")
        patch = "" if same_bytes else _patch(_bytes(workspace, before, False), _bytes(workspace, after, on_disk))
    return Difference(
        path=paths.text(entry.path),
        action=action,
        kind=entry.kind,
        renamed_from=paths.text(before.path) if before and action == "rename" else None,
        old_mode=stat.S_IMODE(before.mode) if before else None,
        new_mode=stat.S_IMODE(after.mode) if after else None,
        patch=patch,
        triples_added=tuple(sorted(new_triples - old_triples)),
        triples_removed=tuple(sorted(old_triples - new_triples)),
    )


def _bytes(workspace: Workspace, entry: Entry | None, on_disk: bool) -> bytes | None:
    if not entry or not entry.oid:
        return b""
    if entry.size > MAX_PATCH_BYTES:
        return None
    # A state that a scan has just found has no position, and is stored nowhere but on the disk.
    if on_disk and not entry.position:
        file = workspace.file(entry.path)
        return os.readlink(file) if entry.is_symlink else read_small(file)
    return workspace.repository.objects.read(entry.oid)


def _triples(workspace: Workspace, path: bytes, entry: Entry | None, on_disk: bool) -> set[str]:
    if not entry or not entry.description:
        return set()
    if on_disk and not entry.position:
        data = workspace.settings.description(entry.path) or b""
    else:
        data = workspace.repository.objects.read(entry.description)
    return {" ".join(triple) + " ." for triple in ntriples.resolve(data, path)}


def _patch(old: bytes | None, new: bytes | None) -> str | None:
    import pygit2

    if old is None or new is None or b"\0" in old or b"\0" in new:
        return None
    text = pygit2.Patch.create_from(old, new, flag=pygit2.enums.DiffOption.FORCE_TEXT).data
    hunks = text.find(b"\n@@")
    return "" if hunks < 0 else text[hunks + 1 :].decode("utf-8", "surrogateescape")
