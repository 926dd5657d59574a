"""Read back everything that a clone would take."""

from collections.abc import Container, Iterator
from contextlib import suppress

from gitfedora.base.errors import StorageError
from gitfedora.base.progress import track
from gitfedora.git.blobs import is_intact
from gitfedora.git.repository import Repository


def clone_faults(repository: Repository, checked: Container[str] = ()) -> Iterator[str]:
    """A line for each. The `checked` objects are not read again, and a partial clone's gaps do not count."""
    objects, git = repository.objects, repository.git
    listing = ("rev-list", "--objects", "--no-object-names", "--missing=print", "--branches", "--tags", "--")
    try:
        listed = git.lines(*listing)
    except StorageError as error:
        yield str(error)
        return
    objects.close()
    for oid in (line[1:] for line in listed if line.startswith("?")):
        # What we can read and git cannot find, as in a pack that does not match its index, is a fault all the same.
        is_reported = oid in checked and not is_intact(objects, oid)
        if not is_reported and not objects.is_unfetched(oid):
            yield f"git object {oid} is missing"
    unread = (oid for oid in listed if oid not in checked and not oid.startswith("?"))
    try:
        facts = git.lines("cat-file", "--buffer", "--batch-check", given=unread)
    except StorageError as error:
        yield str(error)
        return
    for oid, kind, *size in map(str.split, track(facts, "Reading the rest")):
        if not (is_intact(objects, oid, int(size[0])) if kind == "blob" else _reads_back(repository, oid)):
            yield f"git object {oid} is damaged"


def _reads_back(repository: Repository, oid: str) -> bool:
    with suppress(StorageError):
        repository.objects.read(oid)
        return True
    return False
