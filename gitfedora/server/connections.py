"""End connections on which a client has stalled. They delay nobody, but each keeps a file descriptor."""

import asyncio
import resource
import socket
from contextlib import suppress
from typing import Any

from uvicorn.protocols.http.h11_impl import H11Protocol

# A player that is paused stops reading for a while, and so downloads get longer than requests.
_DOWNLOAD_TIMEOUTS = 10


def protocol_with(timeout: float) -> type[asyncio.Protocol]:
    """Uvicorn waits for ever for the rest of a request's head."""

    class Protocol(H11Protocol):
        _deadline: asyncio.TimerHandle | None = None

        def connection_made(self, transport: Any) -> None:
            super().connection_made(transport)
            self._start_waiting()

        def data_received(self, data: bytes) -> None:
            super().data_received(data)
            if self._is_answering:
                self._stop_waiting()
            elif not self._deadline:
                self._start_waiting()

        def connection_lost(self, exc: Exception | None) -> None:
            self._stop_waiting()
            super().connection_lost(exc)

        @property
        def _is_answering(self) -> bool:
            return self.cycle is not None and not self.cycle.response_complete

        def _start_waiting(self) -> None:
            self._deadline = self.loop.call_later(timeout, self._give_up)

        def _stop_waiting(self) -> None:
            if self._deadline:
                self._deadline.cancel()
                self._deadline = None

        def _give_up(self) -> None:
            self._deadline = None
            if not self._is_answering:
                self.transport.close()

    return Protocol


def prepare(listener: socket.socket, timeout: float) -> None:
    """Its connections inherit these options."""
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    with suppress(OSError):
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, int(timeout * 1000 * _DOWNLOAD_TIMEOUTS))
    with suppress(OSError, ValueError):
        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, min(hard, 2**16)), hard))
