"""Pack objects and tags once they pile up, so that the store stays small and plain git quick.

Git does it in the background, under `housekeeping.lock` and not the writers' lock, so no save waits. That deletes
no object: what is unreachable is left to `git gc`, and to `prune` after a compaction.
"""

import os
import time
from contextlib import AbstractContextManager, suppress
from pathlib import Path

from gitfedora.base import locks
from gitfedora.base.durable import remove_if_present, replace_file
from gitfedora.base.errors import StorageError, storage_errors
from gitfedora.base.paths import show
from gitfedora.git.abandoned import BACKGROUND_LOCK
from gitfedora.git.repository import Repository
from gitfedora.history.amendments import mark
from gitfedora.history.timeline import BRANCH
from gitfedora.operations.writing.joining import MAIN, is_followed
from gitfedora.worktree.workspace import Workspace

# It holds the number of the commit at which housekeeping last began.
LOCK = BACKGROUND_LOCK
# While it exists, a pack may hold the damaged twin of a healed loose object, which git would drop as packed already.
_HEALING = "healing.mark"
_LOG = "housekeeping.log"
FEWEST_COMMITS, _MOST_COMMITS = 30, 500
# A loose commit takes about 50 KB in whole blocks, with its trees, blob and tag. So they add at most 15% to the packs.
_PACKED_BYTES_PER_LOOSE_COMMIT = 350_000
_MAX_PACKS = 30
_SECONDS_TO_STAND_BACK = 3600
_SETTINGS = ("-c", "core.fsync=all", "-c", "pack.threads=1", "-c", "repack.writeBitmaps=false")
# Other branches' reflogs and the stash are the user's, and stay.
_GC = ("gc.reflogExpire=never", "gc.reflogExpireUnreachable=never", "gc.cruftPacks=false", "gc.bigPackThreshold=0")
_COMMANDS = (
    ("pack-refs",),
    # The first tells git the objects' names, by which it finds deltas. The second merges small packs.
    ("repack", "-d", "-n", "-q", "-l"),
    ("repack", "-d", "-n", "-q", "-l", "--geometric=2"),
    ("commit-graph", "write", "--reachable", "--changed-paths", "--split", "--no-progress"),
)


def start_if_due(workspace: Workspace) -> None:
    """Never fails: the change that it follows is safe already."""
    repository = workspace.repository
    with suppress(StorageError), storage_errors():
        newest = mark(workspace.db).seq
        lock = locks.acquire(repository.private_dir / LOCK, wait=False) if _is_due(repository, newest) else None
        if lock is not None:
            try:
                os.pwrite(lock, b"%20d" % newest, 0)
                commands = [(*_SETTINGS, *command) for command in _COMMANDS]
                repository.git.run_in_background(commands, log=repository.private_dir / _LOG, holding=lock)
            finally:
                os.close(lock)


def held_off(repository: Repository) -> AbstractContextManager[int]:
    """Wait for any that is under way, and let none begin. Enter this before taking the writers' lock."""
    return locks.holding(repository.private_dir / LOCK)


def prune(workspace: Workspace) -> None:
    """Delete all that is unreachable, at once. The caller is in `held_off` and holds the writers' lock."""
    repository = workspace.repository
    ours = (BRANCH, MAIN, "HEAD") if is_followed(workspace) else (BRANCH,)
    if logged := [name for name in ours if (repository.git_dir / "logs" / name).exists()]:
        repository.git.run("reflog", "expire", "--expire=now", "--expire-unreachable=now", *logged)
    # Git renews these last, so that if it were killed they would name commits that it had deleted.
    for graph in ("commit-graph", "commit-graphs/commit-graph-chain"):
        remove_if_present(repository.objects.folder / "info" / graph)
    repository.git.run(*(word for setting in _GC for word in ("-c", setting)), "gc", "--quiet", "--prune=now")
    repository.objects.forget_packs()
    workspace.timeline.index.scrub()


def pause_for_healing(repository: Repository) -> None:
    replace_file(repository.private_dir / _HEALING, b"")


def resume_after_healing(repository: Repository) -> None:
    """Write the packs anew without the damaged copies, which fails while any is unhealed. Call it in `held_off`."""
    if (repository.private_dir / _HEALING).exists():
        with suppress(StorageError):
            # Git turns to the good copy only of a blob that it does not stream, and need make no new deltas.
            repository.git.run(
                *_SETTINGS, "-c", "core.bigFileThreshold=1024g", "repack", "-adnql", "--keep-unreachable", "--window=0"
            )
            repository.objects.forget_packs()
            (repository.private_dir / _HEALING).unlink()


def trouble(repository: Repository) -> str | None:
    if (repository.private_dir / _HEALING).exists():
        return "housekeeping waits until `gitfedora verify --repair` has mended all damage"
    with suppress(OSError):
        said = b"" if locks.is_held(repository.private_dir / LOCK) else (repository.private_dir / _LOG).read_bytes()
        if cause := show(" ".join(os.fsdecode(said[-300:]).split())):
            return f"housekeeping failed, which harms no version, and will be tried again: {cause}"
    return None


def _is_due(repository: Repository, newest: int) -> bool:
    commits = newest
    with suppress(FileNotFoundError, ValueError):
        commits = abs(newest - int((repository.private_dir / LOCK).read_bytes()))
    if commits < min(FEWEST_COMMITS, _MAX_PACKS // 4) or repository.setting("gc.auto") == "0":
        return False
    has_failed, is_gc_running = _is_recent(repository.private_dir / _LOG), _is_recent(repository.git_dir / "gc.pid")
    if has_failed or is_gc_running or (repository.private_dir / _HEALING).exists():
        return False
    with os.scandir(repository.objects.folder / "pack") as files:
        sizes = [file.stat().st_size for file in files if file.name.endswith(".pack")]
    enough = min(max(sum(sizes) // _PACKED_BYTES_PER_LOOSE_COMMIT, FEWEST_COMMITS), _MOST_COMMITS)
    return commits >= enough or len(sizes) > _MAX_PACKS


def _is_recent(note: Path) -> bool:
    with suppress(FileNotFoundError):
        status = note.stat()
        return status.st_size > 0 and 0 <= time.time() - status.st_mtime < _SECONDS_TO_STAND_BACK
    return False
