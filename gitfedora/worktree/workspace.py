"""An open store: its timeline, its folder, and who is working on it when."""

import os
import re
import sqlite3
import stat
from collections.abc import Callable
from datetime import UTC, datetime, tzinfo
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from gitfedora.base import paths
from gitfedora.base.durable import sync_path
from gitfedora.base.errors import Conflict, Damaged, InvalidInput, NotFound
from gitfedora.base.stamps import to_ms
from gitfedora.git.commits import Commit
from gitfedora.git.repository import Repository, is_repository
from gitfedora.git.trees import Trees
from gitfedora.history.entries import FORMAT_FILE
from gitfedora.history.lineage import Lineage
from gitfedora.history.record import Record
from gitfedora.history.selection import Selector
from gitfedora.history.timeline import Timeline, find_tip
from gitfedora.worktree.files import lstat_or_none
from gitfedora.worktree.health import Health
from gitfedora.worktree.settings import Settings, StoredSettings
from gitfedora.worktree.spool import Spool

if TYPE_CHECKING:
    from gitfedora.worktree.rules import Rules

REPLICA_SETTING = "gitfedora.replica"
Clock = Callable[[], datetime]


class Workspace:
    """For one thread at a time."""

    def __init__(
        self,
        repository: Repository,
        author: str | None = None,
        clock: Clock | None = None,
        zone: tzinfo | None = None,
        *,
        is_store: bool = True,
    ) -> None:
        self.repository, self.is_store = repository, is_store
        self.root = repository.root
        self._root = os.fsencode(self.root)
        self.act_as(author)
        self.clock = clock or (lambda: datetime.now(UTC))
        self.zone = zone
        self.settings = Settings(self._root)
        self.settings.check_format()
        self.timeline = Timeline(repository, of_head=not is_store)
        if repository.is_bare:
            self.settings = StoredSettings(self.timeline)
        self.health = Health(repository.private_dir)
        self.spool = Spool(repository.private_dir / "spool")

    @classmethod
    def open(
        cls, root: Path, author: str | None = None, clock: Clock | None = None, zone: tzinfo | None = None
    ) -> "Workspace":
        """Any other git repository opens too, for reading."""
        if not is_repository(root):
            raise not_a_store(root)
        repository = Repository(root)
        is_store = holds_store(repository)
        if not is_store or repository.is_bare:
            repository.keep_state_elsewhere()
        return cls(repository, author, clock, zone, is_store=is_store)

    @property
    def is_writable(self) -> bool:
        return self.is_store and not self.repository.is_bare and not self.is_replica

    @property
    def is_replica(self) -> bool:
        return self.repository.setting(REPLICA_SETTING) == "true"

    def require_writable(self) -> None:
        name = paths.show(self.root)
        if self.repository.is_bare:
            raise Conflict(f"{name} is a bare repository, which can only be read", "Clone it, and work in the clone.")
        if not self.is_store:
            raise NotFound(
                f"{name} is a git repository, but not a gitfedora store", "Make it one with `gitfedora init`."
            )
        if self.is_replica:
            hint = f"Change the original. To make this the original: git config --unset {REPLICA_SETTING}"
            raise Conflict(f"{name} is a read-only replica", hint)

    @property
    def db(self) -> sqlite3.Connection:
        return self.timeline.db

    @property
    def selector(self) -> Selector:
        return Selector(self.db, self.clock, self.zone)

    def act_as(self, author: str | None) -> None:
        """None stands for git's user."""
        self._author = author and _checked_author(author)

    @property
    def author(self) -> str:
        return self._author or self._git_user

    @cached_property
    def _git_user(self) -> str:
        import getpass

        try:
            login = getpass.getuser()
        except (KeyError, OSError):
            login = str(os.getuid())
        name = os.environ.get("GIT_AUTHOR_NAME") or self.repository.setting("user.name") or login
        email = os.environ.get("GIT_AUTHOR_EMAIL") or self.repository.setting("user.email")
        name, email = (re.sub("[<>]", "", paths.show(part)) for part in (name, email or f"{login}@{os.uname()[1]}"))
        return f"{name.strip() or login} <{email}>"

    def is_started(self) -> bool:
        with self.timeline.reading() as db:
            return Lineage(db, FORMAT_FILE).oldest() is not None

    def rules(self) -> "Rules":
        from gitfedora.worktree.rules import Rules

        return Rules(self.repository, self.settings)

    def now_ms(self) -> int:
        return to_ms(self.clock().astimezone(UTC))

    def new_record(self, action: str, message: str = "") -> Record:
        return Record(action, self.now_ms(), self.author, message)

    def file(self, path: bytes) -> bytes:
        return self._root + b"/" + path if path else self._root

    def lstat(self, path: bytes) -> os.stat_result | None:
        """What is at `path` now. A symlink above it is not followed: nothing is beneath a symlink."""
        return None if self.repository.is_bare or self.blocker(path) is not None else lstat_or_none(self.file(path))

    def blocker(self, path: bytes) -> bytes | None:
        """The file or symlink that stands where `path` needs a folder."""
        for folder in reversed(list(paths.ancestors(path))[:-1]):
            status = lstat_or_none(self.file(folder))
            if status is None:
                break
            if not stat.S_ISDIR(status.st_mode):
                return folder
        return None

    def make_folders_above(self, path: bytes) -> None:
        """Each with the mode it last had. Refuses if a file or symlink is in the way."""
        if (blocker := self.blocker(path)) is not None:
            raise Conflict(
                f"{paths.show(blocker)} is not a folder now, so {paths.show(path)} cannot be put in it",
                f"Move or restore {paths.show(blocker)} first, or choose another place.",
            )
        for folder in reversed(list(paths.ancestors(path))[:-1]):
            if not lstat_or_none(self.file(folder)):
                known = Lineage(self.db, folder).newest()
                mode = stat.S_IMODE(known.mode) if known and known.is_folder else 0o777
                os.mkdir(self.file(folder), mode | stat.S_IRWXU)
                sync_path(self.file(paths.parent(folder)))

    def close(self) -> None:
        self.timeline.close()


def holds_store(repository: Repository) -> bool:
    """A damaged store counts, so that `verify` can mend it."""
    if repository.is_linked:
        return False
    try:
        tip = find_tip(repository)
        if tip is None:
            return os.path.exists(repository.private_dir / "index.sqlite") and os.path.exists(
                repository.root / os.fsdecode(FORMAT_FILE)
            )
        if os.path.exists(repository.root / os.fsdecode(FORMAT_FILE)):
            return True
        tree = Commit.parse(repository.objects.read(tip)).tree
        return Trees(repository.objects.read).find(tree, FORMAT_FILE) is not None
    except Damaged:
        return True


def not_a_store(path: Path) -> NotFound:
    return NotFound(
        f"{paths.show(path)} is not in a gitfedora store",
        "Make one with `gitfedora init DIR`, or name an existing one with `gitfedora -C DIR`.",
    )


def _checked_author(author: str) -> str:
    match = re.fullmatch(r"\s*([^<>\s][^<>]*?)\s*(?:<([^<>]*)>)?\s*", author[:1000])
    if not match or paths.show(author[:999]) != author:
        raise InvalidInput(f"'{paths.show(author[:80])}' is not an author", "Write it as 'Name <email>'.")
    return f"{match[1]} <{match[2] or ''}>"
