"""Keep a read-only copy of a store that is pushed to a git remote."""

import os
from pathlib import Path

from gitfedora.base.errors import Conflict, GitfedoraError, NotFound, storage_errors
from gitfedora.base.paths import show
from gitfedora.git.repository import Repository
from gitfedora.history.index import Index
from gitfedora.history.timeline import BRANCH
from gitfedora.operations.writing import housekeeping
from gitfedora.worktree.mirroring import lay_out, newest_state
from gitfedora.worktree.workspace import REPLICA_SETTING, Workspace

_URL_SETTING = "gitfedora.source"
_INCOMING = "refs/gitfedora/incoming"
_STORY = "SELECT seq, action, time, author, message FROM records WHERE seq <= ? ORDER BY seq"


def open_replica(url: str, root: Path) -> Workspace:
    """Makes it if `root` is new or empty."""
    url = os.path.abspath(url) if os.path.exists(url) else url
    root.mkdir(parents=True, exist_ok=True)
    if not any(root.iterdir()):
        Repository.create(root, "main", {REPLICA_SETTING: "true", _URL_SETTING: url, "core.fsync": "all"}).close()
    repository = Repository(root) if (root / ".git").is_dir() else None
    if not repository or repository.setting(REPLICA_SETTING) != "true":
        raise Conflict(f"{show(root)} is not empty, and is no replica", "Give a new or empty folder.")
    repository.libgit2.config[_URL_SETTING] = url
    return Workspace(repository)


def update_replica(workspace: Workspace) -> bool:
    """Returns whether anything came."""
    try:
        with storage_errors():
            has_changed = _update(workspace)
    except GitfedoraError as error:
        workspace.health.write("transfer", error=f"the last update failed: {error}")
        raise
    workspace.health.write("transfer")
    housekeeping.start_if_due(workspace)
    workspace.health.succeeded(workspace.now_ms())
    return has_changed


def _update(workspace: Workspace) -> bool:
    repository, timeline = workspace.repository, workspace.timeline
    url = repository.setting(_URL_SETTING) or ""
    repository.git.run(
        "-c",
        "gc.auto=0",
        "fetch",
        "--quiet",
        "--no-tags",
        "--no-write-fetch-head",
        "--",
        url,
        f"+{BRANCH}:{_INCOMING}",
        may_prompt=True,
    )
    incoming = repository.refs.read(_INCOMING)
    with timeline.writing():
        previous = timeline.tip
        if not incoming or incoming == previous:
            return False
        is_rewritten = previous is not None and not repository.is_ancestor(previous, incoming)
        if is_rewritten:
            _require_compaction(workspace, incoming)
        # The files go first: should we die here, the next update still knows what they were.
        with timeline.index.transaction(write=True):
            before = newest_state(workspace)
            timeline.replay_to(incoming)
            if not workspace.is_started():
                raise NotFound(f"{show(url)} holds no gitfedora store", "Run `gitfedora push` on the original first.")
            blocked = lay_out(workspace, before, newest_state(workspace))
            timeline.move_branch(previous, incoming)
        timeline.sync_tags()
    if is_rewritten:
        with housekeeping.held_off(repository), timeline.writing():
            housekeeping.prune(workspace)
    if blocked:
        raise Conflict(
            f"history is up to date, but {show(blocked[0])} was changed in this replica and is left as it is",
            "Move it away, and copy the newest version back with `gitfedora cat`.",
        )
    return True


def _require_compaction(workspace: Workspace, incoming: str) -> None:
    """A compacted timeline tells the same story. Anything else would lose history that this copy is there to keep."""
    (length,) = workspace.db.execute("SELECT count(*) FROM records").fetchone()
    with Index.scratch() as db:
        workspace.timeline.replay_to(incoming, db)
        is_same = db.execute(_STORY, (length,)).fetchall() == workspace.db.execute(_STORY, (length,)).fetchall()
        if (
            not is_same
            or not db.execute("SELECT 1 FROM records WHERE seq > ? AND action = 'compact'", (length,)).fetchone()
        ):
            raise Conflict(
                "the remote's history has been replaced, and not by `compact`",
                "This replica is left as it was. To follow the new history, use another folder.",
            )
