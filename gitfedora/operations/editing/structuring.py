"""Make folders and delete resources on disk, following the policy."""

import os
import shutil
import stat

from gitfedora.base import paths
from gitfedora.base.durable import sync_path
from gitfedora.base.errors import Conflict
from gitfedora.operations.writing.recording import Request, record_changes, writing
from gitfedora.worktree.workspace import Workspace


def make_folder(workspace: Workspace, path: bytes, description: bytes) -> None:
    paths.require_storable(path, is_file=False)
    with writing(workspace):
        workspace.make_folders_above(path)
        os.mkdir(workspace.file(path))
        sync_path(workspace.file(paths.parent(path)))
        workspace.settings.set_description(path, description or None)
        record_changes(workspace, workspace.new_record("put"), Request(scopes=[path], automatic=True))


def present_paths(workspace: Workspace, path: bytes) -> dict[bytes, bool]:
    """`path` and all beneath it on disk, and whether each is a folder."""
    found: dict[bytes, bool] = {}
    pending = [path] if workspace.lstat(path) else []
    while pending:
        name = pending.pop()
        found[name] = stat.S_ISDIR(os.lstat(workspace.file(name)).st_mode)
        if found[name]:
            members = os.listdir(workspace.file(name))
            pending += [paths.join(name, member) for member in members if name or member not in paths.RESERVED]
    return found


def delete(workspace: Workspace, path: bytes) -> None:
    """Refuses if that would destroy something that is ignored or cannot be recorded."""
    request = Request(scopes=[path], automatic=True)
    with writing(workspace):
        changes = record_changes(workspace, workspace.new_record("auto"), request)
        present, ignore = present_paths(workspace, path), workspace.rules().ignore
        unheld = [
            *changes.skipped,
            *changes.unsettled,
            *(name for name in present if ignore.covers(name, present[name])),
        ]
        if unheld:
            raise Conflict(
                f"no version holds {paths.show(min(unheld))}, so nothing was deleted", "Remove that by hand first."
            )
        (shutil.rmtree if present[path] else os.unlink)(workspace.file(path))
        sync_path(workspace.file(paths.parent(path)))
        record_changes(workspace, workspace.new_record("delete"), request)
        for name in present if workspace.settings.has_descriptions() else ():
            workspace.settings.set_description(name, None)
