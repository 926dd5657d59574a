"""Run the `git` program in a repository."""

import os
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import IO

from gitfedora.base.durable import remove_if_present
from gitfedora.base.errors import StorageError
from gitfedora.base.paths import show
from gitfedora.git.abandoned import BACKGROUND_MARK, WRITER_MARK, leave_mark

# Set when we are run from a git hook or alias; they would point our git at another repository.
_REDIRECTING = ("GIT_DIR", "GIT_WORK_TREE", "GIT_INDEX_FILE", "GIT_OBJECT_DIRECTORY", "GIT_COMMON_DIR")
_NO_USER_CODE = ("-c", "core.hooksPath=/dev/null", "-c", "core.fsmonitor=false")
# Housekeeping may be packing refs just then.
_PATIENCE = ("-c", "core.packedRefsTimeout=10000", "-c", "core.filesRefLockTimeout=2000")
_GIT = ("git", *_NO_USER_CODE, *_PATIENCE)
_TRANSPORT = ("fetch", "ls-remote", "push")
_TAKE_LOCKS = ("gc", "pack-refs", "reflog", "repack", "symbolic-ref", "update-ref")
# $1 is the log and $2 the mark. A status above 128 tells of a signal.
_IN_BACKGROUND = '({} && rm -f -- "$1"; [ $? -gt 128 ] || rm -f -- "$2") >"$1" 2>&1 &'


class Program:
    def __init__(self, root: Path, private_dir: Path, writers_lock: Callable[[], int | None]) -> None:
        self._root, self._private_dir, self._writers_lock = root, private_dir, writers_lock

    def run(
        self,
        *arguments: str,
        stdin: bytes = b"",
        output: IO[bytes] | None = None,
        index: Path | None = None,
        may_prompt: bool = False,
        timeout: float | None = None,
    ) -> bytes:
        """Git inherits the writers' lock, so that the next writer waits for it even if we are killed."""
        import subprocess

        lock = self._writers_lock()
        command = next(word for word in arguments if word.replace("-", "").isalpha() and word[0] != "-")
        environment = _environment(may_connect=command in _TRANSPORT)
        if not may_prompt:
            environment["GIT_TERMINAL_PROMPT"] = "0"
        if index:
            environment["GIT_INDEX_FILE"] = str(index)
        mark = leave_mark(self._private_dir / WRITER_MARK) if lock is not None and command in _TAKE_LOCKS else None
        try:
            # In a session of its own git outlives a signal to our group, and so releases its lock files.
            done = subprocess.run(
                [*_GIT, *arguments],
                cwd=self._root,
                env=environment,
                input=stdin,
                stdout=output or subprocess.PIPE,
                stderr=subprocess.PIPE,
                start_new_session=not may_prompt,
                timeout=timeout,
                pass_fds=[] if lock is None else [lock],
            )
        except subprocess.TimeoutExpired as error:
            raise StorageError(f"git {command} took too long", "Check the connection and try again.") from error
        except FileNotFoundError as error:
            raise StorageError("the git program is missing", "Install it: sudo apt-get install git") from error
        if mark and done.returncode >= 0:
            remove_if_present(mark)
        if done.returncode:
            reason = " ".join(os.fsdecode(done.stderr).split())
            raise StorageError(f"git {command} failed: {show(reason)}", "Remove the cause and try again.")
        return done.stdout or b""

    def run_in_background(self, commands: Iterable[Sequence[str]], *, log: Path, holding: int) -> None:
        """One after another, at low priority, outliving this process. `log` is removed if all succeed."""
        import shlex
        import subprocess

        script = _IN_BACKGROUND.format(" && ".join(shlex.join(["nice", *_GIT, *command]) for command in commands))
        subprocess.run(
            ["sh", "-c", script, "sh", log, leave_mark(self._private_dir / BACKGROUND_MARK) or ""],
            cwd=self._root,
            env=_environment(may_connect=False),
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
            pass_fds=[holding],
        )


def _environment(*, may_connect: bool) -> dict[str, str]:
    environment = {key: value for key, value in os.environ.items() if key not in _REDIRECTING}
    if not may_connect:
        # Else a missing object would make git run whatever the repository's settings name as its remote.
        environment["GIT_ALLOW_PROTOCOL"] = "none"
    return environment
