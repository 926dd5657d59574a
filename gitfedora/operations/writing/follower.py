"""Keep `main` and git's index at the timeline's tip, in a repository that `init` made.

Holds `follow.lock`, so that saves need not wait for git. Git's own `index.lock` is held only
to put a finished index in place.
"""

import os
import shutil
from contextlib import suppress
from pathlib import Path

from gitfedora.base import locks
from gitfedora.base.durable import remove_if_present, replace_file, sync_path
from gitfedora.base.errors import StorageError, storage_errors
from gitfedora.git.refs import Locked, Moved
from gitfedora.git.trees import EMPTY_TREE
from gitfedora.operations.writing.joining import MAIN, is_followed, join_user_commits, unjoined_main, user_is_busy
from gitfedora.operations.writing.recording import writing
from gitfedora.worktree.files import lstat_or_none, signature
from gitfedora.worktree.workspace import Workspace

_STAGED = "changes are staged"
# While it exists, names the commit that the index matched before `main` moved.
_MOVING = "main.moving"


def follow(workspace: Workspace) -> str | None:
    """Returns why `main` has to wait, if it has to. The timeline is safe either way."""
    if not is_followed(workspace):
        return None
    try:
        with storage_errors():
            if busy := user_is_busy(workspace):
                return busy
            workspace.timeline.refresh()
            if unjoined_main(workspace):
                with writing(workspace):
                    join_user_commits(workspace)
            with locks.holding(workspace.repository.private_dir / "follow.lock"):
                workspace.timeline.refresh()
                return "main has new commits" if unjoined_main(workspace) else move_main(workspace)
    except StorageError as error:
        return str(error)


def obstacle(workspace: Workspace) -> str | None:
    """Why `main` cannot follow now. Raises if git's index cannot be read."""
    repository = workspace.repository
    if not is_followed(workspace):
        return None
    if busy := user_is_busy(workspace):
        return busy
    if _has_staged(workspace, repository.refs.read(MAIN), None):
        return _STAGED
    return "another git process holds .git/index.lock" if (repository.git_dir / "index.lock").exists() else None


def move_main(workspace: Workspace) -> str | None:
    """The caller holds `follow.lock`."""
    repository, tip = workspace.repository, workspace.timeline.tip
    refs, moving = repository.refs, repository.private_dir / _MOVING
    main = refs.read(MAIN)
    refs.release("index")
    refs.release(MAIN)
    if not tip or (main == tip and not moving.exists()):
        return None
    index, draft = repository.git_dir / "index", repository.private_dir / f"index.{os.urandom(4).hex()}.draft"
    for leftover in repository.private_dir.glob("index.*.draft*"):
        remove_if_present(leftover)
    before = _signature(index)
    try:
        with suppress(FileNotFoundError):
            shutil.copy2(index, draft)
        if _has_staged(workspace, main, draft):
            return _STAGED
        repository.git.run("-c", "core.splitIndex=false", "read-tree", "--reset", tip, index=draft)
        sync_path(draft)
        if not moving.exists():
            replace_file(moving, (main or EMPTY_TREE).encode())
        with refs.lock("index"):
            if _signature(index) != before or user_is_busy(workspace):
                return "git is in use"
            refs.swap(MAIN, main, tip)
            os.replace(draft, index)
        moving.unlink()
    except (Locked, Moved) as error:
        return str(error)
    finally:
        remove_if_present(draft)
    return None


def _has_staged(workspace: Workspace, main: str | None, index: Path | None) -> bool:
    def differs(commit: str) -> bool:
        arguments = ("diff-index", "--cached", "--name-only", "--ignore-submodules=none", commit, "--")
        return bool(workspace.repository.git.run(*arguments, index=index))

    moving = workspace.repository.private_dir / _MOVING
    if not differs(main or EMPTY_TREE):
        if index:
            remove_if_present(moving)
        return False
    return not moving.exists() or differs(moving.read_text())


def _signature(file: Path) -> str | None:
    status = lstat_or_none(os.fsencode(file))
    return signature(status) if status else None
