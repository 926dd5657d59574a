"""How recording last went, kept where `status` finds it even when the disk is full."""

import json
import os
from contextlib import suppress
from pathlib import Path
from typing import Any, Literal

from gitfedora.base.locks import Lock

# `attempt`: the last recording. `watcher`: the watcher that runs or died. `mount`: a save that a
# mount could not set aside. `transfer`: the last push, or a replica's last update.
Topic = Literal["attempt", "watcher", "mount", "transfer"]
_TOPICS: tuple[Topic, ...] = ("attempt", "watcher", "mount", "transfer")
_SLOT = 4096
_MAX_TEXT = 250


class Health:
    """Each topic has a slot of fixed size in one file, so that an update needs no new disk block."""

    def __init__(self, private_dir: Path) -> None:
        self._file = private_dir / "health"

    @property
    def is_watched(self) -> bool:
        return Lock.WATCHER.is_taken(self._file.parent)

    def read(self, topic: Topic) -> dict[str, Any]:
        with suppress(ValueError):
            return dict(json.loads(self._slot(topic)))
        return {}

    def was_written(self, topic: Topic) -> bool:
        return bool(self._slot(topic).strip())

    def write(self, topic: Topic, **facts: str | int | None) -> None:
        facts = {key: fact[:_MAX_TEXT] if isinstance(fact, str) else fact for key, fact in facts.items()}
        # If this fails too, `status` sees for itself that the store cannot be written.
        with suppress(OSError):
            fd = os.open(self._file, os.O_WRONLY | os.O_CREAT, 0o600)
            try:
                if not os.fstat(fd).st_size:
                    os.pwrite(fd, b" " * _SLOT * len(_TOPICS), 0)
                os.pwrite(fd, json.dumps(facts).encode().ljust(_SLOT)[:_SLOT], _TOPICS.index(topic) * _SLOT)
            finally:
                os.close(fd)

    def succeeded(self, now_ms: int) -> None:
        self.write("attempt", success_ms=now_ms)

    def failed(self, cause: str) -> None:
        self.write("attempt", success_ms=self.read("attempt").get("success_ms"), error=cause)

    def clear_past_faults(self) -> None:
        """A snapshot by hand has caught up on whatever a mount or a dead watcher missed."""
        self.write("mount")
        if not self.is_watched:
            self.write("watcher")

    def _slot(self, topic: Topic) -> bytes:
        with suppress(OSError), self._file.open("rb") as file:
            file.seek(_TOPICS.index(topic) * _SLOT)
            return file.read(_SLOT)
        return b""
