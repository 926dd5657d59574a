"""Find the save that broke a command, by running that in a scratch copy of one state after another."""

import os
import subprocess
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import IO, NamedTuple

from gitfedora.base import paths
from gitfedora.base.errors import Conflict, InvalidInput, NotFound, StorageError
from gitfedora.git.program import users_environment
from gitfedora.history.queries.lineage import Lineage
from gitfedora.history.queries.selection import When
from gitfedora.history.queries.tree import TreeAt
from gitfedora.history.queries.versions import Version, stamp_at, version_of
from gitfedora.worktree.checkout.scratch import Scratch, remove_anything
from gitfedora.worktree.workspace import Workspace

GOOD = "good"
BAD = "bad"
SKIPPED = "skipped"
_SKIP_CODE = 125
_NOT_FOUND_CODE = 127


@dataclass(frozen=True, kw_only=True)
class Trial:
    """A `Trial` is one run of the command."""

    stamp: str
    verdict: str
    """`good`, `bad` or `skipped`."""
    exit_code: int


@dataclass(frozen=True, kw_only=True)
class Bisected:
    """A `Bisected` names the save that broke a command."""

    first_bad: Version
    """The first version of the store at which the command is known to fail."""
    last_good: Version
    untested: tuple[str, ...]
    """The stamps between those two, at which the command asked to skip. Any of them may be the first bad one."""
    trials: tuple[Trial, ...]


class Check(NamedTuple):
    """A `Check` is the command to run, in the copy's `folder`. It `needs` those paths as they are on disk now."""

    command: Sequence[str]
    folder: bytes
    needs: Sequence[bytes]
    output: IO[str] | None


def bisect(
    workspace: Workspace, check: Check, good: When, bad: When | None, on_trial: Callable[[Trial], None]
) -> Bisected:
    if not check.command:
        raise InvalidInput("there is no command to run", "Give one after --, as in: --good yesterday -- make test")
    positions = _positions_between(workspace, good, bad)
    top = Path(tempfile.mkdtemp(prefix="gitfedora-bisect-")).resolve()
    try:
        if top.is_relative_to(workspace.root):
            raise InvalidInput(
                f"the scratch copy would lie in the store, in {paths.show(top.parent)}",
                "Set TMPDIR to a folder outside it.",
            )
        runner = _Runner(workspace, check, top / (workspace.root.name or "root"), on_trial)
        _check_ends(runner, positions[0], positions[-1])
        low, high = _narrow(runner, positions)
    finally:
        remove_anything(os.fsencode(top))
    with workspace.timeline.reading() as db:
        untested = tuple(str(stamp_at(db, position)) for position in positions[low + 1 : high])
        last_good, first_bad = (_version_at(workspace, positions[at]) for at in (low, high))
    return Bisected(first_bad=first_bad, last_good=last_good, untested=untested, trials=tuple(runner.trials))


def _positions_between(workspace: Workspace, good: When, bad: When | None) -> list[int]:
    """List the store's versions from the good one to the bad one, oldest first."""
    with workspace.timeline.reading() as db:
        first, last = (workspace.selector.negotiate(paths.ROOT, when)[0].position for when in (good, bad))
        if first >= last:
            raise InvalidInput(
                f"there is no version after the good one, {stamp_at(db, first)}, up to the bad one",
                "Give an earlier time to --good. If the last saves are not recorded, run `gitfedora snapshot`.",
            )
        return [position for position in reversed(Lineage(db, paths.ROOT).positions()) if first <= position <= last]


def _version_at(workspace: Workspace, position: int) -> Version:
    found = Lineage(workspace.db, paths.ROOT).entries(position, position)
    if not found:
        raise Conflict(f"{stamp_at(workspace.db, position)} was forgotten meanwhile", "Run this again.")
    return version_of(workspace.db, found[0])


def _check_ends(runner: "_Runner", good: int, bad: int) -> None:
    """Raise unless the command tells the two ends apart. Otherwise the search would name a save that did nothing."""
    if (trial := runner.run(good)).verdict == BAD:
        raise Conflict(
            f"the command fails at the good version too, {trial.stamp}, with exit code {trial.exit_code}",
            "Give an earlier time to --good. If it needs something that has no versions, add --with PATH.",
        )
    was_skipped = trial.verdict == SKIPPED
    if (trial := runner.run(bad)).verdict == SKIPPED and was_skipped:
        raise Conflict(
            "the command can test neither the good version nor the bad one",
            "If it needs something that has no versions, add --with PATH.",
        )
    if trial.verdict == GOOD:
        raise Conflict(
            f"the command passes at the bad version too, {trial.stamp}",
            "If the last saves are not recorded, run `gitfedora snapshot`. Or the cause is in no version.",
        )


def _narrow(runner: "_Runner", positions: list[int]) -> tuple[int, int]:
    """Return the numbers of a good version and a bad one, between which there are only skipped ones."""
    low = 0
    high = len(positions) - 1
    skipped: set[int] = set()
    while untried := [at for at in range(low + 1, high) if at not in skipped]:
        at = untried[len(untried) // 2]
        if skipped and len(untried) > 2:
            # Versions that cannot be tested come in runs, so the next try keeps away from those.
            at = max(untried, key=lambda at: min(abs(at - other) for other in (low, high, *skipped)))
        verdict = runner.run(positions[at]).verdict
        if verdict == GOOD:
            low = at
        elif verdict == BAD:
            high = at
        else:
            skipped.add(at)
        skipped = {at for at in skipped if low < at < high}
    return low, high


class _Runner:
    def __init__(self, workspace: Workspace, check: Check, copy: Path, on_trial: Callable[[Trial], None]) -> None:
        self.trials: list[Trial] = []
        self._workspace = workspace
        self._check = check
        self._copy = copy
        self._on_trial = on_trial
        copy.mkdir()
        self._scratch = Scratch(workspace, os.fsencode(copy))
        for path in paths.topmost(set(check.needs)):
            self._copy_from_disk(path)

    def run(self, position: int) -> Trial:
        with self._workspace.timeline.reading() as db:
            stamp = str(stamp_at(db, position))
            needs = set(self._check.needs)
            entries = TreeAt(db, position).walk(paths.ROOT)
            self._scratch.show(entry for entry in entries if not paths.is_within_any(entry.path, needs))
        code = self._exit_code(stamp)
        if not 0 <= code <= _NOT_FOUND_CODE:
            ending = f"signal {-code}" if code < 0 else f"exit code {code}"
            raise Conflict(
                f"the command ended with {ending} at {stamp}, which stops the search",
                "To count that as bad, run it as: sh -c 'COMMAND || exit 1'",
            )
        verdict = {0: GOOD, _SKIP_CODE: SKIPPED}.get(code, BAD)
        self.trials.append(Trial(stamp=stamp, verdict=verdict, exit_code=code))
        self._on_trial(self.trials[-1])
        return self.trials[-1]

    def _exit_code(self, stamp: str) -> int:
        folder = self._copy / os.fsdecode(self._check.folder)
        if not folder.resolve().is_relative_to(self._copy) or folder.is_file():
            return _SKIP_CODE
        folder.mkdir(parents=True, exist_ok=True)
        environment = users_environment() | {
            "PWD": str(folder),
            "GITFEDORA_STAMP": stamp,
            "GITFEDORA_FOLDER": str(self._workspace.root),
            "GIT_CEILING_DIRECTORIES": str(self._copy.parent),
        }
        try:
            return subprocess.call(self._check.command, cwd=folder, env=environment, stdout=self._check.output)
        except (FileNotFoundError, PermissionError) as error:
            if self.trials:
                return _NOT_FOUND_CODE  # A save may have deleted the script, and a shell would give this code.
            raise InvalidInput(
                f"{paths.show(self._check.command[0])} cannot be run at {stamp}: {error.strerror}",
                "For a script that is newer than that, add --with SCRIPT. For a shell's line, use: sh -c 'LINE'",
            ) from None

    def _copy_from_disk(self, path: bytes) -> None:
        """Copy a path from the live folder. A link would let the command write there."""
        if not path or not self._workspace.lstat(path):
            raise NotFound(
                f"{paths.show(path)} is no file or folder in the store", "Give --with one that is there now."
            )
        target = self._copy / os.fsdecode(path)
        target.parent.mkdir(parents=True, exist_ok=True)
        done = subprocess.run(["cp", "-a", "--", self._workspace.file(path), target], capture_output=True)
        if done.returncode:
            cause = paths.show(done.stderr.strip().rpartition(b"\n")[2])
            raise StorageError(
                f"{paths.show(path)} could not be copied: {cause}", "Set TMPDIR to a folder with room for it."
            )
