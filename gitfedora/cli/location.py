"""Define the commands about where history is kept: relocate, uninit and git."""

from collections.abc import Sequence

import click

from gitfedora.base.paths import show
from gitfedora.base.sizes import count
from gitfedora.cli.common import ANY_PATH, confirm, dry_run_option, json_option, open_target, yes_option
from gitfedora.cli.output import print_json
from gitfedora.state.registry import unregister


@click.command()
@click.argument("folder", metavar="[DIR]", type=ANY_PATH, required=False)
@click.option("--beside", is_flag=True, help="In .git/mementos.git, where the project's git does not see it.")
@click.option("--inside", is_flag=True, help="In the folder's .git. In a git project, that is among its branches.")
@json_option
def relocate(folder: str | None, beside: bool, inside: bool, as_json: bool) -> None:
    """Move the history to DIR, or beside or inside .git.

    Nothing is removed until the copy has been read back. If it is cut short, run it again.

    \b
      gitfedora relocate /media/disk/notes-history
    """
    result = open_target(None).store.relocate(folder, beside=beside, inside=inside)
    if as_json:
        print_json(result)
        return
    click.echo(f"History is {'now' if result.moved else 'already'} in {show(result.history)}.")
    for old, new in result.renamed_remotes:
        click.echo(show(f"The backup {old} is now called {new}, since the project has another remote named {old}."))
    _warn_of_holders(result.still_held_by)
    if result.kind == "shared":
        click.echo("Warning: `git push --tags`, `--all` or `--mirror` would publish it.", err=True)


@click.command()
@click.option("--keep-history", metavar="DIR", type=ANY_PATH, help="Move the history there instead of deleting it.")
@dry_run_option
@yes_option
@json_option
def uninit(keep_history: str | None, dry_run: bool, yes: bool, as_json: bool) -> None:
    """Stop versioning, and leave only your files.

    \b
      gitfedora uninit --keep-history /media/disk/notes-history
    """
    store = open_target(None).store
    result = store.uninit(keep_history=keep_history, dry_run=True)
    doomed = f"{count(result.deleted, 'version')} in {show(result.history)}"
    if not dry_run:
        if not result.kept_in and not yes:
            confirm(f"Delete all history, {doomed}, for good?")
        result = store.uninit(keep_history=keep_history)
        unregister(store.root)
    if as_json:
        print_json(result)
    elif dry_run:
        plan = f"leave the history in {show(result.kept_in)}" if result.kept_in else f"delete {doomed}"
        click.echo(f"Would {plan}. Nothing was changed.")
    else:
        fate = f"The history is in {show(result.kept_in)}" if result.kept_in else f"Deleted {doomed}"
        click.echo(f"{show(store.root)} is no longer a store. {fate}.")
        _warn_of_holders(result.still_held_by)


def _warn_of_holders(names: Sequence[str]) -> None:
    if names:
        click.echo(f"Warning: the project's git still has some versions, through: {show(', '.join(names))}", err=True)
