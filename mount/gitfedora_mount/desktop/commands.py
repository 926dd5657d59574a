"""The desktop command: install the file managers' actions, and carry them out."""

import hashlib
import html
import os
import shutil
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import click

from gitfedora.base.errors import Conflict, GitfedoraError, InvalidInput, StorageError, storage_errors
from gitfedora.base.mounts import mount_table
from gitfedora.base.paths import show
from gitfedora.base.registry import user_folder
from gitfedora.cli.common import ANY_PATH, open_target
from gitfedora_mount import system
from gitfedora_mount.desktop import GITFEDORA, menus


@click.group()
def desktop() -> None:
    """Add "Previous versions" to Nautilus, Dolphin and Thunar."""


@desktop.command()
def install() -> None:
    """Add "Previous versions" and "Restore this version" to their menus."""
    for file in menus.install_menus():
        click.echo(f"Wrote {show(file)}.")
    click.echo("Restart your file manager. In Nautilus the actions are under Scripts.")


@desktop.command()
def remove() -> None:
    """Take the actions out again."""
    menus.remove_menus()
    click.echo("Removed the actions.")


@desktop.command()
@click.argument("path", type=ANY_PATH)
def versions(path: str) -> None:
    """Open the versions of PATH in the file manager, mounting the store if need be."""
    with _failures_on_screen():
        target = open_target(path)
        target.store.log(target.path, limit=1)
        folder = _mountpoint_of(target.store.root) / "versions" / target.path
        if not folder.is_dir():
            raise InvalidInput(f"{show(target.path)} has no versions yet", "Run `gitfedora snapshot`.")
        click.echo(show(folder))
        if not shutil.which("xdg-open"):
            raise StorageError("xdg-open is missing", "Install xdg-utils, or open that folder yourself.")
        subprocess.call(["xdg-open", folder])


@desktop.command()
@click.argument("path", type=ANY_PATH)
def restore(path: str) -> None:
    """Make the past version at PATH, which lies in a mount, the current one."""
    with _failures_on_screen():
        target = open_target(path)
        if target.at is None:
            raise InvalidInput(f"{show(path)} is not a past version", 'Choose one under "Previous versions".')
        result = target.store.restore(target.path, target.at)
        if result.incomplete:
            raise Conflict("some files that no version holds were in the way", "Move them, and restore again.")
        text = f"Restored {show(target.path)}. The state before is among its previous versions."
        text = " ".join([text, *(f"{show(warning)}." for warning in result.warnings)])
        click.echo(text)
        _notify(text)


def _mountpoint_of(root: Path) -> Path:
    for mount in mount_table():
        if (
            mount.is_ours
            and Path(mount.source) == root
            and os.access(mount.point, os.R_OK)
            and not system.is_dead(mount.point)
        ):
            return mount.point
    name = f"{root.name[:100]}-{hashlib.sha1(os.fsencode(root)).hexdigest()[:6]}"
    point = user_folder("XDG_RUNTIME_DIR", ".cache") / "gitfedora-mounts" / name
    done = subprocess.run([*GITFEDORA, "mount", "--read-only", "--", root, point], capture_output=True, text=True)
    if done.returncode:
        cause, _, hint = done.stderr.strip().removeprefix("Error: ").partition("\n")
        raise StorageError(cause, hint)
    return point


@contextmanager
def _failures_on_screen() -> Iterator[None]:
    """A file manager shows nothing of what we print."""
    try:
        with storage_errors():
            yield
    except GitfedoraError as error:
        _notify(f"{show(str(error))}. {show(error.hint)}")
        raise


def _notify(text: str) -> None:
    if shutil.which("notify-send"):
        subprocess.call(["notify-send", "--", "gitfedora", html.escape(text, quote=False)], stderr=subprocess.DEVNULL)
