"""Find sittings, which are runs of versions with no pause over 20 minutes, and what a folder has lost in one."""

from collections.abc import Iterable, Iterator

from gitfedora.base import paths
from gitfedora.base.actions import Operation
from gitfedora.base.stamps import END_OF_TIME, POSITIONS_PER_MS, Stamp
from gitfedora.history.format.entries import Entry
from gitfedora.history.index.connection import Db
from gitfedora.history.queries.deletions import Deletion, deleted_beneath
from gitfedora.history.queries.lineage import Lineage, later_names
from gitfedora.history.queries.sequence import operation_of_moment
from gitfedora.history.queries.tree import TreeAt

SITTING_PAUSE_MS = 20 * 60_000
_VERSIONS_AT_ONCE = 500


def sitting_ends(positions: Iterable[int]) -> Iterator[int]:
    """Yield the last position of each sitting, newest first. `positions` must come in that order too."""
    later_ms = END_OF_TIME
    for position in positions:
        ms = position // POSITIONS_PER_MS
        if later_ms - ms > SITTING_PAUSE_MS:
            yield position
        later_ms = ms


def lost_in_sitting(db: Db, folder: Entry, deleted_ms: int) -> dict[bytes, Deletion]:
    """Return what `folder`, a last version, lacks because it was deleted in the sitting that ends at `deleted_ms`.

    The keys are the paths at which these belong, beneath the folder's own. Each comes after the folder that it is in.
    """
    lineage = Lineage(db, folder.path)
    first = min(_positions_in_sitting(lineage, folder.position, deleted_ms), default=END_OF_TIME)
    found = []
    for span in lineage.spans:
        if span.last >= first and span.first <= folder.position:
            deletions = deleted_beneath(db, span.path, min(span.last, folder.position), folders=True)
            found += [(span.path, item) for item in deletions if item.position >= max(first, span.first)]
    # What an undo took away, such as the copies that a mass change made, was not wanted.
    found = [(name, item) for name, item in found if operation_of_moment(db, item.position) != Operation.UNDO]
    places = {
        _place_of(db, item, name, folder.path): item for name, item in sorted(found, key=lambda pair: pair[1].position)
    }
    members = {entry.path: entry for entry in TreeAt(db, folder.position).walk(folder.path)}
    lost = {}
    for path, deletion in sorted(places.items()):
        above = members.get(paths.parent(path))
        if path not in members and above and above.is_folder:
            members[path] = deletion.last
            lost[path] = deletion
    return lost


def _positions_in_sitting(lineage: Lineage, last: int, end_ms: int) -> Iterator[int]:
    """Yield the positions of the versions from `last` backwards, as far as the sitting that ends at `end_ms` goes."""
    while entries := lineage.entries(last=last, limit=_VERSIONS_AT_ONCE):
        for entry in entries:
            ms = Stamp.from_key(entry.position).ms
            if end_ms - ms > SITTING_PAUSE_MS:
                return
            yield entry.position
            end_ms = ms
        last = entries[-1].position - 1


def _place_of(db: Db, deletion: Deletion, name_then: bytes, name_last: bytes) -> bytes:
    """Return where a deleted member belongs, given that its folders may have been renamed since."""
    path = deletion.last.path
    for above in paths.ancestors(path):
        if above == name_then:
            break
        names = [name for name in later_names(db, above, deletion.position - 1) if paths.is_within(name, name_last)]
        if names:
            return paths.rebase(path, above, names[-1])
    return paths.rebase(path, name_then, name_last)
