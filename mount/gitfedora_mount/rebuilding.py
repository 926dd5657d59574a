"""Rebuild the index in a thread of its own. Only the requests that need history wait for it."""

import threading
from contextlib import closing, suppress

from gitfedora.base.errors import GitfedoraError
from gitfedora.interface import Reader
from gitfedora_mount.fuse.crew import Crew


class Rebuild:
    def __init__(self, store: Reader, crew: Crew) -> None:
        self._store, self._crew = store, crew
        self._thread: threading.Thread | None = None

    def is_under_way(self) -> bool:
        """Starts it if it is needed."""
        if self._thread and self._thread.is_alive():
            return True
        if self._thread:  # It has ended. If it failed, the request itself tries, and so reports the cause.
            self._thread = None
            self._store.refresh()
        elif self._store.is_far_behind():
            self._thread = threading.Thread(target=self._run, daemon=True)
            self._thread.start()
        return self._thread is not None

    def wait(self) -> None:
        """Within a request. Anything may have changed afterwards."""
        if self.is_under_way() and (thread := self._thread):
            with self._crew.aside():
                thread.join()

    def _run(self) -> None:
        with suppress(GitfedoraError, OSError), closing(Reader(self._store.root)) as own:
            own.refresh()
