"""Turn changes into a committed record. This is the one pipeline, for scans and for saves that a mount set aside."""

from collections.abc import Mapping

from gitfedora.base.actions import Operation
from gitfedora.git.objects.batch import Batch
from gitfedora.history.format.entries import Entry
from gitfedora.history.format.record import Label, Record
from gitfedora.history.protection import Authority, Protections
from gitfedora.history.queries.lineage import Lineage
from gitfedora.history.queries.versions import Version, version_of
from gitfedora.operations.record.by_git import what_git_did
from gitfedora.operations.record.mass_change.alarm import weigh_harm
from gitfedora.operations.record.record_contents import carry_descriptions, drop_descriptions, fill_record
from gitfedora.operations.record.replace_policy import Replacing, apply_replace_policy, note_spared
from gitfedora.worktree.rules.policies import Policies
from gitfedora.worktree.scan.changes import Changes
from gitfedora.worktree.workspace import Workspace
from gitfedora.worktree.writer import Writer


def commit_changes(
    writer: Writer,
    record: Record,
    changes: Changes,
    batch: Batch,
    policies: Policies,
    replacing: Replacing,
    *,
    labels: Mapping[bytes, str] | None = None,
    folder_modes: Mapping[bytes, int] | None = None,
    placeholder: Entry | None = None,
) -> None:
    """Complete `record` with `changes`, whose blobs are in `batch`, and commit it unless it is empty.

    The record has its time and its renames already. `labels` names the new version of some paths. `folder_modes`
    describes folders that may be gone from the disk by now. `placeholder` is a version that the record replaces.
    """
    workspace = writer.workspace
    if not changes.entries:
        if record.notes:
            writer.append(record, batch)
        else:
            batch.flush()  # The batch is empty unless it replaces a stored object that was found damaged.
        return

    if not record.message and record.action in (Operation.AUTO, Operation.SNAPSHOT):
        record.message = what_git_did(workspace, changes)
    carry_descriptions(writer, changes, record.moves, batch)
    fill_record(workspace, record, changes, folder_modes)
    assert record.stamp
    harm = weigh_harm(writer, record, changes, batch)
    spared = apply_replace_policy(writer, record, changes, policies, replacing, harm)
    if placeholder and placeholder.path in changes.entries:
        Protections(writer.db).forget(record, [placeholder], Authority.PLACEHOLDER)
    for path, name in (labels or {}).items():
        if path in changes.entries:
            record.labels.append(Label(path, name, record.stamp))

    writer.append(record, batch)

    drop_descriptions(writer, changes, record.moves)
    if harm:
        harm.note(workspace)
        if harm.notice:
            changes.notices.append(harm.notice)
    note_spared(workspace, spared)


def new_version(workspace: Workspace, record: Record, path: bytes) -> Version | None:
    """Return the version of `path` that `record` has just made, if it made one."""
    made = Lineage(workspace.db, path).entries(record.stamp.key, record.stamp.key) if record.stamp else []
    return version_of(workspace.db, made[0]) if made else None
