"""Compare the files on disk with their newest versions."""

import os
import stat
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass, field

from gitfedora.base import paths
from gitfedora.base.durable import TEMPORARY_PREFIX, is_abandoned_temporary
from gitfedora.base.progress import track
from gitfedora.git.batch import Batch, Hasher
from gitfedora.history.entries import FORMAT_FILE, REPLACEABLE, Entry, clamp_time
from gitfedora.history.tree import TreeAt
from gitfedora.worktree.files import Content, Unreadable, lstat_or_none, opened_folder, signature
from gitfedora.worktree.intake import Intake, Outcome
from gitfedora.worktree.rules import Rules
from gitfedora.worktree.workspace import Workspace

Hold = Callable[[bytes, os.stat_result | None], bool]


@dataclass
class Changes:
    entries: dict[bytes, Entry] = field(default_factory=dict)
    previous: dict[bytes, Entry] = field(default_factory=dict)  # The newest version of a changed path.
    skipped: dict[bytes, str] = field(default_factory=dict)
    unsettled: set[bytes] = field(default_factory=set)
    seen: list[tuple[bytes, str, str]] = field(default_factory=list)  # New rows for the stat cache.
    litter: list[bytes] = field(default_factory=list)  # Temporary files of ours that a killed process left.

    def add(self, state: Entry, previous: Entry | None) -> None:
        """Enter a state that differs from `previous`, or is asked for by name."""
        if not state.exists:
            action = "delete"
        elif not previous:
            action = "create"
        elif (state.mode, state.oid) != (previous.mode, previous.oid):
            action = "modify"
        else:
            action = "snapshot" if state.description == previous.description else "describe"
        self.entries[state.path] = state._replace(action=action, flags=0)
        if previous:
            self.previous[state.path] = previous


def _draining(pending: list[tuple[bytes, os.stat_result]]) -> Iterator[tuple[bytes, os.stat_result]]:
    while pending:
        yield pending.pop()


class Scanner:
    """Passes the content of changed files to `sink`. One path that cannot be read never stops the rest.

    `hold` names paths to leave for later. With `pin`, a version that the `replace` policy would
    drop counts as changed, so that a lasting one is made.
    """

    def __init__(
        self,
        workspace: Workspace,
        rules: Rules,
        sink: Hasher,
        *,
        automatic: bool = False,
        hold: Hold | None = None,
        pin: bool = False,
    ) -> None:
        self._workspace, self._rules, self._sink = workspace, rules, sink
        self._automatic, self._hold, self._pin = automatic, hold, pin
        self._may_expose = isinstance(sink, Batch)  # Its objects reach the disk before their commit does.
        self._newest = TreeAt(workspace.db)
        self._has_descriptions = workspace.settings.has_descriptions()
        self._unmet: dict[bytes, Entry] = {}
        self._seen: dict[bytes, tuple[str, str]] = {}
        self._being_read: dict[bytes, Entry | None] = {}  # Each with its newest version.
        self._left_alone: set[bytes] = set()
        self.changes = Changes()

    def scan(self, scopes: Iterable[bytes], alone: Iterable[bytes] = ()) -> Changes:
        """Look at `scopes` with all beneath them, and at `alone` without their members."""
        deep = set(scopes)
        for scope in sorted(deep | set(alone)):
            if not any(folder in deep for folder in paths.ancestors(scope)):
                self._scan_scope(scope, scope in deep)
        return self.changes

    def _scan_scope(self, scope: bytes, deep: bool) -> None:
        try:
            status = self._workspace.lstat(scope) if scope else os.stat(self._workspace.file(scope))
        except OSError as error:
            if not scope:
                raise  # A store whose folder is out of reach has not been emptied.
            self.changes.skipped[scope] = error.strerror or "cannot be read"
            return
        is_folder = bool(status and stat.S_ISDIR(status.st_mode))
        if any(self._is_barred(folder) for folder in paths.ancestors(scope) if folder):
            return
        known = self._newest.find(scope)
        self._unmet = {scope: known} if known else {}
        self._seen = {}
        query, bounds = "SELECT * FROM seen WHERE path = ?", [scope]
        if (deep or not is_folder) and (is_folder or (known and known.is_folder) or scope == paths.SETTINGS):
            self._unmet = {entry.path: entry for entry in self._newest.walk(scope, settings=True)}
            query, bounds = query + " OR (path > ? AND path < ?)", [scope, *paths.beneath(scope)]
        self._seen = {path: (stamp, oid) for path, stamp, oid in self._workspace.db.execute(query, bounds)}
        pending = [(scope, status)] if status else []
        self._intake = Intake(self._workspace, self._sink, self._take_outcome, as_scanned=self._hold is not None)
        with closing(self._intake):
            for path, status in track(_draining(pending), "Scanning files"):
                if self._visit(path, status) and deep:
                    pending += self._members(path)
            self._intake.finish()
        self._note_deletions()

    def _is_barred(self, folder: bytes) -> bool:
        if paths.is_setting(folder):
            return folder != paths.SETTINGS
        return self._rules.ignore.matches(folder, True) or bool(self._rules.refusal(folder, stat.S_IFDIR, 0))

    def _members(self, folder: bytes) -> list[tuple[bytes, os.stat_result]]:
        try:
            with opened_folder(self._workspace.file(folder)) as fd:
                names = list(map(os.fsencode, os.listdir(fd)))
        except (FileNotFoundError, NotADirectoryError):
            self._leave_unsettled(folder)
            return []
        except OSError as error:
            self._skip(folder, error.strerror or "cannot be listed")
            return []
        members = []
        for name in sorted(names, reverse=True):
            path = paths.join(folder, name)
            try:
                if status := lstat_or_none(self._workspace.file(path)):
                    members.append((path, status))
            except OSError as error:
                self._skip(path, error.strerror or "cannot be read")
        return members

    def _visit(self, path: bytes, status: os.stat_result) -> bool:
        """Returns whether to go on to the path's members."""
        known = self._unmet.pop(path, None)
        is_folder = stat.S_ISDIR(status.st_mode)
        if paths.is_setting(path):
            if not stat.S_ISREG(status.st_mode) or path == paths.SETTINGS:
                return is_folder and path == paths.SETTINGS
            if paths.name(path).startswith(TEMPORARY_PREFIX.encode()):
                return False
        elif path and self._rules.ignore.matches(path, is_folder):
            self._left_alone.add(path)
            if is_abandoned_temporary(paths.name(path), status):
                self.changes.litter.append(path)
            if known:
                self._skip(path, "now ignored; its last version is kept")
            return False
        if is_folder and self._rules.policies.all_off_within(path):
            self._left_alone.add(path)
            return False
        if self._rules.wants(path, is_folder, automatic=self._automatic):
            self._examine(path, status, known)
        elif not is_folder:
            self._left_alone.add(path)
        return is_folder and path not in self._left_alone

    def _examine(self, path: bytes, status: os.stat_result, known: Entry | None) -> None:
        if self._may_expose and not status.st_mode & stat.S_IROTH:
            self._workspace.repository.close_objects_to_others()
            self._may_expose = False
        if known and self._seen.get(path) == (signature(status), known.oid):
            self._compare(path, status, known, known.size, known.oid)
        elif refusal := self._rules.refusal(path, status.st_mode, status.st_size):
            self._skip(path, refusal)
        elif stat.S_ISDIR(status.st_mode):
            self._compare(path, status, known)
        elif self._hold and self._hold(path, status):
            self._leave_unsettled(path)
        else:
            self._being_read[path] = known
            self._intake.add(path, status)

    def _take_outcome(self, path: bytes, outcome: Outcome) -> None:
        known = self._being_read.pop(path)
        if isinstance(outcome, Content):
            if outcome.signature:
                self.changes.seen.append((path, outcome.signature, outcome.oid))
            self._compare(path, outcome.status, known, outcome.size, outcome.oid)
        elif isinstance(outcome, Unreadable):
            self._skip(path, str(outcome))
        else:
            self._leave_unsettled(path)

    def _compare(self, path: bytes, status: os.stat_result, known: Entry | None, size: int = 0, oid: str = "") -> None:
        description = ""
        if self._has_descriptions:
            try:
                text = self._workspace.settings.description(path)
            except OSError as error:
                return self._skip(path, f"its description cannot be read: {error.strerror}")
            description = self._sink.add("blob", text) if text else ""
        state = Entry(path, "create", status.st_mode, size, clamp_time(status.st_mtime_ns), oid, description)
        if not known:
            self.changes.entries[path] = state
        elif not known.same_state(state) or (self._pin and known.flags & REPLACEABLE):
            self.changes.add(state, known)
        return None

    def _note_deletions(self) -> None:
        """What the walk did not meet is gone, unless it lies where the walk did not go."""
        still_holding: set[bytes] = set()
        for path, known in sorted(self._unmet.items(), reverse=True):
            if self._left_alone and not self._left_alone.isdisjoint((path, *paths.ancestors(path))):
                continue
            if path == FORMAT_FILE or not self._rules.wants(path, known.is_folder, automatic=self._automatic):
                still_holding.update(paths.ancestors(path))
            elif self._hold and self._hold(path, None):
                self.changes.unsettled.add(path)
                still_holding.update(paths.ancestors(path))
            elif path not in still_holding:
                self.changes.add(Entry(path, ""), known)

    def _skip(self, path: bytes, reason: str) -> None:
        self.changes.skipped[path] = reason
        self._left_alone.add(path)

    def _leave_unsettled(self, path: bytes) -> None:
        self.changes.unsettled.add(path)
        self._left_alone.add(path)
