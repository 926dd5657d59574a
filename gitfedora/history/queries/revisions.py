"""Read git's names for commits as WHENs: ids, tags, branches, and forms such as `HEAD~2`."""

import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from gitfedora.base import paths
from gitfedora.base.errors import InvalidInput, NotFound
from gitfedora.base.stamps import last_key
from gitfedora.git.conversions import checkout_command, converted_among
from gitfedora.git.objects.hashes import hash_object
from gitfedora.git.program import Program
from gitfedora.git.project import Project
from gitfedora.history.index.connection import Db
from gitfedora.history.queries import rows
from gitfedora.history.queries.lifetimes import lifetimes_of

# This leaves out `:/text` and `@{…}`, which would let any client search messages and reflogs.
_NAME = re.compile(r"\w[\w./+-]*(?:[~^]\d*)*")
_ID = re.compile(r"[0-9a-f]{7,40}")
_Range = tuple[int, int]  # The first and last position.


class Source(NamedTuple):
    """A `Source` is where git's names are looked up for the store at `root`: in its `history`, or in a `project`."""

    root: Path
    history: Program
    project: Project | None
    is_store: bool  # A repository that is no store has only its first parents as versions.


def find_revision(db: Db, source: Source, name: str, path: bytes) -> int | None:
    """Return the position at which `path` was as the commit `name` has it, or None if git knows no such commit."""
    if not _NAME.fullmatch(name):
        return None
    if _ID.fullmatch(name.lower()) and (position := _on_timeline(db, name.lower())) is not None:
        return position
    commit = source.project.commit_of(name) if source.project else None
    if not commit and (not source.project or is_historys_own(name)):
        source = source._replace(project=None)
        answer = source.history.lines("cat-file", "--batch-check=%(objectname)", given=[f"{name}^{{commit}}"])[0]
        commit = None if " " in answer else answer
    if not commit:
        return None
    position = _on_timeline(db, commit)
    if position is None and source.is_store:
        return _with_same_files(db, source, commit, name, path)
    return position


def is_historys_own(name: str) -> bool:
    """Return whether `name` is one that only history gives, and no project."""
    return name.startswith(("memento", "label/"))


def _on_timeline(db: Db, start: str) -> int | None:
    """Return the position of the timeline's commit whose id begins with `start`, or None.

    A commit that makes no version, such as a label's, stands for the version before it.
    """
    query = """
        SELECT position FROM moments WHERE commit_id GLOB ?1
        UNION SELECT (SELECT max(position) FROM moments WHERE seq <= r.seq) FROM records r WHERE commit_id GLOB ?1"""
    positions: list[int | None] = [position for (position,) in db.execute(query, (start + "*",))]
    if len(positions) > 1:
        raise InvalidInput(f"several commits have an id that starts with {start}", "Give more of it.")
    return positions[0] if positions else None


def _with_same_files(db: Db, source: Source, commit: str, name: str, path: bytes) -> int:
    """Return a position at which `path` had the files of a commit that is not on the timeline.

    Of several such times, the nearest to the commit's own is chosen.
    """
    git = source.project.git if source.project else source.history
    files = list(_files_of(git, source, commit, path))
    converted = converted_among(source.project, [file.name for file in files]) if source.project else set()
    ranges: list[_Range] | None = None
    for file in files:
        versions = list(lifetimes_of(db, file.path))
        if len(file.oid) == 40:
            same = [version for version in versions if version.oid == file.oid]
        else:  # The ids of a SHA-256 project are not ours, so only sizes can be compared.
            same = [version for version in versions if version.size == file.size]
        if file.name in converted and len(same) < len(versions):
            on_disk = hash_object("blob", git.run(*checkout_command(file.name, file.oid)))
            same = [version for version in versions if version in same or version.oid == on_disk]
        if versions:
            own = [(version.first, version.end - 1) for version in same]
            ranges = own if ranges is None else _overlaps(ranges, own)
    if not ranges:
        raise NotFound(
            f"no version has {paths.show(path) if path else 'the folder'} as commit {paths.show(name)} has it",
            f"It was not recorded in that state. Git has it: git show {paths.show(name)}:{paths.show(path or b'PATH')}",
        )
    made = last_key(int(git.run("show", "-s", "--no-show-signature", "--format=%ct", commit)) * 1000 + 999)
    nearest = min((min(max(made, first), last) for first, last in ranges), key=lambda position: abs(position - made))
    return rows.store_version(db, min(ranges)[0], nearest, newest=True) or nearest


class _File(NamedTuple):
    name: bytes  # This is its path in the commit.
    path: bytes
    oid: str
    size: int


def _files_of(git: Program, source: Source, commit: str, path: bytes) -> Iterator[_File]:
    """Yield the commit's files at or beneath `path`. The project's top may lie above or below the store's."""
    root = os.fsencode(source.root)
    top = os.fsencode(source.project.root) if source.project else root
    inside = os.path.relpath(os.path.join(root, path), top)
    for line in git.run("--literal-pathspecs", "ls-tree", "-rlz", commit, "--", os.fsdecode(inside)).split(b"\0")[:-1]:
        facts, _, name = line.partition(b"\t")
        _, kind, oid, size = facts.decode().split()
        if kind == "blob":
            yield _File(name, paths.rebase(os.path.join(top, name), root, paths.ROOT), oid, int(size))


def _overlaps(ours: list[_Range], theirs: list[_Range]) -> list[_Range]:
    overlaps = ((max(one[0], other[0]), min(one[1], other[1])) for one in ours for other in theirs)
    return [(first, last) for first, last in overlaps if first <= last]
