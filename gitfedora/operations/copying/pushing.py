"""Send the timeline to a git remote. A remote has one writer: history that we do not have is never overwritten."""

import os
from dataclasses import dataclass
from datetime import datetime

from gitfedora.base import locks
from gitfedora.base.durable import replace_file
from gitfedora.base.errors import Conflict, GitfedoraError, NotFound
from gitfedora.base.paths import show
from gitfedora.base.stamps import TAG_PREFIX, from_ms
from gitfedora.history.building import record_number
from gitfedora.history.timeline import BRANCH
from gitfedora.operations.writing.joining import MAIN, is_followed
from gitfedora.worktree.workspace import Workspace

AUTO_SETTING = "gitfedora.push"
_TAGS = f"refs/tags/{TAG_PREFIX}*"
_UNATTENDED_SECONDS = 3600
# Remotes' tips that a `compact` has replaced, and that a push may therefore overwrite.
_SUPERSEDED = "superseded"


@dataclass(frozen=True, kw_only=True)
class Lag:
    """How far a remote is behind."""

    commits: int
    since: datetime | None
    """When the oldest commit that it lacks was made."""


def choose_remote(workspace: Workspace, name: str | None) -> str:
    names = _remotes(workspace)
    name = name or workspace.repository.setting(AUTO_SETTING) or (names[0] if len(names) == 1 else "origin")
    if name not in names:
        raise NotFound(f"there is no git remote named {show(name)}", "Add one with: git remote add NAME URL")
    return name


def push(workspace: Workspace, remote: str, *, may_prompt: bool) -> bool:
    """Saves go on meanwhile. Returns whether the remote lacked anything."""
    workspace.require_writable()
    try:
        with locks.holding(workspace.repository.private_dir / "push.lock"):
            was_behind = _send(workspace, remote, may_prompt)
    except GitfedoraError as error:
        workspace.health.write("transfer", error=f"the last push to {remote} failed: {error}")
        raise
    workspace.health.write("transfer")
    return was_behind


def lag_by_remote(workspace: Workspace) -> dict[str, Lag]:
    automatic = workspace.repository.setting(AUTO_SETTING)
    tips = {name: pushed_tip(workspace, name) for name in _remotes(workspace)}
    return {name: _lag(workspace, tip) for name, tip in tips.items() if tip or name == automatic}


def pushed_tip(workspace: Workspace, remote: str) -> str | None:
    return workspace.repository.refs.read(_tracking(remote))


def remember_superseded(workspace: Workspace) -> None:
    """For `compact` to call just before it switches."""
    tips = {pushed_tip(workspace, name) for name in _remotes(workspace)}
    if ours := {tip for tip in tips if tip and record_number(workspace.db, tip)}:
        replace_file(workspace.repository.private_dir / _SUPERSEDED, " ".join(ours | _superseded(workspace)).encode())


def _send(workspace: Workspace, remote: str, may_prompt: bool) -> bool:
    repository, timeout = workspace.repository, None if may_prompt else _UNATTENDED_SECONDS
    listed = repository.git.run(
        "ls-remote", "--heads", "--", remote, BRANCH, MAIN, may_prompt=may_prompt, timeout=timeout
    )
    theirs = {name: oid for oid, name in map(str.split, os.fsdecode(listed).splitlines())}
    with workspace.timeline.writing():  # Finishes any tags that are due.
        tip = workspace.timeline.tip
    assert tip

    def is_ours(name: str) -> bool:
        return (
            name not in theirs
            or bool(record_number(workspace.db, theirs[name]))
            or theirs[name] in _superseded(workspace)
        )

    if not is_ours(BRANCH):
        raise Conflict(
            f"{show(remote)} has history that this store lacks, so another store writes to it",
            "Nothing was changed on either side. Push to a remote of this store's own, or `gitfedora follow` that one.",
        )
    # `main` goes along so that a plain clone checks the files out, unless the remote's is someone's own.
    branches = [BRANCH, *[MAIN] * (is_followed(workspace) and is_ours(MAIN))]
    leases = [f"--force-with-lease={name}:{theirs.get(name, '')}" for name in branches]
    refspecs = [*(f"{tip}:{name}" for name in branches), f"+{_TAGS}:{_TAGS}"]
    repository.git.run(
        "push",
        "--quiet",
        "--atomic",
        "--prune",
        *leases,
        "--",
        remote,
        *refspecs,
        may_prompt=may_prompt,
        timeout=timeout,
    )
    repository.git.run("update-ref", _tracking(remote), tip)
    return theirs.get(BRANCH) != tip


def _lag(workspace: Workspace, tip: str | None) -> Lag:
    number = record_number(workspace.db, tip) if tip else 0
    if tip in _superseded(workspace) and not number:
        query = "SELECT coalesce(max(seq) - 1, 0) FROM records WHERE action = 'compact'"
        (number,) = workspace.db.execute(query).fetchone()
    commits, since = workspace.db.execute("SELECT count(*), min(time) FROM records WHERE seq > ?", (number,)).fetchone()
    return Lag(commits=commits, since=from_ms(since) if commits else None)


def _superseded(workspace: Workspace) -> set[str]:
    file = workspace.repository.private_dir / _SUPERSEDED
    return set(file.read_text().split()) if file.exists() else set()


def _remotes(workspace: Workspace) -> list[str]:
    return [str(name) for name in workspace.repository.libgit2.remotes.names()]


def _tracking(remote: str) -> str:
    return f"refs/remotes/{remote}/mementos"
