"""Run one connection to the kernel: mount, serve, tell it what has changed, and unmount."""

import logging
import mmap
import os
import select
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from pathlib import Path
from queue import Empty, SimpleQueue

from gitfedora.base.signals import on_stop_signal
from gitfedora_mount.fuse import messages
from gitfedora_mount.fuse.crew import Crew
from gitfedora_mount.fuse.library import Connection
from gitfedora_mount.fuse.requests import Requests

# This is an inode's number with the name of a member, or with None for its own attributes and listing.
Stale = tuple[int, bytes | None]
_log = logging.getLogger(__name__)
_TICK_SECONDS = 1.0
_MAX_WAIT_SECONDS = 1.0
_AWAKE_SECONDS = 0.0001


class Session:
    def __init__(self) -> None:
        self.crew = Crew()
        self.was_told_to_stop = False
        self._connection = Connection()
        self._endings: SimpleQueue[None] = SimpleQueue()  # Unlike an Event, this is safe in a signal handler.
        self._thread_local = threading.local()
        # Taking a name back waits for requests under way in its folder, so no request's thread may do it.
        self._notifier = ThreadPoolExecutor(1)
        self._last_notice: Future[None] | None = None

    def run(
        self, requests: Requests, mountpoint: Path, options: Sequence[str], each_second: Callable[[], None]
    ) -> bool:
        """Serve until unmounted or told to stop. Return False if libfuse refused to mount."""
        on_stop_signal(self._stop)
        if not self._connection.mount(mountpoint, options):
            return False
        requests.fd = self._connection.fd
        self._requests = requests
        self.crew.start(self._serve)
        while not self._ends_within(_TICK_SECONDS):
            with self.crew.turn:
                try:
                    each_second()
                except Exception:
                    _log.exception("Looking for changes failed.")
        self._take_last_turn()
        self._connection.unmount()
        return True

    def take_back(self, stale: Sequence[Stale]) -> None:
        """Have the kernel drop these from its cache, soon."""
        self._last_notice = self._notifier.submit(self._notify, stale)

    def wait_until_taken_back(self) -> None:
        """Wait until the kernel has dropped what was taken back, but for a second at most.

        The kernel may have locked a folder for this very request, as in a rename, and then the wait would never end.
        """
        if self._last_notice and not self._last_notice.done():
            with self.crew.aside():
                wait([self._last_notice], _MAX_WAIT_SECONDS)

    def offer(self, number: int, content: bytes) -> bool:
        """Put a file's bytes in the kernel's cache, and return whether it took them. No read may be under way."""
        return self._tell(messages.CONTENT, messages.CONTENT_OUT.pack(number, len(content)), content)

    def expire_attributes(self, number: int) -> bool:
        """Have the kernel ask for an inode's attributes again, and return whether it knew the inode.

        This waits for no request, so a request's thread may call it.
        """
        return self._tell(messages.STALE_INODE, messages.STALE_INODE_OUT.pack(number, -1))

    def _stop(self) -> None:
        self.was_told_to_stop = True
        self._endings.put(None)

    def _ends_within(self, seconds: float) -> bool:
        try:
            self._endings.get(timeout=seconds)
        except Empty:
            return False
        return True

    def _notify(self, stale: Sequence[Stale]) -> None:
        for number, name in stale:
            if name is None:
                self._tell(messages.STALE_INODE, messages.STALE_INODE_OUT.pack(number, 0))
            else:
                self._tell(messages.STALE_NAME, messages.STALE_NAME_OUT.pack(number, len(name)), name + b"\0")

    def _tell(self, notice: int, fields: bytes, rest: bytes = b"") -> bool:
        """Send a notice, and return whether the kernel took it. It takes none about what it does not know."""
        header = messages.REPLY.pack(messages.REPLY.size + len(fields) + len(rest), notice, 0)
        try:
            os.writev(self._connection.fd, (header, fields, rest))
        except OSError:
            return False
        return True

    def _serve(self, is_leading: Callable[[], bool]) -> bool:
        """Take requests for as long as this thread leads. Return False once the connection has ended."""
        if not hasattr(self._thread_local, "request"):
            self._thread_local.request = memoryview(mmap.mmap(-1, messages.LARGEST_REQUEST, mmap.MAP_PRIVATE))
        request = self._thread_local.request
        fd = self._connection.fd
        turn = self.crew.turn
        answer = self._requests.answer
        device = select.poll()
        device.register(fd, select.POLLIN)
        while is_leading():
            _await_briefly(device)
            try:
                os.readv(fd, (request,))
            except FileNotFoundError:
                continue  # The request was interrupted as we took it.
            except OSError:
                self._endings.put(None)
                return False
            with turn:
                answer(request)
        return True

    def _take_last_turn(self) -> None:
        """Take the turn for good, so that no more requests are served, and let pending notices finish.

        A notice that waits for an unanswered request would keep this process from ever ending.
        """
        self.crew.turn.acquire()
        while self._last_notice and not self._last_notice.done():
            self.wait_until_taken_back()


def _await_briefly(device: select.poll) -> None:
    """Stay awake for a moment in case another request follows. Waking a thread takes longer than most answers do."""
    end = time.perf_counter() + _AWAKE_SECONDS
    while not device.poll(0) and time.perf_counter() < end:
        os.sched_yield()
