"""Write a file's content: as the current file, or as a version at a past time."""

import errno
import os
import shutil
import stat
from collections.abc import Iterable
from contextlib import suppress

from gitfedora.base import paths
from gitfedora.base.durable import new_file, sync_path, temporary_beside
from gitfedora.base.errors import Conflict, InvalidInput
from gitfedora.base.stamps import last_key
from gitfedora.git.batch import Batch
from gitfedora.history.commit_text import check_message
from gitfedora.history.entries import Entry, clamp_time
from gitfedora.history.lineage import Lineage
from gitfedora.history.selection import When
from gitfedora.history.versions import Version
from gitfedora.operations.editing.backdating import Edit, backdate, place_in_past
from gitfedora.operations.writing.recording import Request, new_version, record_changes, writing
from gitfedora.worktree.files import capture
from gitfedora.worktree.staging import staged
from gitfedora.worktree.workspace import Workspace

_YEAR_ONE_MS = -62_135_596_800_000


def put(
    workspace: Workspace, path: bytes, chunks: Iterable[bytes], at: When | None, mode: int | None, message: str
) -> Version | None:
    check_message(message)
    ms = None if at is None else past_ms(workspace, at)
    with staged(workspace, chunks, mode) as file, writing(workspace):
        if ms is None:
            return put_current(workspace, path, file, message)
        return put_past(workspace, path, file, ms, message)


def past_ms(workspace: Workspace, at: When) -> int:
    period = workspace.selector.period(at)
    if period is None:
        raise InvalidInput(f"'{paths.show(str(at))}' is not a time", "A new version needs a time such as 2003-08-28.")
    if period.first_ms > workspace.now_ms():
        raise InvalidInput(f"{paths.show(str(at))} is in the future", "Give a past time, or leave out --at.")
    if period.first_ms < _YEAR_ONE_MS:
        raise InvalidInput(f"{paths.show(str(at))} is before the year 1", "Give a later time.")
    return period.first_ms


def put_current(
    workspace: Workspace, path: bytes, file: bytes, message: str, edit: Edit | None = None
) -> Version | None:
    """The caller holds the writers' lock. Returns the new version, if the policy makes one."""
    present = _require_file_place(workspace, path)
    request = Request(scopes=[path], automatic=True)
    if present:
        if reason := record_changes(workspace, workspace.new_record("auto"), request).skipped.get(path):
            raise Conflict(
                f"{paths.show(path)} cannot be recorded ({reason}), so it is not overwritten", "Move it away first."
            )
        if stat.S_ISREG(present.st_mode):
            with suppress(PermissionError):
                os.chown(file, present.st_uid, present.st_gid)
            os.chmod(file, stat.S_IMODE(present.st_mode))
    _install(workspace, path, file)
    if edit:
        workspace.settings.set_description(path, edit(workspace.settings.description(path) or b"") or None)
    record = workspace.new_record("put", message)
    if reason := record_changes(workspace, record, request).skipped.get(path):
        raise Conflict(
            f"{paths.show(path)} was written but not recorded: {reason}", "Remove the cause and take a snapshot."
        )
    return new_version(workspace, record, path)


def put_past(
    workspace: Workspace, path: bytes, file: bytes, ms: int, message: str, edit: Edit | None = None
) -> Version:
    """The caller holds the writers' lock."""
    rules, lineage, status = workspace.rules(), Lineage(workspace.db, path), os.stat(file)
    present = _require_file_place(workspace, path)
    rules.require_versioned(path, False)
    if reason := rules.refusal(path, status.st_mode, status.st_size):
        raise Conflict(f"{paths.show(path)} cannot be recorded: {reason}", "Remove the cause and try again.")
    is_new = not present and not lineage.oldest()
    name = place_in_past(workspace.db, path, ms, is_folder=False)
    if is_new:
        workspace.make_folders_above(path)
    # The old content of a private file is private too.
    neighbour = lineage.newest(last_key(ms)) or lineage.oldest()
    modes = [
        item for item in (neighbour and neighbour.mode, present and present.st_mode) if item and stat.S_ISREG(item)
    ]
    entry = Entry(name, "backdate", modes[0] if modes else status.st_mode, status.st_size, clamp_time(ms * 10**6))
    with Batch(workspace.repository.objects) as batch:
        version = backdate(workspace, entry._replace(oid=capture(file, status, batch).oid), ms, message, edit, batch)
    if is_new and not workspace.lstat(path):
        os.utime(file, ns=(entry.mtime_ns, entry.mtime_ns))
        _install(workspace, path, file)
    return version


def _require_file_place(workspace: Workspace, path: bytes) -> os.stat_result | None:
    paths.require_storable(path, is_file=True)
    present = workspace.lstat(path)
    if present and stat.S_ISDIR(present.st_mode):
        raise Conflict(f"{paths.show(path)} is a folder", "Give the path of a file.")
    return present


def _install(workspace: Workspace, path: bytes, file: bytes) -> None:
    workspace.make_folders_above(path)
    target = workspace.file(path)
    try:
        os.replace(file, target)
    except OSError as error:
        if error.errno != errno.EXDEV:
            raise
        beside = temporary_beside(target)
        with new_file(beside) as fd:
            shutil.copy2(os.fsdecode(file), os.fsdecode(beside))
            os.fsync(fd)
            os.replace(beside, target)
    sync_path(os.path.dirname(target))
