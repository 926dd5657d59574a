"""Make a folder, or an existing git repository, a store."""

import os
from pathlib import Path

from gitfedora.base import paths
from gitfedora.base.errors import Conflict, InvalidInput
from gitfedora.base.mounts import mount_holding
from gitfedora.git.repository import Repository, is_bare
from gitfedora.history.timeline import find_tip
from gitfedora.operations.editing.snapshot import Snapshot, snapshot, summarise
from gitfedora.operations.writing import follower
from gitfedora.operations.writing.joining import FOLLOW_SETTING, MAIN
from gitfedora.operations.writing.recording import Request, record_changes, writing
from gitfedora.worktree.ignore import TEMPORARY_FILES
from gitfedora.worktree.locate import enclosing_store
from gitfedora.worktree.workspace import Clock, Workspace

_OWN_REPOSITORY = {
    FOLLOW_SETTING: "true",
    "core.autocrlf": "false",
    # Larger blobs never become deltas, so they can be read in place after `git gc`.
    "core.bigFileThreshold": "2m",
    "core.fsync": "all",
    "log.excludeDecoration": "refs/tags/memento/*",
}
# Stored bytes are exact, and git must compare them with the files as they are.
_NO_CONVERSION = "* -text -ident -working-tree-encoding\n"


def init(root: Path, author: str | None, clock: Clock | None) -> Snapshot:
    """On a store that exists already this is a snapshot."""
    _check_place(root)
    root.mkdir(parents=True, exist_ok=True)
    is_new = not os.path.lexists(root / ".git")
    repository = Repository.create(root, "main", _OWN_REPOSITORY) if is_new else Repository(root)
    if repository.is_linked:
        raise Conflict(
            f"{paths.show(root)} is a linked work tree, which shares its branches", "Use the main work tree."
        )
    workspace = Workspace(repository, author, clock)
    try:
        with writing(workspace):
            is_started = workspace.is_started()
            if not is_started and find_tip(repository):
                raise Conflict(
                    f"{paths.show(root)} has a branch named mementos that gitfedora did not make",
                    "Rename it: git branch -m mementos another-name",
                )
            _prepare_git(workspace)
            result = snapshot(workspace, [paths.ROOT], "", None, False) if is_started else _start(workspace)
        follower.follow(workspace)
    finally:
        workspace.close()
    return result


def _check_place(root: Path) -> None:
    if root.exists() and not root.is_dir():
        raise InvalidInput(f"{paths.show(root)} is not a folder", "Give the folder that holds your files.")
    mount = mount_holding(root)
    outer = Path(mount.source) if mount and mount.is_ours else enclosing_store(root)
    if outer and outer != root:
        raise Conflict(
            f"{paths.show(root)} is already part of the store {paths.show(outer)}",
            "Use that store, or move the folder out of it first.",
        )
    if is_bare(root):
        raise InvalidInput(f"{paths.show(root)} is a bare git repository", "Clone it, and use the clone.")


def _prepare_git(workspace: Workspace) -> None:
    repository = workspace.repository
    if repository.setting(FOLLOW_SETTING) is None and _is_clone_of_own_repository(workspace):
        for key, value in _OWN_REPOSITORY.items():
            repository.libgit2.config[key] = value
        repository.git_dir.chmod(0o700)
    if repository.setting(FOLLOW_SETTING) == "true":
        _add_to_info(repository, "exclude", TEMPORARY_FILES)
        _add_to_info(repository, "attributes", _NO_CONVERSION)
    else:
        _add_to_info(repository, "exclude", "/.gitfedora/\n")


def _is_clone_of_own_repository(workspace: Workspace) -> bool:
    """Its `main` is at a commit that gitfedora made, which only the follower brings about."""
    query = "SELECT 1 FROM records WHERE commit_id = ? AND action != 'commit'"
    return bool(workspace.db.execute(query, (workspace.repository.refs.read(MAIN),)).fetchone())


def _add_to_info(repository: Repository, name: str, text: str) -> None:
    file = repository.git_dir / "info" / name
    file.parent.mkdir(exist_ok=True)
    present = file.read_bytes() if file.exists() else b""
    if text.encode() not in present:
        with file.open("ab") as writer:
            writer.write(b"\n" * (present[-1:] not in (b"", b"\n")) + text.encode())


def _start(workspace: Workspace) -> Snapshot:
    workspace.settings.ensure_format()
    timeline, record = workspace.timeline, workspace.new_record("init")
    # One transaction, so that the branch appears with HEAD's history and our first record, or not at all.
    with timeline.index.transaction(write=True):
        timeline.replay_to(workspace.repository.refs.read("HEAD"))
        changes = record_changes(workspace, record, Request(scopes=[paths.ROOT]))
        if not record.commit:
            timeline.append(record)
    return summarise(workspace, record, changes)
