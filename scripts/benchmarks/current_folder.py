"""Measure the mount as a place to work."""

import os
import random
import shutil
import statistics
import subprocess
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from benchmarks.figures import Figure, Result, in_turns, median, run, stopwatch, timed, touch_memory
from benchmarks.mounts import Mounted, mounted, our_mount
from benchmarks.samples import Samples, prose, wait_for_housekeeping, write
from gitfedora import Store
from gitfedora.worktree.locate import locate


def current(samples: Samples) -> Iterator[Result]:
    """Time writing and reading a large file in `current/`, beside bindfs."""
    large = samples.large_file / "large"

    def trial(is_ours: bool, preparation: str, script: str) -> Figure:
        with _place_to_work(samples, preparation, is_ours=is_ours) as (mount, folder):
            touch_memory(large.stat().st_size)
            return mount.with_peak(timed(script, folder))

    for work, preparation, script in (
        ("Write 1 GiB in `current/`", "true", f"dd if='{large}' of=large bs=1M conv=fsync"),
        ("Read 1 GiB in `current/`", f"cp '{large}' .", "dd if=large of=/dev/null bs=1M"),
    ):
        ours, peer = in_turns(samples.runs, *(partial(trial, side, preparation, script) for side in (True, False)))
        yield Result(work, ours, "bindfs", peer, 2)


def everyday_work(samples: Samples) -> Iterator[Result]:
    """Time a programmer's work on the real tree in a fresh mount, and the same again, beside bindfs."""
    archive = samples.new_folder() / "tree.tar"
    project = samples.new_folder()
    run("tar", "-cf", archive, "-C", samples.real_tree, ".")
    run("bash", "-ec", f"tar -xf '{archive}'; git init; git add .; git commit -m all; git gc", cwd=project)
    # Git's index names each file's inode, so it is renewed in the copy. It trusts no file of its own second.
    with_project = f"cp -a '{project}' project; sleep 1; git -C project status"
    edits = "for file in $(git ls-files '*.py' | head -20); do echo >> $file; done"

    def trial(is_ours: bool, preparation: str, script: str) -> list[Figure]:
        with _place_to_work(samples, preparation, is_ours=is_ours) as (mount, folder):
            return [mount.with_peak(timed(script, folder)) for _ in ("first", "again")]

    for work, preparation, script in (
        ("`git status`", with_project, "git -C project status"),
        ("`grep -r`", with_project, "grep -r --exclude-dir=.git import project"),
        ("Edit 20 files and commit", with_project, f"cd project; {edits}; git commit -am edits"),
        ("Unpack the real tree", "true", f"tar -xf '{archive}' -C $(mktemp -dp .)"),
    ):
        rounds = [[*trial(True, preparation, script), *trial(False, preparation, script)] for _ in range(samples.runs)]
        ours, ours_again, peer, peer_again = map(median, zip(*rounds, strict=True))
        yield Result(f"{work} in `current/`", ours, "bindfs", peer, 1.5)
        yield Result(f"{work}, again", ours_again, "bindfs", peer_again, 1)


def outside_edits(samples: Samples) -> Iterator[Result]:
    """Time how long `stat` in `current/` gives a cached size after an edit in the real folder."""
    with _place_to_work(samples, f"cp -a '{samples.real_tree}/.' .", is_ours=True) as (mount, folder):
        sizes = {file: file.stat().st_size for file in folder.rglob("*.py")}
        root = locate(folder).root

        def edit_and_wait(file: Path) -> None:
            with (root / file.relative_to(folder)).open("a") as real:
                real.write("\n")
            while file.stat().st_size == sizes[file]:
                time.sleep(0.0001)

        figure = max(stopwatch(partial(edit_and_wait, file)) for file in list(sizes)[:500])
        yield Result("Until an edit in the real folder shows, at worst", mount.with_peak(figure), max_value=0.2)


@contextmanager
def _place_to_work(samples: Samples, preparation: str, *, is_ours: bool) -> Iterator[tuple[Mounted, Path]]:
    """Fill a new folder by the script `preparation`. Yield its mount, ours or bindfs's, and where its files show."""
    root = samples.new_folder()
    point = samples.new_folder()
    run("bash", "-ec", f"{preparation}; gitfedora init" if is_ours else preparation, cwd=root)
    if is_ours:
        wait_for_housekeeping(root)
    with our_mount(root, point) if is_ours else mounted(point, "bindfs", "-f", "--no-allow-other", root) as mount:
        yield mount, point / "current" if is_ours else point
    shutil.rmtree(root)


def responsiveness(samples: Samples) -> Iterator[Result]:
    """Time `stat` in the mount while it is busy with a large file."""
    root = samples.new_folder()
    point = samples.new_folder()
    write(root / "small", b"x")
    text = prose(random.Random(4), 16_000)[: 2**20]
    with (root / "text").open("wb") as file:
        file.writelines(text for _ in range(samples.scaled(1024)))
    with Store.init(root) as store, our_mount(root, point) as mount:
        probes = (point / "current/small", point / "@now/small")

        def slowest_while(script: str, is_finished: Callable[[], bool] = lambda: True) -> Figure:
            with subprocess.Popen(["bash", "-ec", script], cwd=point, stdout=subprocess.DEVNULL) as work:
                figure = _slowest_stat(probes, lambda: work.poll() is not None and is_finished())
            if work.returncode:
                raise SystemExit(f"{script} failed")
            return mount.with_peak(figure)

        def is_recorded() -> bool:
            return any(version.path == "large" for version in store.ls())

        large = samples.large_file / "large"
        for work, figure in {
            "is written and recorded": slowest_while(f"cp '{large}' current/", is_recorded),
            "is read from the past": slowest_while("cat @now/large"),
            "of text is read at its end": slowest_while("tail -c 1000 @now/text"),
            "is overwritten before it is recorded": slowest_while(f"cp '{large}' current/b; echo >> current/b"),
        }.items():
            yield Result(f"`stat`, 99th percentile, while 1 GiB {work}", figure, max_value=0.02)


def readiness(samples: Samples) -> Iterator[Result]:
    """Time mounting a long history, beside mounting an empty store."""
    empty = samples.new_folder()
    point = samples.new_folder()
    run("gitfedora", "init", empty)

    def trial(root: Path) -> Figure:
        figure = timed(f"gitfedora mount . '{point}'; ls '{point}/@now'", root)
        run("gitfedora", "unmount", point)
        return figure

    ours, peer = in_turns(samples.runs * 3, partial(trial, samples.long_history), partial(trial, empty))
    yield Result("Mount ready with 100,000 versions", ours, "ours, empty", peer, 1.2)


def _slowest_stat(probes: tuple[Path, ...], is_finished: Callable[[], bool]) -> Figure:
    """Return the 99th percentile of the time that `stat` takes on the probes, until the work is finished.

    A call is due each millisecond, so a stall also counts for all the calls that fall due during it.
    """
    waits: list[float] = []
    while len(waits) < 2 or not is_finished():
        for probe in probes:
            seconds = stopwatch(partial(os.stat, probe)).value
            waits += [seconds - missed / 1000 for missed in range(int(seconds * 1000) + 1)]
            time.sleep(0.001)
    return Figure(statistics.quantiles(waits, n=100, method="inclusive")[-1])
