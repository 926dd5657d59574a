"""Store many files on several cores. Each helper is a process (`python -m` this module) with a pack of its own.

They only save time: a file that a helper could not store, for whatever reason, is left to the caller.
"""

import marshal
import os
import select
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from queue import SimpleQueue
from typing import Any

from gitfedora.base.durable import write_all
from gitfedora.git.batch import Batch
from gitfedora.git.repository import Repository
from gitfedora.worktree.files import Unreadable, Unsettled, capture_file

# Gets a file, its blob, the signature that it had while it was read, and its extras. Returns whether it relies on that.
Answer = Callable[[bytes, str, str, str], bool]
_MAX_HELPERS = 3
_LOTS_IN_HAND = 3


class _Helper:
    def __init__(self, process: "subprocess.Popen[bytes]") -> None:
        assert process.stdin and process.stdout
        self.process, self.questions, self.answers = process, process.stdin.fileno(), process.stdout.fileno()
        self.lots_in_hand = 0
        self.promised: list[bytes] = []  # For each lot, the files and blobs that are relied on but not yet durable.


class Helpers:
    def __init__(self, repository: Repository, answer: Answer) -> None:
        self._answer, self._helpers = answer, list[_Helper]()
        for _ in range(min(len(os.sched_getaffinity(0)) - 1, _MAX_HELPERS)):
            with suppress(OSError):
                self._helpers.append(_Helper(_start(repository)))

    def offer(self, files: Sequence[bytes]) -> bool:
        """Returns whether one of them had time for this lot."""
        for helper in self._helpers:
            while helper.lots_in_hand and _has_output(helper.answers) and self._hear(helper):
                pass
        idlest = min(self._helpers, key=lambda helper: helper.lots_in_hand, default=None)
        if not idlest or idlest.lots_in_hand >= _LOTS_IN_HAND:
            return False
        idlest.lots_in_hand += 1
        with suppress(OSError):
            _send(idlest.questions, list(files))
        return True

    def finish(self, store_again: Callable[[bytes, str], None]) -> None:
        """Afterwards all that they answered is durable, or has been given to `store_again`."""
        for helper in self._helpers:
            with suppress(OSError):
                _send(helper.questions, None)
        for helper in self._helpers:
            while self._hear(helper):
                pass
            helper.process.communicate()
            for lot in helper.promised if helper.process.returncode else ():
                for file, oid in marshal.loads(lot):
                    store_again(file, oid)

    def close(self) -> None:
        """Any that has not finished gives up, and removes what it has written."""
        for helper in self._helpers:
            if helper.process.returncode is None:
                helper.process.communicate()

    def _hear(self, helper: _Helper) -> bool:
        """Returns False once it has no more to say."""
        try:
            stored = _receive(helper.answers)
        except EOFError:
            return False
        helper.lots_in_hand -= 1
        helper.promised.append(marshal.dumps([item[:2] for item in stored if self._answer(*item)]))
        return True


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


def _send(fd: int, message: list[Any] | None) -> None:
    data = marshal.dumps(message)
    write_all(fd, len(data).to_bytes(4) + data)


def _receive(fd: int) -> Any:
    def exactly(size: int) -> bytes:
        data = b""
        while len(data) < size:
            if not (piece := os.read(fd, size - len(data))):
                raise EOFError
            data += piece
        return data

    return marshal.loads(exactly(int.from_bytes(exactly(4))))


def _stored(files: list[bytes], batch: Batch) -> Iterator[tuple[bytes, str, str, str]]:
    for file in files:
        with suppress(Unreadable, Unsettled):
            if (content := capture_file(file, batch)).signature:
                yield file, content.oid, content.signature, content.extras


def _help(root: Path, git_dir: Path) -> None:
    answers: SimpleQueue[list[Any] | None] = SimpleQueue()

    def speak() -> None:
        """In a thread, or both sides could wait for each other with full pipes."""
        with suppress(OSError):
            while (answer := answers.get()) is not None:
                _send(1, answer)

    speaker = threading.Thread(target=speak, daemon=True)
    speaker.start()
    with Batch(Repository(root, git_dir).objects) as batch:
        while (files := _receive(0)) is not None:
            answers.put(list(_stored(files, batch)))
        answers.put(None)
        batch.flush()
    speaker.join()


if __name__ == "__main__":
    _help(Path(sys.argv[1]), Path(sys.argv[2]))
