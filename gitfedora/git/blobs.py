"""Read blobs of any size as seekable files, in bounded memory."""

import io
import os
import zlib
from bisect import bisect_right
from typing import TYPE_CHECKING, BinaryIO, NamedTuple, cast

from gitfedora.base.errors import Damaged
from gitfedora.git.batch import Hasher, WrongSize
from gitfedora.git.objects import SMALL_BLOB, damaged, object_header
from gitfedora.git.packs import whole_blob_start
from gitfedora.git.repository import Repository

if TYPE_CHECKING:
    from _typeshed import WriteableBuffer

CHUNK = 2**20
_MAX_CHECKPOINTS = 256


def open_blob(repository: Repository, oid: str, size: int) -> BinaryIO:
    if size <= SMALL_BLOB:
        return io.BytesIO(repository.objects.read(oid))
    # A second look finds what `git gc` moved during the first.
    for _ in range(2):
        try:
            if reader := _open_in_place(repository, oid, size):
                return io.BufferedReader(reader)
            break
        except FileNotFoundError:
            continue
    return _unpack_with_git(repository, oid)


def _open_in_place(repository: Repository, oid: str, size: int) -> "_InflatingReader | None":
    objects = repository.objects
    if os.path.exists(objects.loose_path(oid)):
        fd = os.open(objects.loose_path(oid), os.O_RDONLY)
        return _InflatingReader(fd, oid, size, start=0, header=len(object_header("blob", size)))
    objects.forget_packs()
    packed = objects.find_packed(oid)
    if not packed:
        return None
    fd = os.open(packed[0], os.O_RDONLY)
    start = whole_blob_start(fd, packed[1])
    if start is None:
        os.close(fd)
        return None
    return _InflatingReader(fd, oid, size, start=start, header=0)


def _unpack_with_git(repository: Repository, oid: str) -> BinaryIO:
    """A delta cannot be read in place, so git writes it out to a nameless file."""
    import subprocess
    import tempfile

    folder = repository.private_dir if os.access(repository.private_dir, os.W_OK) else None
    file = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115 - the caller closes it
    command = ["git", f"--git-dir={repository.git_dir}", "cat-file", "blob", oid]
    if subprocess.run(command, stdout=file, stderr=subprocess.DEVNULL).returncode:
        file.close()
        raise damaged(oid)
    file.seek(0)
    return cast(BinaryIO, file)


class _Checkpoint(NamedTuple):
    inflated: int
    stored: int
    inflater: "zlib._Decompress"


class _InflatingReader(io.RawIOBase):
    """Inflates on demand, and keeps the inflater's state at intervals so that a seek resumes nearby."""

    def __init__(self, fd: int, oid: str, size: int, *, start: int, header: int) -> None:
        self._fd, self._oid, self._size = fd, oid, size
        self._position = 0
        self._interval = max(4 * CHUNK, size // _MAX_CHECKPOINTS)
        self._checkpoints = [_Checkpoint(-header, start, zlib.decompressobj())]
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

    def readinto(self, buffer: "WriteableBuffer") -> int:
        if self._position >= self._size:
            return 0
        found = bisect_right(self._checkpoints, self._position, key=lambda point: point.inflated)
        nearest = self._checkpoints[found - 1]
        if self._position < self._inflated - len(self._chunk) or nearest.inflated > self._inflated:
            self._resume(nearest)
        while self._inflated <= self._position:
            self._inflate_next()
        view = memoryview(buffer)
        start = len(self._chunk) - (self._inflated - self._position)
        piece = memoryview(self._chunk)[start : start + len(view)]
        view[: len(piece)] = piece
        self._position += len(piece)
        return len(piece)

    def close(self) -> None:
        if not self.closed:
            os.close(self._fd)
        super().close()

    def _resume(self, checkpoint: _Checkpoint) -> None:
        self._inflated, self._stored = checkpoint.inflated, checkpoint.stored
        self._inflater = checkpoint.inflater.copy()
        self._chunk = b""

    def _inflate_next(self) -> None:
        try:
            self._chunk = self._inflate()
            self._inflated += len(self._chunk)
            # The last bytes are handed out only once zlib has checked the whole stream.
            while self._inflated >= self._size and not self._inflater.eof:
                if self._inflate():
                    raise zlib.error("too long")
            if self._inflater.eof and self._inflated != self._size:
                raise zlib.error("wrong length")
        except zlib.error as error:
            self._resume(self._checkpoints[0])
            raise damaged(self._oid) from error
        if self._checkpoints[-1].inflated + self._interval <= self._inflated < self._size:
            self._checkpoints.append(_Checkpoint(self._inflated, self._stored, self._inflater.copy()))

    def _inflate(self) -> bytes:
        stored = os.pread(self._fd, CHUNK // 16, self._stored)
        chunk = self._inflater.decompress(stored, CHUNK)
        if not stored and not chunk:
            raise zlib.error("truncated")
        self._stored += len(stored) - len(self._inflater.unconsumed_tail)
        return chunk


def is_intact(repository: Repository, oid: str) -> bool:
    """Whether the stored blob still hashes to its id."""
    try:
        size = repository.objects.size(oid)
        with open_blob(repository, oid, size) as stream:
            return Hasher().add_stream(size, iter(lambda: stream.read(CHUNK), b"")) == oid
    except (Damaged, WrongSize):
        return False
