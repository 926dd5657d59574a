"""Read a long list of small blobs in order, while a git on another core unpacks the next ones."""

import fcntl
import tempfile
from collections.abc import Generator, Sequence
from contextlib import suppress

from gitfedora.git.objects.database import Objects
from gitfedora.git.objects.hashes import hash_object

# Fewer blobs than this take less time than starting git.
_WORTH_A_PROCESS = 20
_PIPE_BYTES = 2**20


def read_ahead(objects: Objects, oids: Sequence[str]) -> Generator[bytes, None, None]:
    """Yield the content of each blob, checked against its id. What git fails on, we read ourselves."""
    done = 0
    if len(oids) >= _WORTH_A_PROCESS:
        for data in _from_git(objects, oids):
            done += 1
            yield data
    yield from map(objects.read, oids[done:])


def _from_git(objects: Objects, oids: Sequence[str]) -> Generator[bytes, None, None]:
    with tempfile.TemporaryFile() as questions:
        questions.write("".join(f"{oid}\n" for oid in oids).encode())
        questions.seek(0)
        with objects.git.converse("cat-file", "--batch=%(objectsize)", "--buffer", questions=questions) as git:
            assert git.stdout
            with suppress(OSError):
                fcntl.fcntl(git.stdout, fcntl.F_SETPIPE_SZ, _PIPE_BYTES)
            try:
                for oid in oids:
                    size = git.stdout.readline().strip()
                    data = git.stdout.read(int(size)) if size.isdigit() else b""
                    if hash_object("blob", data) != oid or not git.stdout.read(1):
                        return
                    yield data
            finally:
                git.kill()
