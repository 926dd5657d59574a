"""Read blobs of any size as seekable files, in bounded memory. A damaged one gives an error, never wrong bytes."""

import hashlib
import io
import os
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import BinaryIO, NamedTuple, cast

from gitfedora.base.errors import Damaged, StorageError
from gitfedora.git.checksums import BLOCK, Summer
from gitfedora.git.compression import inflate_file
from gitfedora.git.hashing import object_header
from gitfedora.git.inflating import InflatingReader
from gitfedora.git.objects import SMALL_BLOB, NotFetched, Objects, damaged
from gitfedora.git.packs import whole_blob_start

CHUNK = BLOCK


class _Stream(NamedTuple):
    """Where a blob's zlib stream lies. A loose object's begins with a header."""

    fd: int
    start: int
    is_loose: bool


def open_blob(objects: Objects, oid: str, size: int) -> BinaryIO:
    if size <= SMALL_BLOB:
        return io.BytesIO(objects.read(oid))
    stream = _find_stream(objects, oid, size)
    if not stream:
        return _unpack_with_git(objects, oid, size)
    try:
        if not (sums := objects.checksums.load(oid)):
            objects.checksums.save(oid, sums := _read_back(stream, oid, size))
    except BaseException:
        os.close(stream.fd)
        raise
    header = len(object_header("blob", size)) if stream.is_loose else 0
    return cast(BinaryIO, InflatingReader(stream.fd, oid, size, sums, start=stream.start, header=header))


def is_intact(objects: Objects, oid: str, size: int | None = None) -> bool:
    """Whether the stored blob, read to its end now, hashes to its id."""
    try:
        size = size or objects.size(oid)
        if size <= SMALL_BLOB or not (stream := _find_stream(objects, oid, size)):
            open_blob(objects, oid, size).close()
            return True
        try:
            return bool(_read_back(stream, oid, size))
        finally:
            os.close(stream.fd)
    except (Damaged, NotFetched):
        return False


def _find_stream(objects: Objects, oid: str, size: int) -> _Stream | None:
    """None for a delta, and for what is not here."""
    # A second look finds what `git gc` moved during the first.
    for _ in range(2):
        with suppress(FileNotFoundError):
            return _Stream(os.open(objects.loose_path(oid), os.O_RDONLY), 0, is_loose=True)
        objects.forget_packs()
        if not (packed := objects.find_packed(oid)):
            return None
        with suppress(FileNotFoundError):
            fd = os.open(packed[0], os.O_RDONLY)
            if (start := whole_blob_start(fd, packed[1], size)) is not None:
                return _Stream(fd, start, is_loose=False)
            os.close(fd)
            return None
    return None


def _read_back(stream: _Stream, oid: str, size: int) -> Sequence[int]:
    pieces = inflate_file(stream.fd, stream.start, is_alone=stream.is_loose)
    try:
        return _check(pieces, oid, size, has_header=stream.is_loose)
    except ValueError as error:
        raise damaged(oid) from error


def _check(pieces: Iterable[bytes], oid: str, size: int, *, has_header: bool) -> Sequence[int]:
    header, summer = object_header("blob", size), Summer()
    digest, to_skip = (hashlib.sha1(), len(header)) if has_header else (hashlib.sha1(header), 0)
    for piece in pieces:
        digest.update(piece)
        summer.add(piece[to_skip:])
        to_skip = max(to_skip - len(piece), 0)
    if digest.hexdigest() != oid:
        raise damaged(oid)
    return summer.sums


def _unpack_with_git(objects: Objects, oid: str, size: int) -> BinaryIO:
    """A delta cannot be read in place, so git writes it out to a nameless file."""
    import tempfile

    folder = objects.state_dir if os.access(objects.state_dir, os.W_OK) else None
    file = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115 - the caller closes it
    try:
        objects.git.run("cat-file", "blob", oid, output=file)
        file.seek(0)
        _check(iter(lambda: file.read(CHUNK), b""), oid, size, has_header=False)
    except StorageError as error:
        file.close()
        raise objects.unreadable(oid) from error
    file.seek(0)
    return cast(BinaryIO, file)
