"""Pack objects and tags once they pile up, so that the store stays small and plain git quick.

Holds `housekeeping.lock` and not the writers' lock, so saves go on meanwhile.
"""

import os
from contextlib import suppress

from gitfedora.base import locks
from gitfedora.base.errors import storage_errors
from gitfedora.git.repository import Repository

LOCK = "housekeeping.lock"
MAX_LOOSE_OBJECTS = 2000
MAX_PACKS = 30
# Object ids are spread evenly, so these few of the 256 folders tell the total.
_SAMPLED_FOLDERS = ("17", "5a", "9c", "e3")


def is_due(repository: Repository) -> bool:
    if repository.setting("gc.auto") == "0":
        return False
    sampled = 0
    for name in _SAMPLED_FOLDERS:
        with suppress(FileNotFoundError):
            sampled += len(os.listdir(repository.objects.folder / name))
    packs = sum(1 for _ in (repository.objects.folder / "pack").glob("*.idx"))
    return sampled * 256 // len(_SAMPLED_FOLDERS) > MAX_LOOSE_OBJECTS or packs > MAX_PACKS


def tidy_if_due(repository: Repository) -> bool:
    """Deletes no object: what is unreachable is left to `git gc` and `compact`. Returns whether it ran."""
    with storage_errors():
        lock = locks.acquire(repository.private_dir / LOCK, wait=False) if is_due(repository) else None
        if lock is None:
            return False
        try:
            for command in (
                ("pack-refs",),
                ("repack", "-d", "-q", "-l", "--geometric=2", "--threads=1"),
                ("commit-graph", "write", "--reachable", "--changed-paths", "--split", "--no-progress"),
            ):
                repository.run("-c", "core.fsync=all", *command, holding=lock)
        finally:
            os.close(lock)
        repository.objects.forget_packs()
    return True
