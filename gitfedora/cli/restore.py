"""The restore command."""

import os
import shlex
from pathlib import Path

import click

from gitfedora.base.errors import Conflict, NotFound
from gitfedora.base.paths import show
from gitfedora.base.sizes import count
from gitfedora.cli.common import ANY_PATH, at_option, json_option, message_option, note_if_before_first, open_target
from gitfedora.cli.output import print_json, warn, warn_of
from gitfedora.operations.editing.outcome import Restored
from gitfedora.worktree.locate import locate


@click.command()
@click.argument("path", type=ANY_PATH)
@at_option
@click.option("--to", "destination", metavar="DEST", type=ANY_PATH, help="Put it here and leave PATH alone.")
@click.option("--allow-delete", is_flag=True, help="If PATH was deleted at WHEN, delete it again.")
@message_option
@json_option
def restore(
    path: str, at: str | None, destination: str | None, allow_delete: bool, message: str, as_json: bool
) -> None:
    """Bring back a file or folder as it was.

    The present state becomes a version first, so a restore can be undone. Without --at, PATH comes
    back as it was last recorded, even if it has been deleted.

    \b
      gitfedora restore notes --at yesterday
      gitfedora restore plan.md --at draft --to /tmp/old-plan.md
    """
    target = open_target(path, at)
    note_if_before_first(target, target.at)
    to = None if destination is None else _outside_any_mount(destination)
    result = target.store.restore(target.path, target.at, to=to, allow_delete=allow_delete, message=message)
    undo = _undo_command(target.store.root, result)
    if as_json:
        print_json({**vars(result), "undo_command": undo})
    else:
        warn_of("Kept", result.kept)
        warn(result.warnings)
        state = f"as of {result.version.stamp}" if result.version else "as deleted"
        if result.written or result.removed:
            counts = f"{len(result.written)} written, {len(result.removed)} removed"
            click.echo(f"Restored {show(destination or target.path)} {state}: {counts}.")
        elif not result.incomplete:
            click.echo(f"{show(destination or target.path)} is already {state}.")
        if undo:
            click.echo(f"Undo with: {undo}")
    if result.incomplete:
        raise Conflict(
            f"the restore is incomplete: {count(len(result.kept), 'path')} had to be kept",
            "Move them out of the way and restore again, or restore to another place with --to.",
        )


def _outside_any_mount(destination: str) -> Path:
    try:
        location = locate(destination)
    except NotFound:
        return Path(destination).absolute()
    if location.when:
        raise click.BadParameter("the past is read-only", param_hint="--to")
    return location.root / location.path


def _undo_command(root: Path, result: Restored) -> str | None:
    if not result.undo or not (result.written or result.removed):
        return None
    path = result.undo.path
    words = ["gitfedora", "-C", str(root), "restore", f"./{path}" if path.startswith("-") else path]
    words += ["--at", result.undo.stamp, *(["--allow-delete"] if result.undo.kind == "deleted" else [])]
    return " ".join(map(_quote, words))


def _quote(word: str) -> str:
    if show(word) == word:
        return shlex.quote(word)
    return (
        "$'" + "".join(chr(b) if 32 <= b < 127 and b not in b"\\'" else f"\\x{b:02x}" for b in os.fsencode(word)) + "'"
    )
