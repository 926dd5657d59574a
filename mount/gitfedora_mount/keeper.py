"""Set a save aside when it is about to be destroyed before the recorder has seen it.

Most saves outlive the watcher's short wait and cost nothing here. This is for the others.
"""

import os
import stat
import time
from collections import OrderedDict

from gitfedora.base import paths
from gitfedora.history.tree import TreeAt
from gitfedora.worktree.files import lstat_or_none, signature
from gitfedora.worktree.ignore import IGNORE_FILE
from gitfedora.worktree.policies import POLICIES_FILE
from gitfedora.worktree.rules import Rules
from gitfedora.worktree.workspace import Workspace

_RULES_LIFETIME = 0.5
_REMEMBERED = 4096


class Keeper:
    def __init__(self, workspace: Workspace) -> None:
        self._workspace = workspace
        self._rules: tuple[object, Rules] | None = None
        self._renames: OrderedDict[bytes, bytes] = OrderedDict()  # New name to old, of files and folders.
        self._kept: OrderedDict[bytes | tuple[int, int, int], None] = OrderedDict()

    def before_overwrite(self, path: bytes) -> None:
        self._guarded(path, doomed=False)

    def before_removal(self, path: bytes) -> None:
        self._guarded(path, doomed=True)

    def before_rename(self, old: bytes, new: bytes) -> None:
        """An editor that moves a file aside to save anew will delete it under the other name."""
        self._guarded(old, doomed=False, moving_to=new)
        self._renames[new] = self._former_name(old) or old
        self._renames.move_to_end(new)
        if len(self._renames) > _REMEMBERED:
            self._renames.popitem(last=False)

    def after_change(self, path: bytes) -> None:
        if paths.name(path) == IGNORE_FILE:
            self._rules = None

    def _guarded(self, path: bytes, *, doomed: bool, moving_to: bytes | None = None) -> None:
        try:
            self._keep(path, doomed, moving_to)
        except Exception as error:  # The user's write goes ahead, and `status` tells of the gap.
            self._workspace.health.write("mount", error=f"a save of {paths.show(path)} was not kept: {error}")

    def _keep(self, path: bytes, doomed: bool, moving_to: bytes | None) -> None:
        file = self._workspace.file(path)
        status = lstat_or_none(file)
        if not status or stat.S_ISDIR(status.st_mode) or not self._is_recorded_automatically(path, status):
            return
        identity = status.st_ino, status.st_size, status.st_mtime_ns
        with self._workspace.timeline.reading() as db:
            known = TreeAt(db).find(path)
            seen = db.execute("SELECT signature, oid FROM seen WHERE path = ?", (path,)).fetchone()
        is_new = not known and path not in self._kept
        # A new file with no bytes has none to lose; one that only changed its name is held under the old.
        if is_new and (not status.st_size or (doomed and identity in self._kept)):
            return
        if is_new and moving_to is not None and self._is_recorded_automatically(moving_to, status):
            return
        if moving_to is not None:
            self._remember(identity)
        if known and seen == (signature(status), known.oid):
            return
        folder_modes = [os.lstat(self._workspace.file(folder)).st_mode for folder in paths.ancestors(path)]
        origin = self._former_name(path)
        self._renames.pop(path, None)
        if origin is not None and lstat_or_none(self._workspace.file(origin)):
            origin = None
        self._workspace.spool.add(path, file, status, folder_modes, origin, doomed=doomed)
        self._remember(path)

    def _is_recorded_automatically(self, path: bytes, status: os.stat_result) -> bool:
        policies = lstat_or_none(self._workspace.file(POLICIES_FILE))
        key = time.monotonic() // _RULES_LIFETIME, policies and signature(policies)
        if not self._rules or self._rules[0] != key:
            self._rules = key, self._workspace.rules()
        rules = self._rules[1]
        return (
            not rules.ignore.covers(path, False)
            and rules.wants(path, False, automatic=True)
            and not rules.refusal(path, status.st_mode, status.st_size)
            and not any(rules.refusal(folder, stat.S_IFDIR, 0) for folder in paths.ancestors(path))
        )

    def _former_name(self, path: bytes) -> bytes | None:
        moved = next((name for name in (path, *paths.ancestors(path)) if name in self._renames), None)
        return None if moved is None else paths.rebase(path, moved, self._renames[moved])

    def _remember(self, key: bytes | tuple[int, int, int]) -> None:
        self._kept[key] = None
        if len(self._kept) > _REMEMBERED:
            self._kept.popitem(last=False)
