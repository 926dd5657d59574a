"""Say what the user's git did, when that is what changed the files: a switch, a pull, a stash and the like.

Git's reflog tells. It is read only if it has grown since the files were written, which a plain save never sees.
"""

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice, pairwise

from gitfedora.base import paths
from gitfedora.base.errors import StorageError
from gitfedora.base.stamps import END_OF_TIME
from gitfedora.git.project import Project, nearest_project
from gitfedora.git.project_log import Move, head_moved_ns, index_written_ns, last_move, touched_by
from gitfedora.history.format.entries import Entry
from gitfedora.history.queries import rows
from gitfedora.history.queries.versions import version_of
from gitfedora.worktree.files import lstat_or_none
from gitfedora.worktree.scan.changes import Changes
from gitfedora.worktree.workspace import Workspace

_STASH = "git stash"
_UNSTASH = "git stash pop"
_LONGEST_CHECKOUT_NS = 60 * 10**9
_SWITCH = re.compile(r"checkout: moving from (\S+) to (\S+)")
_COMMAND = re.compile(r"(pull|merge|rebase|reset|cherry-pick|revert|am)\b")
_FULL_ID = re.compile(r"\b([0-9a-f]{7})[0-9a-f]{33,57}\b")
_VERSIONS_SINCE_STASH = 5
_MOST_ASKED = 20


def what_git_did(workspace: Workspace, changes: Changes) -> str:
    """Return a message for `changes` if they are git's work, and otherwise an empty one."""
    if not (first := next(_files(changes), None)):
        return ""
    with suppress(StorageError, OSError):  # Trouble in a project stops no recording.
        project = nearest_project(workspace.root / os.fsdecode(paths.parent(first.path)))
        if not project:
            return ""
        written_ns = _written_ns(workspace, first)
        has_head_moved = 0 <= head_moved_ns(project) - written_ns < _LONGEST_CHECKOUT_NS
        if has_head_moved and (message := _explain(workspace, project, changes)):
            return message
        if 0 <= index_written_ns(project) - written_ns < _LONGEST_CHECKOUT_NS:
            states = islice(_files(changes), _MOST_ASKED)
            if any(_is_back_from_stash(workspace, state) for state in states):
                return _UNSTASH
    return ""


def _written_ns(workspace: Workspace, state: Entry) -> int:
    """Return when a file was written or, by the nearest folder that is left, when it was deleted."""
    if state.exists:
        return state.mtime_ns
    statuses = (lstat_or_none(workspace.file(folder)) for folder in paths.ancestors(state.path))
    return next((status.st_mtime_ns for status in statuses if status), 0)


def _explain(workspace: Workspace, project: Project, changes: Changes) -> str:
    """Return the words for HEAD's last move, if that has touched any of the files that changed."""
    move = last_move(project)
    words = _in_words(move) if move else ""
    if not move or not words:
        return ""
    touched = {os.fsencode(project.root) + b"/" + path for path in touched_by(project, move)}
    is_touched = {workspace.file(entry.path) in touched for entry in _files(changes)}
    if True not in is_touched:
        return ""
    return f"{words}, and other changes" if False in is_touched else words


def _files(changes: Changes) -> Iterator[Entry]:
    """Yield the new states of the files that have changed, deletions too."""
    for path, state in changes.entries.items():
        before = changes.previous.get(path)
        if (state.oid or (before and before.oid)) and not paths.is_setting(path):
            yield state


def _in_words(move: Move) -> str:
    if move.stash:
        return _STASH
    why = _FULL_ID.sub(r"\1", paths.show(move.why))
    if switch := _SWITCH.fullmatch(why):
        return f"git switch from {switch[1]} to {switch[2]}"
    if why.startswith("reset: moving to "):
        return f"git reset to {why.removeprefix('reset: moving to ')}"
    command = _COMMAND.match(why)
    # The rest is left out: a pull's can have an address with a password in it.
    return f"git {command[1]}" if command else ""


def _is_back_from_stash(workspace: Workspace, state: Entry) -> bool:
    """Return whether a file is again as it was just before one of its last few versions, which a stash made."""
    versions = list(islice(rows.before(workspace.db, state.path, END_OF_TIME), _VERSIONS_SINCE_STASH))
    return any(
        before.oid == state.oid and version_of(workspace.db, after).message.partition(",")[0] == _STASH
        for after, before in pairwise(versions)
    )
