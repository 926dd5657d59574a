"""Store many files on several cores. Each helper is a process (`python -m` this module) with a pack of its own.

They only save time: a file that a helper could not store, for whatever reason, is left to the caller.
"""

import marshal
import os
import select
import subprocess
import sys
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from gitfedora.git.batch import Batch
from gitfedora.git.repository import Repository
from gitfedora.worktree.files import Unreadable, Unsettled, capture_file

# By file: its blob, the signature that it had while it was read, and its extras.
Stored = dict[bytes, tuple[str, str, str]]
_MAX_HELPERS = 3
_LOTS_IN_HAND = 2
_LOT_DONE = b"."


class Helpers:
    def __init__(self, repository: Repository) -> None:
        self._lots_in_hand: dict[subprocess.Popen[bytes], int] = {}
        for _ in range(min(len(os.sched_getaffinity(0)) - 1, _MAX_HELPERS)):
            with suppress(OSError):
                self._lots_in_hand[_start(repository)] = 0

    def offer(self, files: Sequence[bytes]) -> bool:
        """Returns whether one of them had time for this lot."""
        for helper in self._lots_in_hand:
            assert helper.stdin and helper.stdout
            with suppress(OSError):
                if _has_output(helper.stdout.fileno()):
                    self._lots_in_hand[helper] -= len(os.read(helper.stdout.fileno(), _LOTS_IN_HAND))
                if self._lots_in_hand[helper] < _LOTS_IN_HAND:
                    marshal.dump(list(files), helper.stdin)
                    helper.stdin.flush()
                    self._lots_in_hand[helper] += 1
                    return True
        return False

    def finish(self) -> Stored:
        """What they have stored is durable."""
        stored: Stored = {}
        for helper, lots in self._lots_in_hand.items():
            output = helper.communicate(marshal.dumps(None))[0]
            if helper.returncode == 0:
                stored |= marshal.loads(output[lots:])
        return stored

    def close(self) -> None:
        """Any that has not finished gives up, and removes what it has written."""
        for helper in self._lots_in_hand:
            if helper.returncode is None:
                helper.communicate()


def _start(repository: Repository) -> "subprocess.Popen[bytes]":
    lock = repository.git.write_lock
    assert lock is not None
    return subprocess.Popen(
        [sys.executable, "-P", "-m", __name__, repository.root, repository.git_dir],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        # Should we be killed, the next writer waits until it has gone too.
        pass_fds=[lock],
    )


def _has_output(fd: int) -> bool:
    poller = select.poll()
    poller.register(fd, select.POLLIN)
    return bool(poller.poll(0))


def _help(root: Path, git_dir: Path) -> None:
    stored: Stored = {}
    with Batch(Repository(root, git_dir).objects) as batch:
        while (files := marshal.load(sys.stdin.buffer)) is not None:
            for file in files:
                with suppress(Unreadable, Unsettled):
                    if (content := capture_file(file, batch)).signature:
                        stored[file] = content.oid, content.signature, content.extras
            os.write(sys.stdout.fileno(), _LOT_DONE)
        batch.flush()
    marshal.dump(stored, sys.stdout.buffer)


if __name__ == "__main__":
    _help(Path(sys.argv[1]), Path(sys.argv[2]))
