"""Record what has changed on disk. Snapshots, the watcher and `restore` all come through here."""

import os
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field

from gitfedora.base.errors import StorageError, storage_errors
from gitfedora.git.batch import Batch
from gitfedora.history.lineage import Lineage
from gitfedora.history.record import Label, Record
from gitfedora.history.tree import TreeAt
from gitfedora.history.versions import Version, version_of
from gitfedora.operations.writing import housekeeping
from gitfedora.operations.writing.cloned import complete_clone
from gitfedora.operations.writing.drafting import (
    apply_replace_policy,
    carry_descriptions,
    drop_descriptions,
    fill_record,
)
from gitfedora.operations.writing.joining import adopt_user_commits
from gitfedora.operations.writing.spooled import record_spooled
from gitfedora.worktree.renames import find_renames
from gitfedora.worktree.rules import Rules
from gitfedora.worktree.scan import Changes, Hold, Scanner
from gitfedora.worktree.staging import remove_abandoned
from gitfedora.worktree.workspace import Workspace

_ATTEMPTS_TO_OUTRUN_A_MOUNT = 3


@dataclass
class Request:
    scopes: Collection[bytes] = ()
    alone: Collection[bytes] = ()  # Looked at without their members.
    named: Collection[bytes] = ()  # Get a version along with any change, and the label if there is one.
    label: str | None = None
    always: bool = False  # The named get a version even if nothing has changed.
    automatic: bool = False  # Leave paths whose policy is `manual`.
    lasting: bool = False  # Replace nothing, and make versions that will not be replaced.
    hold: Hold | None = None
    observed_renames: Mapping[bytes, bytes] = field(default_factory=dict)


@contextmanager
def writing(workspace: Workspace) -> Iterator[None]:
    """Take the writers' lock, and first take in the commits and saves that came before this change."""
    workspace.require_writable()
    try:
        with storage_errors(), workspace.timeline.writing() as is_outermost:
            if is_outermost and workspace.timeline.tip:
                workspace.settings.check_format()
                remove_abandoned(workspace)
                complete_clone(workspace)
                adopt_user_commits(workspace)
                if workspace.spool.saves():
                    record_spooled(workspace, workspace.rules())
            yield
    except StorageError as error:
        workspace.health.failed(str(error))
        raise
    if is_outermost:
        housekeeping.start_if_due(workspace)


def record_changes(workspace: Workspace, record: Record, request: Request) -> Changes:
    """Fill `record` and commit it, unless there is nothing to record. Then it has no commit."""
    with writing(workspace), Batch(workspace.repository.objects) as batch:
        rules = workspace.rules()
        changes = _scan(workspace, rules, batch, request)
        if changes.entries or request.label or request.always or record.notes:
            _add_named(workspace, changes, request)
        if changes.entries:
            record.time_ms = workspace.now_ms()
            record.moves = find_renames(workspace, changes, request.observed_renames)
            carry_descriptions(workspace, changes, record.moves, batch)
            fill_record(workspace, record, changes)
            if not request.lasting:
                apply_replace_policy(workspace, record, changes, rules.policies)
            if request.label and record.stamp:
                record.labels = [
                    Label(path, request.label, record.stamp) for path in request.named if path in changes.entries
                ]
        if changes.entries or record.notes:
            workspace.timeline.append(record, batch)
            drop_descriptions(workspace, changes, record.moves)
        else:
            batch.flush()  # Holds something only if a stored object was found damaged.
        _update_stat_cache(workspace, changes)
        for path in changes.litter:
            with suppress(OSError):
                os.unlink(workspace.file(path))
        workspace.health.succeeded(workspace.now_ms())
    return changes


def record_pending(workspace: Workspace) -> None:
    """Do at once what a watcher would do."""
    record_changes(workspace, workspace.new_record("auto"), Request(scopes=[b""], automatic=True))


def _scan(workspace: Workspace, rules: Rules, batch: Batch, request: Request) -> Changes:
    for _ in range(_ATTEMPTS_TO_OUTRUN_A_MOUNT):
        scanner = Scanner(workspace, rules, batch, automatic=request.automatic, hold=request.hold, pin=request.lasting)
        changes = scanner.scan(request.scopes, request.alone)
        # Saves set aside during the scan may be older or newer than what it read; they must go first.
        overtaken = {save.path for save in workspace.spool.saves()}
        if overtaken.isdisjoint(changes.entries):
            return changes
        record_spooled(workspace, rules)
    return Changes(skipped=changes.skipped, unsettled=changes.unsettled | changes.entries.keys())


def _add_named(workspace: Workspace, changes: Changes, request: Request) -> None:
    for path in request.named:
        is_recordable = path not in changes.entries and path not in changes.skipped and path not in changes.unsettled
        if is_recordable and (known := TreeAt(workspace.db).find(path)):
            changes.add(known, known)


def _update_stat_cache(workspace: Workspace, changes: Changes) -> None:
    gone = [(path,) for path, entry in changes.entries.items() if not entry.exists]
    if changes.seen or gone:
        with workspace.timeline.index.transaction(write=True) as db:
            db.executemany(
                "INSERT OR REPLACE INTO seen VALUES (?, ?, ?)",
                ((bytearray(path), seen, oid) for path, seen, oid in changes.seen),
            )
            db.executemany("DELETE FROM seen WHERE path = ?", gone)


def new_version(workspace: Workspace, record: Record, path: bytes) -> Version | None:
    """The version of `path` that `record` has just made, if it made one."""
    made = Lineage(workspace.db, path).entries(record.stamp.key, record.stamp.key) if record.stamp else []
    return version_of(workspace.db, made[0]) if made else None
