"""Open a repository, read its configuration and run the `git` program in it."""

import hashlib
import os
import stat
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from gitfedora.base.errors import StorageError
from gitfedora.base.paths import show
from gitfedora.git.objects import Objects
from gitfedora.git.refs import Refs

if TYPE_CHECKING:
    import pygit2

# Set when we are run from a git hook or alias; they would point our git at another repository.
_REDIRECTING = ("GIT_DIR", "GIT_WORK_TREE", "GIT_INDEX_FILE", "GIT_OBJECT_DIRECTORY", "GIT_COMMON_DIR")
_NO_USER_CODE = ("-c", "core.hooksPath=/dev/null", "-c", "core.fsmonitor=false")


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
        # Set while we hold it. Git inherits it, so the next writer waits even if we are killed.
        self.writers_lock: int | None = None
        self.objects = Objects(self, self.common_dir / "objects")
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

    def run(
        self,
        *arguments: str,
        stdin: bytes = b"",
        index: Path | None = None,
        may_prompt: bool = False,
        timeout: float | None = None,
    ) -> bytes:
        import subprocess

        command = next(word for word in arguments if word.replace("-", "").isalpha() and word[0] != "-")
        environment = _environment()
        if not may_prompt:
            environment["GIT_TERMINAL_PROMPT"] = "0"
        if index:
            environment["GIT_INDEX_FILE"] = str(index)
        try:
            # In a session of its own git outlives a signal to our group, and so releases its lock files.
            done = subprocess.run(
                ["git", *_NO_USER_CODE, *arguments],
                cwd=self.root,
                env=environment,
                input=stdin,
                capture_output=True,
                start_new_session=not may_prompt,
                timeout=timeout,
                pass_fds=[] if self.writers_lock is None else [self.writers_lock],
            )
        except subprocess.TimeoutExpired as error:
            raise StorageError(f"git {command} took too long", "Check the connection and try again.") from error
        except FileNotFoundError as error:
            raise StorageError("the git program is missing", "Install it: sudo apt-get install git") from error
        if done.returncode:
            reason = " ".join(os.fsdecode(done.stderr).split())
            raise StorageError(f"git {command} failed: {show(reason)}", "Remove the cause and try again.")
        return done.stdout

    def run_in_background(self, commands: Iterable[Sequence[str]], *, log: Path, holding: int) -> None:
        """One after another, at low priority, outliving this process. `log` is removed if all succeed."""
        import shlex
        import subprocess

        steps = [shlex.join(["nice", "git", *_NO_USER_CODE, *command]) for command in commands]
        subprocess.run(
            ["sh", "-c", f'({" && ".join(steps)} && rm -f -- "$1") >"$1" 2>&1 &', "sh", log],
            cwd=self.root,
            env=_environment(),
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
            pass_fds=[holding],
        )

    def close(self) -> None:
        self.objects.forget_packs()
        if "libgit2" in vars(self):
            self.libgit2.free()


def _environment() -> dict[str, str]:
    return {key: value for key, value in os.environ.items() if key not in _REDIRECTING}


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
