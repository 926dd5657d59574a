"""Back off after failures."""

import time


class Retry:
    """When to try again, waiting longer after each failure."""

    def __init__(self, first: float, longest: float) -> None:
        self._first, self._longest = first, longest
        self.due: float | None = None
        self._delay = 0.0

    @property
    def is_ready(self) -> bool:
        return self.due is None or time.monotonic() >= self.due

    def failed(self) -> None:
        self._delay = min(max(self._delay * 2, self._first), self._longest)
        self.due = time.monotonic() + self._delay

    def succeeded(self) -> None:
        self.due, self._delay = None, 0.0
