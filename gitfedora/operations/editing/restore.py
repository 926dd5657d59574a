"""Bring a file or folder back as it was, after making sure that a version holds the present."""

import os
import stat
from dataclasses import dataclass
from pathlib import Path

from gitfedora.base import paths
from gitfedora.base.errors import Conflict, Deleted, NotFound
from gitfedora.history.commit_text import check_message
from gitfedora.history.entries import Entry
from gitfedora.history.lineage import Lineage
from gitfedora.history.record import Note
from gitfedora.history.selection import When, no_versions
from gitfedora.history.tree import TreeAt
from gitfedora.history.versions import Version, stamp_at, version_of
from gitfedora.operations.writing.recording import Request, record_changes, writing
from gitfedora.worktree.checkout import Checkout
from gitfedora.worktree.workspace import Workspace


@dataclass(frozen=True, kw_only=True)
class Restored:
    """What a restore did."""

    version: Version | None
    """The version that came back; None if the restore deleted the resource."""
    undo: Version | None
    """The version to restore to undo this; None if the destination had none."""
    written: tuple[str, ...]
    removed: tuple[str, ...]
    kept: dict[str, str]
    """Paths left as they were because no version holds them, each with the reason."""
    incomplete: bool
    """Whether one of those stood in the way of the past state."""


def restore(
    workspace: Workspace, path: bytes, at: When | None, destination: Path | None, allow_delete: bool, message: str
) -> Restored:
    check_message(message)
    if destination and not destination.is_relative_to(workspace.root):
        return _copy_out(workspace, path, at, destination)
    target = paths.parse(destination.relative_to(workspace.root)) if destination else path
    with writing(workspace):
        # Chosen first: a time such as `now` must not come to mean the safety version.
        past = _past_state(workspace, path, at, allow_delete)
        source = past.get(paths.ROOT)
        if destination and source and not source.is_folder and _is_folder(workspace.lstat(target)):
            target = paths.join(target, paths.name(path))
        if workspace.blocker(target) is None:
            record_changes(workspace, workspace.new_record("before-restore"), Request(scopes=[target], lasting=True))
        return _write_in_store(workspace, target, past, message)


def _past_state(workspace: Workspace, path: bytes, at: When | None, allow_delete: bool) -> dict[bytes, Entry]:
    """By path below the resource. Without a time, its last state other than a deletion."""
    db = workspace.db
    try:
        entry, position = workspace.selector.negotiate(path, at)
    except Deleted:
        if at is not None and allow_delete:
            return {}
        if at is not None:
            raise
        last = Lineage(db, path).newest()
        if not last:
            raise no_versions(workspace.db, path) from None
        entry, position = last, last.position
    entries = TreeAt(db, position).walk(entry.path) if entry.is_folder else [entry]
    return {paths.rebase(member.path, entry.path, paths.ROOT): member for member in entries}


def _write_in_store(workspace: Workspace, target: bytes, past: dict[bytes, Entry], message: str) -> Restored:
    db, source = workspace.db, past.get(paths.ROOT)
    held = {paths.rebase(entry.path, target, paths.ROOT): entry for entry in TreeAt(db).walk(target)}
    undo = Lineage(db, target).at()
    workspace.make_folders_above(target if source or workspace.blocker(target) else paths.ROOT)
    checkout = Checkout(workspace.repository, workspace.file(target), held, reserved=() if target else paths.RESERVED)
    checkout.make_match(past)
    if paths.ROOT in checkout.blocked:
        raise Conflict(
            f"{paths.show(target)} was left as it is: {checkout.kept[paths.ROOT]}",
            "Move it out of the way, or restore to another place with --to.",
        )
    described = _restore_descriptions(workspace, target, past, held, checkout)
    if checkout.written or checkout.removed or described:
        record = workspace.new_record("restore", message)
        origin = f"{paths.text(source.path)} at " if source and source.path != target else ""
        detail = f"{paths.show(origin)}{stamp_at(db, source.position)}" if source else "deleted"
        record.notes.append(Note("restore", target, detail))
        workspace.timeline.append(record)
    return _result(workspace, checkout, target, source, undo, described)


def _restore_descriptions(
    workspace: Workspace, target: bytes, past: dict[bytes, Entry], held: dict[bytes, Entry], checkout: Checkout
) -> list[bytes]:
    changed = []
    for key, entry in past.items():
        if key not in checkout.blocked and entry.description != (held[key].description if key in held else ""):
            data = workspace.repository.objects.read(entry.description) if entry.description else None
            workspace.settings.set_description(paths.join(target, key), data)
            changed.append(key)
    return changed


def _copy_out(workspace: Workspace, path: bytes, at: When | None, destination: Path) -> Restored:
    with workspace.timeline.reading():
        past = _past_state(workspace, path, at, allow_delete=False)
        source = past[paths.ROOT]
        if destination.is_dir() and not source.is_folder:
            destination /= os.fsdecode(paths.name(path))
        is_empty_folder = destination.is_dir() and not destination.is_symlink() and not any(destination.iterdir())
        if os.path.lexists(destination) and not (is_empty_folder and source.is_folder):
            raise Conflict(f"{paths.show(destination)} exists, and no version holds it", "Give a new name.")
        if not destination.parent.is_dir():
            raise NotFound(f"the folder {paths.show(destination.parent)} does not exist", "Create it first.")
        checkout = Checkout(workspace.repository, os.fsencode(destination), {})
        checkout.make_match(past)
        return _result(workspace, checkout, os.fsencode(destination), source, None, [])


def _result(
    workspace: Workspace,
    checkout: Checkout,
    base: bytes,
    source: Entry | None,
    undo: Entry | None,
    described: list[bytes],
) -> Restored:
    def name(key: bytes) -> str:
        return paths.text(paths.join(base, key))

    return Restored(
        version=version_of(workspace.db, source) if source else None,
        undo=version_of(workspace.db, undo) if undo else None,
        written=tuple(map(name, sorted({*checkout.written, *described}))),
        removed=tuple(map(name, sorted(set(checkout.removed) - set(checkout.written)))),
        kept={name(key): reason for key, reason in sorted(checkout.kept.items())},
        incomplete=bool(checkout.blocked),
    )


def _is_folder(status: os.stat_result | None) -> bool:
    return status is not None and stat.S_ISDIR(status.st_mode)
