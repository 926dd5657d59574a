"""Erase what only a former timeline needs. The user's objects stay, even those that nothing leads to."""

import os
from collections.abc import Iterable

from gitfedora.base.durable import load_note, replace_file, save_note, sync_tree
from gitfedora.git.collecting import Unreachable, delete_objects, reachable
from gitfedora.git.repacking import finish_deleting_packs
from gitfedora.git.repository import Repository
from gitfedora.history.record import HEADER
from gitfedora.history.timeline import BRANCH, tracking_ref
from gitfedora.operations.writing.joining import MAIN
from gitfedora.worktree.kinds import Kind
from gitfedora.worktree.writer import Writer

# Once our commits are gone, nothing else would tell that the rest of these is ours.
_UNFINISHED = "erasing.json"


def erase_former_timelines(writer: Writer, blobs: Iterable[str] = ()) -> None:
    """And `blobs`, unless the user's git has them in use. For whoever has the housekeeping lock too."""
    workspace = writer.workspace
    _trim_reflogs(workspace.repository, workspace.kind)
    erase_our_objects(workspace.repository, workspace.kind, blobs)
    workspace.timeline.index.scrub()


def erase_our_objects(repository: Repository, kind: Kind, blobs: Iterable[str] = ()) -> None:
    finish_deleting_packs(repository)
    unreachable, note = Unreachable(repository), repository.private_dir / _UNFINISHED
    doomed = set(unreachable.kinds)
    if kind not in (Kind.BESIDE, Kind.REPLICA):  # Nothing in these two is the user's.
        made_by_us = unreachable.commits_with(HEADER) | set(load_note(note) or ())
        ours = unreachable.reached_from({*made_by_us, *blobs})
        # A project's commits stay its own, even those that the timeline began with.
        users = unreachable.of_kind("commit", "tag") - (made_by_us if kind is Kind.SHARED else ours)
        doomed = ours - unreachable.reached_from(users)
    save_note(note, sorted(doomed))
    delete_objects(repository, doomed)
    save_note(note, None)


def keepers(repository: Repository, blobs: set[str], refs: Iterable[str], *shared_past: str) -> list[str]:
    """Which of `refs` lead to any of `blobs`. No commit up to `shared_past` has one."""

    def keeps(names: list[str]) -> bool:
        return not blobs.isdisjoint(reachable(repository, given=[*names, *(f"^{name}" for name in shared_past)]))

    def search(names: list[str]) -> list[str]:
        if not names or not keeps(names):
            return []
        return names if len(names) == 1 else search(names[: len(names) // 2]) + search(names[len(names) // 2 :])

    return search(list(refs))


def _trim_reflogs(repository: Repository, kind: Kind) -> None:
    """Of the refs that we move. An entry goes only if its commit was on a former timeline."""
    names = [BRANCH, *map(tracking_ref, repository.remotes())]
    if kind is not Kind.SHARED:
        names += [MAIN, "HEAD", *(tracking_ref(remote, "main") for remote in repository.remotes())]
    logs = {name: _read_reflog(repository, name) for name in names}
    if not any(logs.values()):
        return
    logged = {oid for log in logs.values() for entry in log for oid in entry} - {"0" * 40}
    former = _former_commits(repository, logged)
    for name, log in logs.items():
        going = [f"{name}@{{{len(log) - at - 1}}}" for at, entry in enumerate(log) if entry[1] in former]
        if not repository.refs.read(name):
            _trim_unborn_reflog(repository, name, former)
            continue
        # Oldest first, so that the numbers of the rest stay as they are.
        for start in range(0, len(going), 1000):
            repository.git.run("reflog", "delete", "--rewrite", *going[start : start + 1000])
        if not going and any(entry[0] in former for entry in log):
            repository.git.run("reflog", "expire", "--rewrite", "--expire=never", "--expire-unreachable=never", name)
    sync_tree(repository.git_dir / "logs")


def _trim_unborn_reflog(repository: Repository, name: str, former: set[str]) -> None:
    """Git will not edit the reflog of a HEAD whose branch has no commit, as after `git checkout --orphan`."""
    file = repository.git_dir / "logs" / name
    if former.isdisjoint(oid for entry in _read_reflog(repository, name) for oid in entry):
        return
    with repository.refs.lock(name, patience=2):
        kept, previous = [], b"0" * 40
        for line in file.read_bytes().split(b"\n")[:-1]:
            if os.fsdecode(new := line[41:81]) not in former:
                kept.append(previous + line[40:] + b"\n")
                previous = new
        replace_file(file, b"".join(kept))
        repository.sharing.apply(file)


def _former_commits(repository: Repository, starts: set[str]) -> set[str]:
    """Those off the timeline that one of our commits leads to, among `starts` and every commit of ours."""
    listing = ("rev-list", "--ignore-missing", "--stdin", "--")
    ours = Unreachable(repository).commits_with(HEADER)
    for oid in repository.git.lines(*listing, given=[*starts, f"^{BRANCH}"]):
        if b"\n%s " % HEADER in repository.objects.read(oid).partition(b"\n\n")[0]:
            ours.add(oid)
    return set(repository.git.lines(*listing, given=[*ours, f"^{BRANCH}"])) if ours else set()


def _read_reflog(repository: Repository, name: str) -> list[tuple[str, str]]:
    """Each entry's old and new commit, oldest first."""
    file = repository.git_dir / "logs" / name
    lines = os.fsdecode(file.read_bytes()).split("\n")[:-1] if file.is_file() else []
    return [(line[:40], line[41:81]) for line in lines]
