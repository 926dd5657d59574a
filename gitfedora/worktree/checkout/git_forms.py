"""Bring back the versions from a project's commits as git would check them out, not as it stores them."""

import os
from functools import cache

from gitfedora.base import paths
from gitfedora.base.actions import Operation
from gitfedora.base.errors import StorageError
from gitfedora.git.conversions import checkout_command, converted_among
from gitfedora.git.project import Project
from gitfedora.history.format.entries import UNCONVERTED, Entry
from gitfedora.history.queries.sequence import operation_of_moment
from gitfedora.worktree.checkout.holdings import Tree
from gitfedora.worktree.workspace import Workspace


def mark_unconverted(workspace: Workspace, entries: Tree) -> Tree:
    """Return `entries`, with the flag `UNCONVERTED` on each file that git has committed and would convert."""
    project = _project(workspace)
    if not project:
        return entries
    is_commit = cache(lambda position: operation_of_moment(workspace.db, position) == Operation.COMMIT)
    files = (entry for entry in entries.values() if entry.oid and not entry.is_symlink)
    converted = converted_among(project, [entry.path for entry in files if is_commit(entry.position)])
    if not converted:
        return entries
    return {
        key: entry._replace(flags=entry.flags | UNCONVERTED) if entry.path in converted else entry
        for key, entry in entries.items()
    }


def write_converted(workspace: Workspace, entry: Entry, fd: int) -> bool:
    """Have git write a marked version to the empty file `fd`. Return False, and leave that empty, if it cannot."""
    project = _project(workspace)
    assert project
    try:
        with open(fd, "wb", closefd=False) as file:
            project.git.run(*checkout_command(entry.path, entry.oid), output=file)
    except StorageError:
        os.ftruncate(fd, 0)
        os.lseek(fd, 0, os.SEEK_SET)
        return False
    return True


def _project(workspace: Workspace) -> Project | None:
    """Return the project whose commits history may have begun with."""
    project = workspace.project_of(paths.ROOT)
    return project if project and project.root == workspace.root else None
