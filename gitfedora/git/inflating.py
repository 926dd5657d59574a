"""Read one large zlib stream as a seekable file."""

import io
import os
import zlib
from collections.abc import Sequence
from typing import NamedTuple

from gitfedora.git.checksums import BLOCK
from gitfedora.git.compression import HEADER, crc32
from gitfedora.git.objects import damaged

_FEWEST_BLOCKS_APART = 32
_MAX_CHECKPOINTS = 256


class _Checkpoint(NamedTuple):
    stored: int
    inflater: "zlib._Decompress"


class InflatingReader(io.BufferedIOBase):
    """Inflates a block at a time, and hands out none that fails its checksum.

    The stream lies at `start` in `fd`, and the file's `size` bytes follow a `header` in it. The inflater's state is
    kept at intervals, so that a seek resumes nearby. ISA-L cannot copy its state, so zlib inflates.
    """

    def __init__(self, fd: int, oid: str, size: int, sums: Sequence[int], *, start: int, header: int) -> None:
        self._fd, self._oid, self._size, self._sums, self._header = fd, oid, size, sums, header
        self._position = 0
        self._interval = max(_FEWEST_BLOCKS_APART, len(sums) // _MAX_CHECKPOINTS)
        self._checkpoints = [_Checkpoint(start + len(HEADER), zlib.decompressobj(-15))]
        self._number, self._block = -1, b""
        self._resume(0)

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
        piece = self._piece(BLOCK if size < 0 else size)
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
        if self.closed:
            raise ValueError("read of closed file")
        if self._position >= self._size:
            return b""
        number, start = divmod(self._position, BLOCK)
        if number != self._number:
            self._block, self._number = self._load(number), number
        return self._block[start : start + size]

    def _load(self, number: int) -> bytes:
        nearest = min(number // self._interval, len(self._checkpoints) - 1)
        if number < self._next or nearest * self._interval > self._next:
            self._resume(nearest)
        try:
            block = self._inflate_next()
            while self._next <= number:
                block = self._inflate_next()
        except zlib.error as error:
            self._resume(0)
            raise damaged(self._oid) from error
        if crc32(block) != self._sums[number]:
            raise damaged(self._oid)
        return block

    def _resume(self, checkpoint: int) -> None:
        self._stored, inflater = self._checkpoints[checkpoint]
        self._inflater, self._next = inflater.copy(), checkpoint * self._interval

    def _inflate_next(self) -> bytes:
        if not self._next:
            self._inflate(self._header)
        block = self._inflate(min(BLOCK, self._size - self._next * BLOCK))
        self._next += 1
        if self._next == len(self._checkpoints) * self._interval:
            self._checkpoints.append(_Checkpoint(self._stored, self._inflater.copy()))
        return block

    def _inflate(self, size: int) -> bytes:
        pieces, inflater = [], self._inflater
        while size:
            stored = os.pread(self._fd, size + 256, self._stored)
            piece = inflater.decompress(stored, size)
            if not piece and (inflater.eof or not stored):
                raise zlib.error("truncated")
            self._stored += len(stored) - len(inflater.unconsumed_tail)
            pieces.append(piece)
            size -= len(piece)
        return b"".join(pieces)
