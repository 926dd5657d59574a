"""Read history: a resource's versions, a folder's members, a file's bytes."""

from typing import BinaryIO

from gitfedora.base import paths
from gitfedora.base.errors import Deleted, InvalidInput
from gitfedora.git.blobs import open_blob
from gitfedora.history.lineage import START_OF_TIME, Lineage
from gitfedora.history.selection import When, no_versions
from gitfedora.history.tree import TreeAt
from gitfedora.history.versions import Version, version_of
from gitfedora.worktree.workspace import Workspace


def log(workspace: Workspace, path: bytes, since: When | None, until: When | None, limit: int | None) -> list[Version]:
    with workspace.timeline.reading() as db:
        lineage, selector = Lineage(db, path), workspace.selector
        first = START_OF_TIME if since is None else selector.window(since, path).first
        entries = lineage.entries(first, selector.end(until, path), limit)
        if path and not entries and not lineage.entries(limit=1) and not workspace.lstat(path):
            raise no_versions(workspace.db, path)
        return [version_of(db, entry) for entry in entries]


def version(workspace: Workspace, path: bytes, at: When | None, strict: bool) -> Version:
    with workspace.timeline.reading() as db:
        return version_of(db, workspace.selector.negotiate(path, at, strict=strict)[0])


def members(workspace: Workspace, path: bytes, at: When | None, deleted: bool, strict: bool) -> list[Version]:
    with workspace.timeline.reading() as db:
        try:
            entry, position = workspace.selector.negotiate(path, at, strict=strict)
        except Deleted:
            if not deleted:
                raise
            tree = TreeAt(db, workspace.selector.end(at, path))
            former = tree.members(path, deleted=True) or Lineage(db, path).entries(last=tree.position, limit=1)
            return [version_of(db, entry) for entry in former]
        entries = TreeAt(db, position).members(entry.path, deleted=deleted) if entry.is_folder else [entry]
        return [version_of(db, member) for member in entries]


def open_version(workspace: Workspace, path: bytes, at: When | None, strict: bool) -> BinaryIO:
    with workspace.timeline.reading():
        entry, _ = workspace.selector.negotiate(path, at, strict=strict)
    if entry.is_folder:
        raise InvalidInput(f"{paths.show(path)} is a folder", "List it with `gitfedora ls`.")
    return open_blob(workspace.repository.objects, entry.oid, entry.size)
