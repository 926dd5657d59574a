"""Read blobs of any size as seekable files, in bounded memory."""

import io
import os
from typing import BinaryIO, cast

from gitfedora.base.errors import Damaged, StorageError
from gitfedora.git.batch import Hasher, WrongSize
from gitfedora.git.inflating import InflatingReader
from gitfedora.git.objects import SMALL_BLOB, damaged, object_header
from gitfedora.git.packs import whole_blob_start
from gitfedora.git.repository import Repository

CHUNK = 2**18


def open_blob(repository: Repository, oid: str, size: int) -> BinaryIO:
    if size <= SMALL_BLOB:
        return io.BytesIO(repository.objects.read(oid))
    # A second look finds what `git gc` moved during the first.
    for _ in range(2):
        try:
            if reader := _open_in_place(repository, oid, size):
                return cast(BinaryIO, reader)
            break
        except FileNotFoundError:
            continue
    return _unpack_with_git(repository, oid)


def _open_in_place(repository: Repository, oid: str, size: int) -> InflatingReader | None:
    objects = repository.objects
    if os.path.exists(objects.loose_path(oid)):
        fd = os.open(objects.loose_path(oid), os.O_RDONLY)
        return InflatingReader(fd, oid, size, start=0, header=len(object_header("blob", size)))
    objects.forget_packs()
    packed = objects.find_packed(oid)
    if not packed:
        return None
    fd = os.open(packed[0], os.O_RDONLY)
    start = whole_blob_start(fd, packed[1])
    if start is None:
        os.close(fd)
        return None
    return InflatingReader(fd, oid, size, start=start, header=0)


def _unpack_with_git(repository: Repository, oid: str) -> BinaryIO:
    """A delta cannot be read in place, so git writes it out to a nameless file."""
    import tempfile

    folder = repository.private_dir if os.access(repository.private_dir, os.W_OK) else None
    file = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115 - the caller closes it
    try:
        repository.git.run("cat-file", "blob", oid, output=file)
    except StorageError as error:
        file.close()
        raise damaged(oid) from error
    file.seek(0)
    return cast(BinaryIO, file)


def is_intact(repository: Repository, oid: str) -> bool:
    """Whether the stored blob still hashes to its id."""
    try:
        size = repository.objects.size(oid)
        with open_blob(repository, oid, size) as stream:
            return Hasher().add_stream(size, iter(lambda: stream.read(CHUNK), b"")) == oid
    except (Damaged, WrongSize):
        return False
