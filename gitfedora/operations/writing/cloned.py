"""Complete a fresh `git clone` before its first recording, which would take what git left out for changes."""

from gitfedora.base import paths
from gitfedora.history.timeline import BRANCH
from gitfedora.operations.writing.joining import MAIN
from gitfedora.worktree.mirroring import lay_out, newest_state
from gitfedora.worktree.workspace import Workspace


def complete_clone(workspace: Workspace) -> None:
    """Git's checkout lacks modes, times and empty folders; where the remote has no HEAD, it lacks everything."""
    repository, tip = workspace.repository, workspace.timeline.tip
    refs = repository.refs
    is_on_timeline = refs.head_branch() == BRANCH
    is_fresh = not refs.read(BRANCH) or (is_on_timeline and not workspace.health.read("attempt"))
    if not tip or not is_fresh or (head := refs.read("HEAD")) not in (None, tip):
        return
    wanted = newest_state(workspace)
    if head:
        # A file that git did check out, and that is missing now, the user has deleted.
        deleted = [path for path, entry in wanted.items() if entry.oid and not workspace.lstat(path)]
        gone = {name for path in deleted for name in (path, *paths.ancestors(path)) if not workspace.lstat(name)}
        wanted = {path: entry for path, entry in wanted.items() if gone.isdisjoint((path, *paths.ancestors(path)))}
    lay_out(workspace, {}, wanted)
    refs.put({BRANCH: tip})
    if (head is None or is_on_timeline) and refs.read(MAIN) in (None, tip):
        refs.put({MAIN: tip})
        repository.git.run("symbolic-ref", "HEAD", MAIN)
        repository.git.run("read-tree", "--reset", tip)
