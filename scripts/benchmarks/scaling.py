"""Long work on a million versions and on a million files. It takes hours, so it runs only when it is named."""

import sys
from collections.abc import Iterator
from pathlib import Path

from benchmarks.measuring import Figure, Result, run, weighed
from benchmarks.samples import NOTES, Samples, wait_for_housekeeping
from gitfedora.worktree.kinds import state_dir_of

_MILLION, _MAX_MB = 1_000_000, 1000
# The command line has no clock to set, and a million versions, ten minutes apart, reach into the future.
THIN = """
import datetime, gitfedora
now = gitfedora.Store(".").log(limit=1)[0].datetime + datetime.timedelta(minutes=1)
for _ in gitfedora.Store(".", clock=lambda: now).thinning(): pass
"""


def million_versions(samples: Samples) -> Iterator[Result]:
    """`thin` forgets about three quarters of them, and `compact` erases those."""
    root = samples.history(samples.scaled(_MILLION))
    yield from _long_work(samples, root, NOTES[0], "versions")


def million_files(samples: Samples) -> Iterator[Result]:
    """One file is forgotten, so that `compact` has to write every commit again."""
    root = samples.files(samples.scaled(_MILLION))
    run("gitfedora", "init", cwd=root)
    wait_for_housekeeping(root)
    yield from _long_work(samples, root, "0/0/0.txt", "files")


def _long_work(samples: Samples, root: Path, file: str, what: str) -> Iterator[Result]:
    def step(work: str, *command: object) -> Iterator[Result]:
        cost = weighed(root, *command)
        yield Result(f"{work}, a million {what}", Figure(cost.seconds, cost.peak_mb), max_mb=_MAX_MB)
        yield Result("... its CPU time, and its memory without mapped files", Figure(cost.cpu_seconds, cost.own_mb))

    backup, clone = samples.new_folder(), samples.new_folder()
    for index in state_dir_of(root).glob("index.sqlite*"):
        index.unlink()
    yield from step("Index rebuild", "gitfedora", "cat", file)
    run("gitfedora", "snapshot", cwd=root)
    yield from step("`verify`", "gitfedora", "verify")
    yield from step("`git status`", "git", "status")
    yield from step("`git log -3 -- FILE`", "git", "log", "-3", "--decorate", "--", file)
    yield from step("`git clone`", "git", "clone", "-q", "--no-local", "--bare", ".", clone)
    yield from step("`git gc` in that clone", "git", "-C", clone, "gc", "-q")
    yield from step("`push`", "gitfedora", "push", backup)
    yield from step("`recover`", "gitfedora", "recover", backup, samples.new_folder())
    # Else the remote-tracking refs would keep the former timeline, and `compact` would have nothing to erase.
    run("bash", "-ec", "for remote in $(git remote); do git remote remove $remote; done", cwd=root)
    yield from step("`thin`", sys.executable, "-c", THIN)
    run("gitfedora", "forget", file, "--all", "--force", "--yes", cwd=root)
    yield from step("`compact`", "gitfedora", "compact", "--yes")
