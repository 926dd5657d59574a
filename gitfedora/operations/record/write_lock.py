"""Take the write lock for a change, after taking in all that came before it."""

from collections.abc import Iterator
from contextlib import contextmanager

from gitfedora.base.errors import StorageError, storage_errors
from gitfedora.history.queries.sequence import last_number
from gitfedora.operations.housekeeping.large_files import mark_large_versions
from gitfedora.operations.record.for_git.label_tags import follow_labels
from gitfedora.operations.record.fresh_clone import complete_clone
from gitfedora.operations.record.lost_settings import revive_settings
from gitfedora.operations.record.note_repair import rebuild_damaged_notes
from gitfedora.operations.record.spooled_saves import record_spooled
from gitfedora.operations.record.user_commits import adopt_user_commits, may_have_commits_to_adopt
from gitfedora.worktree.growth import note_size
from gitfedora.worktree.incoming import remove_abandoned
from gitfedora.worktree.rules.ruleset import Rules
from gitfedora.worktree.workspace import Workspace
from gitfedora.worktree.writer import Writer, take_writer


@contextmanager
def writing(workspace: Workspace) -> Iterator[Writer]:
    """Yield a writer that has first taken in the commits and saves that came before this change."""
    workspace.require_writable()
    try:
        with storage_errors(), take_writer(workspace) as writer:
            before = last_number(workspace.db)
            if workspace.timeline.tip:
                workspace.settings.check_format()
                rebuild_damaged_notes(writer)
                remove_abandoned(workspace)
                workspace.spool.drop_empty_saves()
                complete_clone(writer)
                adopt_user_commits(writer)
                revive_settings(writer)
                if workspace.spool.saves():
                    record_spooled(writer, Rules(workspace))
            yield writer
            writer.sync_tags()
            follow_labels(writer, before)
    except StorageError as error:
        workspace.health.failed(str(error))
        raise
    mark_large_versions(workspace, before)
    note_size(workspace)


def take_in_waiting_versions(workspace: Workspace) -> None:
    """Take in the commits and saves that wait, so that a dry run plans from the history that the real run will find."""
    workspace.require_writable()
    workspace.timeline.refresh()
    if workspace.spool.saves() or may_have_commits_to_adopt(workspace):
        with writing(workspace):
            pass
