"""Provide `Store`'s methods that work as git's do, or with git."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import IO, TYPE_CHECKING

from gitfedora.base.errors import storage_errors
from gitfedora.base.paths import parse
from gitfedora.store.core import Core, PathLike, When, parse_each

if TYPE_CHECKING:
    from gitfedora.operations.trace.bisect import Bisected, Trial
    from gitfedora.operations.trace.blame import BlamedLine


class TraceMethods(Core):
    def rev(self, at: When | None = None) -> str:
        """Return the id of a commit in the history's repository whose tree is exactly the folder at `at`."""
        from gitfedora.operations.record.for_git.rev import rev

        with storage_errors():
            return rev(self._workspace, at)

    def blame(
        self, path: PathLike, at: When | None = None, *, lines: tuple[int, int | None] | None = None
    ) -> list[BlamedLine]:
        """List the lines of a file or document, each with the version that first had it.

        `lines` has the first and the last number to list. None for the last means the end.
        """
        from gitfedora.operations.trace.blame import blame

        with storage_errors():
            return blame(self._workspace, parse(path), at, lines)

    def bisect(
        self,
        command: Sequence[str],
        good: When,
        bad: When | None = None,
        *,
        folder: PathLike = ".",
        needs: Sequence[PathLike] = (),
        output: IO[str] | None = None,
        on_trial: Callable[[Trial], None] = lambda trial: None,
    ) -> Bisected:
        """Find the first version after `good` at which `command` fails. `bad` is by default the newest.

        The command runs in `folder` of a scratch copy, which gets the paths `needs` as they are on disk now. What it
        prints goes to `output`, or else where ours does.
        """
        from gitfedora.operations.trace.bisect import Check, bisect

        with storage_errors():
            return bisect(
                self._workspace, Check(command, parse(folder), parse_each(needs), output), good, bad, on_trial
            )
