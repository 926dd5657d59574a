"""Everything that decides whether a path is recorded, as it stands when an operation starts."""

import os
import re
import stat

import pygit2

from gitfedora.base import paths
from gitfedora.base.errors import Conflict
from gitfedora.git.repository import Repository
from gitfedora.worktree.ignore import Ignore
from gitfedora.worktree.policies import Policies
from gitfedora.worktree.settings import MAX_FILE_SIZE, Settings

_FILTER_KEY = re.compile(r"filter\.(.+)\.(?:clean|process|required)", re.DOTALL)


class Rules:
    def __init__(self, repository: Repository, settings: Settings) -> None:
        self._libgit2 = repository.libgit2
        self.ignore = Ignore(os.fsencode(repository.root), os.fsencode(repository.common_dir / "info/exclude"))
        self.policies = Policies.load(settings)
        self._max_file_size = settings.max_file_size()
        self._filters: set[str] | None = None

    def wants(self, path: bytes, is_folder: bool, *, automatic: bool) -> bool:
        """Whether the policy lets a change to `path` become a version."""
        policy = self.policies.of(path, is_folder)
        return policy != "off" and not (automatic and policy == "manual")

    def leaves_out(self, folder: bytes) -> bool:
        """Whether nothing in `folder` is ever recorded."""
        return self.ignore.covers(folder, True) or self.policies.all_off_within(folder)

    def require_versioned(self, path: bytes, is_folder: bool) -> None:
        name = paths.show(path)
        if self.ignore.covers(path, is_folder):
            raise Conflict(
                f"{name} is ignored, so it is never recorded", "Take it out of .gitignore, or add a `!` rule there."
            )
        if self.policies.all_off_within(path) if is_folder else self.policies.of(path, False) == "off":
            raise Conflict(f"the policy of {name} is off", "Turn versioning on with `gitfedora policy PATH auto`.")

    def refusal(self, path: bytes, mode: int, size: int) -> str | None:
        """Why a new state of `path` cannot be stored, if it cannot."""
        if not (stat.S_ISREG(mode) or stat.S_ISDIR(mode) or stat.S_ISLNK(mode)):
            return "not a file, symlink or folder"
        if path and not paths.git_accepts(paths.name(path), is_file=stat.S_ISREG(mode)):
            return "git cannot store this name; rename it"
        if path.count(b"/") >= paths.MAX_DEPTH:
            return f"nested more than {paths.MAX_DEPTH} deep"
        if not stat.S_ISREG(mode) or paths.is_setting(path):
            return None
        if self._max_file_size is not None and size > self._max_file_size:
            return f"larger than the {self._max_file_size} bytes that {paths.show(MAX_FILE_SIZE)} allows"
        if name := self._filter_of(path):
            return f"under the git filter '{paths.show(name)}', and never stored unfiltered"
        return None

    def _filter_of(self, path: bytes) -> str | None:
        if self._filters is None:
            keys = (entry.name for entry in self._libgit2.config)
            self._filters = {match[1] for key in keys if (match := _FILTER_KEY.fullmatch(key))}
        if not self._filters:
            return None
        name = self._libgit2.get_attr(path, "filter", pygit2.enums.AttrCheck.FILE_THEN_INDEX)
        return name if isinstance(name, str) and name in self._filters else None
