"""Leave out what git has only checked out, while the user looks at an old commit of an own store.

Those files are versions already. Recording them again would put commits on `main` that nobody made, and `git blame`
would date every line to them. Whatever the user writes meanwhile is recorded as ever.
"""

import os
import time
from collections.abc import Iterable
from contextlib import suppress

from gitfedora.base import paths
from gitfedora.base.errors import StorageError
from gitfedora.git.objects import trees
from gitfedora.git.objects.commits import Commit
from gitfedora.history.format.entries import Entry
from gitfedora.history.queries import rows
from gitfedora.history.timeline import MAIN
from gitfedora.operations.record.user_commits import advances_main
from gitfedora.worktree.files import lstat_or_none
from gitfedora.worktree.scan.changes import Changes
from gitfedora.worktree.workspace import Workspace

# Git writes the files first, then its index, and HEAD last.
_MOMENT_NS = 300 * 10**6
# An older lock was left by a git that died.
_LONGEST_CHECKOUT_NS = 60 * 10**9
_REFLOG_TAIL_BYTES = 2**14


def leave_out_visit(workspace: Workspace, changes: Changes, scan_began_ns: int | None = None) -> None:
    """Take from `changes` what is as the commit has it that is checked out in place of `main`.

    With `scan_began_ns`, the caller comes back to unsettled paths. Those that git may be in the middle of become such.
    """
    if not changes.entries or not advances_main(workspace):
        return
    with suppress(StorageError, OSError):  # Trouble with the user's git stops no recording.
        refs = workspace.repository.refs
        if refs.head_branch() != MAIN and (head := refs.read("HEAD")):
            _leave_out(changes, [item for item in changes.entries.values() if _is_from(workspace, item, [head])])
        if scan_began_ns and _may_be_checking_out(workspace, scan_began_ns):
            changes.unsettled |= _leave_out(
                changes, [item for item in changes.entries.values() if _is_old(workspace, item)]
            )


def was_only_visited(workspace: Workspace, state: Entry, saved_ms: int) -> bool:
    """Return whether a save that was set aside is a file of a commit that was checked out around its time."""
    with suppress(StorageError, OSError):
        return advances_main(workspace) and _is_from(workspace, state, _visited_since(workspace, saved_ms // 1000 - 1))
    return False


def _leave_out(changes: Changes, states: list[Entry]) -> set[bytes]:
    """Remove `states` from `changes`, but not a folder in which another change stays. Return the paths that went."""
    going = {state.path for state in states}
    if going:
        going -= {folder for path in changes.entries.keys() - going for folder in paths.ancestors(path)}
    for path in going:
        del changes.entries[path]
        changes.previous.pop(path, None)
    return going


def _is_from(workspace: Workspace, state: Entry, commits: Iterable[str]) -> bool:
    """Return whether one of `commits` has `state`, and history has its bytes."""
    for commit in commits:
        tree = Commit.parse(workspace.repository.objects.read(commit)).tree
        node = workspace.timeline.trees.find(tree, state.path)
        is_folder = node is not None and node[0] == trees.FOLDER
        # Git makes no empty folder, so one may be gone although the commit has it.
        is_same = not state.oid if is_folder else node == state.node
        if is_same and _is_old(workspace, state):
            return True
    return False


def _is_old(workspace: Workspace, state: Entry) -> bool:
    """Return whether `state` has no bytes but those of one of its path's versions."""
    return not state.oid or rows.with_bytes(workspace.db, state.path, state.oid) is not None


def _may_be_checking_out(workspace: Workspace, since_ns: int) -> bool:
    def changed_ns(name: str) -> int:
        status = lstat_or_none(os.fsencode(workspace.repository.git_dir / name))
        return status.st_mtime_ns if status else 0

    now_ns = time.time_ns()
    if 0 <= now_ns - changed_ns("index.lock") < _LONGEST_CHECKOUT_NS:
        return True
    return any(since_ns - _MOMENT_NS < changed_ns(name) <= now_ns for name in ("index", "HEAD"))


def _visited_since(workspace: Workspace, seconds: int) -> set[str]:
    """Return the commits that were checked out in place of `main` since that Unix time, by HEAD's reflog."""
    refs = workspace.repository.refs
    visited = {refs.read("HEAD") or ""} if refs.head_branch() != MAIN else set()
    with suppress(FileNotFoundError), (workspace.repository.git_dir / "logs/HEAD").open("rb") as file:
        file.seek(max(file.seek(0, os.SEEK_END) - _REFLOG_TAIL_BYTES, 0))
        for line in file.read().split(b"\n"):
            facts, _, why = line.partition(b"\t")
            when = facts.split(b" ")[-2:][0]
            is_leaving_visit = why.startswith(b"checkout: ") and not why.startswith(b"checkout: moving from main ")
            if is_leaving_visit and when.isdigit() and int(when) >= seconds:
                visited.add(facts[:40].decode(errors="replace"))
    return visited - {""}
