"""Pack objects and tags once they pile up, so that the store stays small and plain git quick.

Git does it in the background, under the housekeeping lock and not the write lock, so no save waits. That deletes no
object. The lock's file has the number of the commit at which housekeeping last began.
"""

import os
import time
from contextlib import suppress
from pathlib import Path

from gitfedora.base.durable import replace_file, sync_path
from gitfedora.base.errors import StorageError, storage_errors
from gitfedora.base.locks import Lock
from gitfedora.base.paths import show
from gitfedora.git.repository import Repository
from gitfedora.history.sequence import last_number
from gitfedora.worktree.workspace import Workspace
from gitfedora.worktree.writer import Writer

_LOG = "housekeeping.log"
FEWEST_COMMITS, _MOST_COMMITS = 30, 500
# A loose commit takes about 50 KB in whole blocks, with its trees, blob and tag. So they add at most 15% to the packs.
_PACKED_BYTES_PER_LOOSE_COMMIT = 350_000
_MAX_PACKS = 30
_SECONDS_TO_STAND_BACK = 3600
_SETTINGS = ("-c", "pack.threads=1", "-c", "repack.writeBitmaps=false")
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
        newest = last_number(workspace.db)
        if _is_due(repository, newest) and (lock := Lock.HOUSEKEEPING.try_take(workspace.state_dir)):
            with lock:
                os.pwrite(lock.fd, b"%20d" % newest, 0)
                commands = [(*_SETTINGS, *command) for command in _COMMANDS]
                repository.git.run_in_background(commands, log=workspace.state_dir / _LOG, lock=lock.fd)


def pack_now(writer: Writer) -> None:
    """For whoever has the housekeeping lock too."""
    repository = writer.workspace.repository
    if not repository.objects.healing_mark.exists():
        repository.git.run(*_SETTINGS, "repack", "-n", "-q", "-l")
        sync_path(repository.objects.folder / "pack")
        repository.git.run("prune-packed", "-q")
        repository.objects.forget_packs()


def pause_for_healing(writer: Writer) -> None:
    replace_file(writer.workspace.repository.objects.healing_mark, b"")


def resume_after_healing(writer: Writer) -> None:
    """Write the packs anew without the damaged copies, which fails while any is unhealed."""
    repository = writer.workspace.repository
    if repository.objects.healing_mark.exists():
        with suppress(StorageError):
            # Git turns to the good copy only of a blob that it does not stream, and need make no new deltas.
            repository.git.run(
                *_SETTINGS, "-c", "core.bigFileThreshold=1024g", "repack", "-adnql", "--keep-unreachable", "--window=0"
            )
            repository.objects.forget_packs()
            repository.objects.healing_mark.unlink()


def trouble(repository: Repository) -> str | None:
    if repository.objects.healing_mark.exists():
        return "a pack is damaged, and housekeeping waits until `gitfedora verify --repair` has mended all damage"
    with suppress(OSError):
        said = (
            b"" if Lock.HOUSEKEEPING.is_taken(repository.private_dir) else (repository.private_dir / _LOG).read_bytes()
        )
        if cause := show(" ".join(os.fsdecode(said[-300:]).split())):
            return f"housekeeping failed, which harms no version, and will be tried again: {cause}"
    return None


def _is_due(repository: Repository, newest: int) -> bool:
    commits = newest
    with suppress(FileNotFoundError, ValueError):
        commits = abs(newest - int(Lock.HOUSEKEEPING.file(repository.private_dir).read_bytes()))
    if commits < min(FEWEST_COMMITS, _MAX_PACKS // 4) or repository.setting("gc.auto") == "0":
        return False
    if repository.sharing.owner:
        return False  # Git would leave files of root's behind, with nobody there to give them to the owner.
    has_failed, is_gc_running = _is_recent(repository.private_dir / _LOG), _is_recent(repository.git_dir / "gc.pid")
    if has_failed or is_gc_running or repository.objects.healing_mark.exists():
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
