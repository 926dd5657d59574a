"""Keep the `memento/` tags in step with the index. A stamp has a tag while any of its versions survives."""

import sqlite3
from contextlib import suppress

from gitfedora.base.durable import remove_if_present, sync_path
from gitfedora.base.errors import Damaged
from gitfedora.base.stamps import TAG_PREFIX, Stamp
from gitfedora.git.repository import Repository

_MAX_WRITTEN_SINGLY = 64


def wanted_tags(db: sqlite3.Connection, table: str = "moments") -> dict[str, str | None]:
    """For each stamp in `table`, its tag's ref and the commit it should name, if it should exist."""
    # Every version implies one of the root; the store's own settings do not, and get no tag.
    rows = db.execute(
        f"SELECT due.stamp, (SELECT commit_id FROM moments m JOIN versions v ON v.path = x''"
        f" AND v.position = m.position WHERE m.stamp = due.stamp) FROM {table} due"
    )
    return {f"refs/tags/{Stamp.from_key(key).tag}": commit for key, commit in rows}


def read_tag(repository: Repository, name: str) -> str | None:
    try:
        return repository.refs.read(name)
    except Damaged:
        return "damaged"


def are_tags_due(db: sqlite3.Connection) -> bool:
    return bool(db.execute("SELECT 1 FROM tags_due").fetchone())


def is_newest_tag_gone(repository: Repository, db: sqlite3.Connection) -> bool:
    """As after `git fetch --prune-tags`, which deletes those that the remote lacks."""
    query = "SELECT stamp FROM moments WHERE position = (SELECT max(position) FROM versions WHERE path = x'')"
    row = db.execute(query).fetchone()
    return bool(row) and not read_tag(repository, f"refs/tags/{Stamp.from_key(row[0]).tag}")


def sync_tags(repository: Repository, db: sqlite3.Connection) -> None:
    wanted = wanted_tags(db, "tags_due")
    if wanted:
        write_tags(repository, wanted)
        db.executemany("DELETE FROM tags_due WHERE stamp = ?", [(_key(name),) for name in wanted])


def write_tags(repository: Repository, wanted: dict[str, str | None]) -> None:
    wrong = {}
    for name, commit in wanted.items():
        found = read_tag(repository, name)
        if found == "damaged":
            remove_if_present(repository.git_dir / name)
        if found != commit:
            wrong[name] = commit
    made = {name: commit for name, commit in wrong.items() if commit}
    if len(made) == len(wrong) <= _MAX_WRITTEN_SINGLY:
        repository.refs.put(made)
        return
    script = "".join(f"update {name} {commit}\n" if commit else f"delete {name}\n" for name, commit in wrong.items())
    # Many tags are synced once, when they are packed.
    unsynced = ("-c", "core.fsync=none") if len(made) > _MAX_WRITTEN_SINGLY else ()
    repository.git.run(*unsynced, "update-ref", "--stdin", stdin=script.encode())
    if len(made) > _MAX_WRITTEN_SINGLY:
        repository.git.run("pack-refs")
    sync_ref_folders(repository)


def sync_ref_folders(repository: Repository) -> None:
    """Git syncs no folder, and removes one that it has emptied."""
    for folder in (".", f"refs/tags/{TAG_PREFIX}", "refs/tags", "refs/heads"):
        with suppress(FileNotFoundError):
            sync_path(repository.git_dir / folder)


def _key(name: str) -> int:
    stamp = Stamp.parse(name.rpartition("/")[2])
    assert stamp
    return stamp.key
