"""In a repository that is no store, its own tags serve as labels of the whole tree."""

import os
import sqlite3
from contextlib import suppress
from pathlib import Path

from gitfedora.base import paths
from gitfedora.base.stamps import TAG_PREFIX
from gitfedora.git.repository import Repository
from gitfedora.history.labels import label_key


def refs_signature(repository: Repository) -> str:
    """Changes when the tags do. Its first word changes when a shallow clone's depth does."""
    top, times = repository.common_dir, []
    for file in (top / "shallow", top / "packed-refs", *(Path(folder) for folder, _, _ in os.walk(top / "refs/tags"))):
        times.append(0)
        with suppress(OSError):
            times[-1] = os.stat(file).st_mtime_ns
    return " ".join(map(str, times))


def last_signature(db: sqlite3.Connection) -> str:
    return str((db.execute("SELECT signature FROM visit").fetchone() or ("",))[0])


def label_tags(repository: Repository, db: sqlite3.Connection, signature: str) -> None:
    """A tag of a commit that is not a first parent names no version, and is left out."""
    positions, position = {}, None
    for commit, own in db.execute(
        "SELECT r.commit_id, v.position FROM records r LEFT JOIN moments m USING (seq)"
        " LEFT JOIN versions v ON v.path = x'' AND v.position = m.position ORDER BY seq"
    ):
        positions[commit] = position = own or position
    db.execute("DELETE FROM labels")
    for line in repository.git.run(
        "for-each-ref", "--format=%(objectname):%(*objectname):%(refname)", "refs/tags"
    ).splitlines():
        target, peeled, ref = os.fsdecode(line).split(":", 2)
        name = paths.show(ref.removeprefix("refs/tags/"))
        if (position := positions.get(peeled or target)) and not name.startswith(TAG_PREFIX):
            db.execute(
                "INSERT OR IGNORE INTO labels VALUES (x'', ?, ?, ?)",
                (label_key(name), name.replace("/", "-"), position),
            )
    db.execute("DELETE FROM visit")
    db.execute("INSERT INTO visit VALUES (?)", (signature,))
