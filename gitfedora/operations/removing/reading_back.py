"""Before a compaction switches timelines, read the new one back from git and compare it with the old."""

from gitfedora.base.errors import Damaged
from gitfedora.base.progress import track
from gitfedora.git.wholeness import Rehasher
from gitfedora.history.comparing import disagreements, disagreements_after, misplaced_at_tip
from gitfedora.history.index import Db
from gitfedora.history.reading import RecordReader
from gitfedora.history.rows import each_surviving_blob
from gitfedora.history.sequence import last_number, last_record
from gitfedora.history.timeline import Timeline


class ReadBack:
    """Into `db`, with every surviving version's bytes. Each check raises if the new timeline is wrong."""

    def __init__(self, timeline: Timeline, db: Db) -> None:
        self._timeline, self._db = timeline, db
        self._rehasher = Rehasher(timeline.repository.objects)
        self._agreed = 0  # How many records the two had when they were last found alike.

    def check(self, tip: str | None) -> None:
        """`tip` stands for all that the index shows now. A second check covers only what is new, so saves can wait."""
        old, new = self._timeline.db, self._db
        self._read_to(tip)
        faults = disagreements_after(old, new, self._agreed) if self._agreed else disagreements(old, new, commits=False)
        if not self._agreed or last_record(new)[1] != last_record(old)[1]:
            trees = RecordReader.for_one_job(self._timeline.repository).trees
            faults += ["newest files"] if any(True for _ in misplaced_at_tip(new, trees)) else []
        if faults:
            raise _wrong(faults)
        self._agreed = last_number(old)

    def _read_to(self, tip: str | None) -> None:
        objects, rehasher, done = self._timeline.repository.objects, self._rehasher, last_number(self._db)
        self._timeline.replay_to(tip, self._db)
        for _, oid, size in track(each_surviving_blob(self._db, done), "Rehashing"):
            if oid not in rehasher.checked and not (rehasher.is_intact(oid, size) or objects.is_unfetched(oid)):
                raise _wrong(["stored bytes"])


def _wrong(faults: list[str]) -> Damaged:
    return Damaged(f"the compacted history would be wrong in its {', '.join(faults)}, so nothing was changed")
