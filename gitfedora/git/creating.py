"""Make an empty repository. No template or default of the user's git decides its format."""

import os
import shutil
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from gitfedora.base.durable import TEMPORARY_PREFIX, sync_path, sync_tree, try_chmod
from gitfedora.git.repository import STATE_DIR

_FOLDERS = ("objects/info", "objects/pack", "refs/heads", "refs/tags", "info", "hooks", STATE_DIR)


def fill_repository(git_dir: Path, root: Path, head: str, settings: Mapping[str, str]) -> None:
    """For the folder `root`. `git_dir` is an empty folder, which only its owner can read afterwards."""
    import pygit2

    try_chmod(git_dir, 0o700)
    for name in _FOLDERS:
        (git_dir / name).mkdir(parents=True, exist_ok=True)
    (git_dir / "config").write_text("[core]\n\trepositoryformatversion = 0\n")
    config = pygit2.Config(str(git_dir / "config"))
    for key, value in {**_what_the_disk_lacks(git_dir), **settings}.items():
        config[key] = value
    (git_dir / "HEAD").write_text(f"ref: {head}\n")
    if owner := sudo_user(root):
        for path in (git_dir, *git_dir.rglob("*")):
            with suppress(PermissionError):
                os.lchown(path, *owner)
    sync_tree(git_dir)


def create_repository(git_dir: Path, root: Path, head: str, settings: Mapping[str, str]) -> None:
    """It appears whole or not at all."""
    draft = git_dir.with_name(f"{TEMPORARY_PREFIX}{os.urandom(4).hex()}")
    draft.mkdir(0o700)
    try:
        fill_repository(draft, root, head, settings)
        draft.rename(git_dir)
        sync_path(git_dir.parent)
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def _what_the_disk_lacks(git_dir: Path) -> dict[str, str]:
    """As `git init` finds out."""
    settings, probe = {}, git_dir / "config"
    mode = probe.stat().st_mode
    if not try_chmod(probe, mode ^ 0o100) or probe.stat().st_mode == mode:
        settings["core.filemode"] = "false"
    try_chmod(probe, mode)
    if (git_dir / "CoNfIg").exists():
        settings["core.ignorecase"] = "true"
    return settings


def sudo_user(folder: Path) -> tuple[int, int] | None:
    """Who ran sudo, if the folder is theirs."""
    status = folder.stat()
    is_theirs = os.geteuid() == 0 and os.environ.get("SUDO_UID") == str(status.st_uid)
    return (status.st_uid, status.st_gid) if is_theirs else None
