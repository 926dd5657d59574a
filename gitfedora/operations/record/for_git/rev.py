"""Give git a commit that is exactly the folder at a time."""

from gitfedora.base import paths
from gitfedora.base.errors import Conflict
from gitfedora.history.exact_commit import Exact, plan_exact
from gitfedora.history.queries.selection import When
from gitfedora.operations.record.exclusive import undisturbed
from gitfedora.worktree.workspace import Workspace
from gitfedora.worktree.writer import take_writer


def rev(workspace: Workspace, at: When | None) -> str:
    """Return the timeline's commit for the folder at `at`. If none is exact, make one to which no ref leads."""
    with workspace.timeline.reading():
        if commit := _plan(workspace, at).on_timeline:
            return commit
    if not workspace.kind.is_writable:
        raise Conflict(
            "no commit has exactly that state, and this store cannot be written to",
            "`gitfedora restore . --at WHEN --to DIR` gives the files.",
        )
    # An erasing could delete an object that the new commit uses.
    with undisturbed(workspace), take_writer(workspace) as writer, writer.batch() as batch:
        commit = _plan(workspace, at).make(writer.db, workspace.timeline.trees, batch)
        batch.flush()
    return commit


def _plan(workspace: Workspace, at: When | None) -> Exact:
    entry, _ = workspace.selector.negotiate(paths.ROOT, at)
    return plan_exact(workspace.db, workspace.timeline.trees, entry.position)
