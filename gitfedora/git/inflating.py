"""Read one large zlib stream as a seekable file."""

import io
import os
import zlib
from bisect import bisect_right
from typing import NamedTuple

from gitfedora.git.compression import HEADER, adler32
from gitfedora.git.objects import damaged

# Pieces of this size stay in the processor's cache while they are read, inflated and summed.
_SHORTEST_PIECE, _LONGEST_PIECE = 2**15, 2**18
_MIN_INTERVAL = 4 * 2**20
_MAX_CHECKPOINTS = 256


class _Checkpoint(NamedTuple):
    inflated: int
    stored: int
    checksum: int
    inflater: "zlib._Decompress"


class InflatingReader(io.BufferedIOBase):
    """Inflates on demand, and keeps the inflater's state at intervals so that a seek resumes nearby.

    The stream lies at `start` in `fd`, and the file's `size` bytes follow a `header` in it. ISA-L cannot copy
    its state, so zlib inflates and only the checksum is ISA-L's.
    """

    def __init__(self, fd: int, oid: str, size: int, *, start: int, header: int) -> None:
        self._fd, self._oid, self._size = fd, oid, size
        self._position = 0
        self._interval = max(_MIN_INTERVAL, size // _MAX_CHECKPOINTS)
        self._checkpoints = [_Checkpoint(-header, start + len(HEADER), adler32(b""), zlib.decompressobj(-15))]
        self._resume(self._checkpoints[0])

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        position = offset + (0, self._position, self._size)[whence]
        if position < 0:
            raise ValueError("negative seek position")
        self._position = position
        return position

    def read(self, size: int | None = -1) -> bytes:
        pieces = []
        wanted = self._size if size is None or size < 0 else size
        while wanted and (piece := self.read1(wanted)):
            pieces.append(piece)
            wanted -= len(piece)
        return b"".join(pieces)

    def read1(self, size: int = -1) -> bytes:
        piece = self._piece(_LONGEST_PIECE if size < 0 else size)
        self._position += len(piece)
        return piece

    def peek(self, size: int = 0) -> bytes:
        """Lets `readline` take more than a byte at a time."""
        return self._piece(256)

    def close(self) -> None:
        if not self.closed:
            os.close(self._fd)
        super().close()

    def _piece(self, size: int) -> bytes:
        position = self._position
        if self.closed:
            raise ValueError("read of closed file")
        if position >= self._size:
            return b""
        nearest = self._checkpoints[bisect_right(self._checkpoints, position, key=lambda point: point.inflated) - 1]
        if position < self._inflated - len(self._chunk) or nearest.inflated > self._inflated:
            self._resume(nearest)
        while self._inflated <= position:
            # Ending where the caller's read does, a piece is handed on without a copy.
            gap = position - self._inflated
            self._inflate_next(min(gap or max(size, _SHORTEST_PIECE), _LONGEST_PIECE))
        start = len(self._chunk) - (self._inflated - position)
        return self._chunk[start : start + size]

    def _resume(self, checkpoint: _Checkpoint) -> None:
        self._inflated, self._stored, self._checksum = checkpoint[:3]
        self._inflater = checkpoint.inflater.copy()
        self._chunk = b""

    def _inflate_next(self, size: int) -> None:
        try:
            self._chunk = self._inflate(size)
            self._inflated += len(self._chunk)
            self._checksum = adler32(self._chunk, self._checksum)
            if self._inflater.eof or self._inflated >= self._size:
                self._check_end()  # Before the last bytes are handed out.
        except zlib.error as error:
            self._resume(self._checkpoints[0])
            raise damaged(self._oid) from error
        if self._checkpoints[-1].inflated + self._interval <= self._inflated < self._size:
            self._checkpoints.append(_Checkpoint(self._inflated, self._stored, self._checksum, self._inflater.copy()))

    def _check_end(self) -> None:
        while not self._inflater.eof:
            if self._inflate(1):
                raise zlib.error("too long")
        if self._inflated != self._size or os.pread(self._fd, 4, self._stored) != self._checksum.to_bytes(4):
            raise zlib.error("wrong length or checksum")
        # The header was passed over, and git would refuse a damaged one.
        zlib.decompressobj().decompress(os.pread(self._fd, len(HEADER), self._checkpoints[0].stored - len(HEADER)))

    def _inflate(self, size: int) -> bytes:
        stored, inflater = os.pread(self._fd, size + 256, self._stored), self._inflater
        chunk = inflater.decompress(stored, size)
        if not stored and not chunk:
            raise zlib.error("truncated")
        self._stored += len(stored) - len(inflater.unused_data if inflater.eof else inflater.unconsumed_tail)
        return chunk
