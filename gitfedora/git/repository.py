"""Open or create a repository, and read its configuration."""

import hashlib
import os
import stat
from collections.abc import Mapping
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from gitfedora.base.errors import StorageError
from gitfedora.base.paths import show
from gitfedora.git.objects import Objects
from gitfedora.git.program import Program
from gitfedora.git.refs import Refs

if TYPE_CHECKING:
    import pygit2


class Repository:
    def __init__(self, root: Path) -> None:
        self.root = root
        self.git_dir, self.is_bare = root / ".git", False
        if not _is_familiar(root):
            self.git_dir, self.is_bare = Path(self.libgit2.path), self.libgit2.is_bare
        self.is_linked = (self.git_dir / "commondir").exists()
        common = (self.git_dir / "commondir").read_bytes().rstrip(b"\n") if self.is_linked else b""
        self.common_dir = (self.git_dir / os.fsdecode(common)).resolve()
        self.private_dir = self.git_dir / "gitfedora"
        self.writers_lock: int | None = None  # Set while we hold it.
        self.git = Program(root, self.private_dir, lambda: self.writers_lock)
        self.objects = Objects(self.common_dir / "objects", self.git)
        self.refs = Refs(lambda: self.libgit2, self.git_dir, self.private_dir)

    @cached_property
    def libgit2(self) -> "pygit2.Repository":
        """Loading it takes as long as the rest of a short command, and reading a store seldom needs it."""
        return _open(self.root)

    def keep_state_elsewhere(self) -> None:
        """Use the user's cache folder, so that nothing is written to the repository."""
        cache = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
        self.private_dir = cache / "gitfedora" / hashlib.sha1(os.fsencode(self.git_dir)).hexdigest()[:20]
        with suppress(OSError):
            self.private_dir.parent.mkdir(mode=0o700, parents=True, exist_ok=True)

    @classmethod
    def create(cls, root: Path, branch: str, config: Mapping[str, str]) -> "Repository":
        """Make `root/.git`, whole or not at all, and readable only by its owner."""
        import shutil
        import tempfile

        import pygit2

        from gitfedora.base.durable import TEMPORARY_PREFIX, sync_path

        draft = Path(tempfile.mkdtemp(prefix=TEMPORARY_PREFIX, dir=root))
        try:
            made = pygit2.init_repository(draft, initial_head=branch)
            for key, value in config.items():
                made.config[key] = value
            made.free()
            (draft / ".git").chmod(0o700)
            for name in ("HEAD", "config", "refs", "objects", "."):
                sync_path(draft / ".git" / name)
            (draft / ".git").rename(root / ".git")
            sync_path(root)
        except pygit2.GitError as error:
            raise StorageError(f"cannot make a repository: {error}", "Check the folder's permissions.") from error
        finally:
            shutil.rmtree(draft)
        return cls(root)

    def setting(self, key: str) -> str | None:
        try:
            return str(self.libgit2.config[key])
        except (KeyError, UnicodeDecodeError):
            return None

    def shallow_commits(self) -> set[str]:
        """Commits whose parents a shallow clone left out."""
        try:
            return set((self.common_dir / "shallow").read_text().split())
        except FileNotFoundError:
            return set()

    def is_ancestor(self, older: str, newer: str) -> bool:
        return older == newer or self.libgit2.descendant_of(newer, older)

    def close_objects_to_others(self) -> None:
        """In a repository that others can read, this comes before the first private file."""
        mode = stat.S_IMODE(self.objects.folder.stat().st_mode)
        if mode & 0o077 and self.git_dir.stat().st_mode & 0o077:
            self.objects.folder.chmod(mode & ~0o077)

    def close(self) -> None:
        self.objects.close()
        if "libgit2" in vars(self):
            self.libgit2.free()


def is_repository(folder: Path) -> bool:
    """Whether `folder` is the top of a work tree, or a bare repository."""
    return os.path.lexists(folder / ".git") or is_bare(folder)


def is_bare(folder: Path) -> bool:
    return folder.name != ".git" and all(os.path.exists(folder / name) for name in ("HEAD", "objects", "refs"))


def _is_familiar(root: Path) -> bool:
    """Whether it is this user's own work tree, and has been opened as a store before."""
    with suppress(OSError):
        git_dir = (root / ".git").lstat()
        is_ours = stat.S_ISDIR(git_dir.st_mode) and git_dir.st_uid == root.stat().st_uid == os.geteuid()
        return is_ours and (root / ".git/gitfedora/index.sqlite").exists()
    return False


def _open(root: Path) -> "pygit2.Repository":
    import shlex

    import pygit2

    try:
        return pygit2.Repository(root, pygit2.enums.RepositoryOpenFlag.NO_SEARCH)
    except (pygit2.GitError, OSError, ValueError) as error:
        if root.stat().st_uid != os.geteuid() or any(git.lstat().st_uid != os.geteuid() for git in root.glob(".git")):
            raise StorageError(
                f"{show(root)} is owned by another user, so git does not trust it",
                "Run this as its owner or, if you trust it: "
                f"git config --global --add safe.directory {show(shlex.quote(str(root)))}",
            ) from error
        raise StorageError(
            f"cannot open the git repository in {show(root)}: {show(str(error))}",
            "Run `git status` there to see what is wrong. SHA-256 and reftable repositories are not supported.",
        ) from error
