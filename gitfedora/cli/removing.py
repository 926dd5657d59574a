"""Commands that destroy: forget, thin and compact. They ask first on a terminal, and need --yes elsewhere."""

import os
import re
import sys
from collections.abc import Callable, Sequence
from datetime import timedelta
from typing import Any

import click

from gitfedora.base.errors import Conflict
from gitfedora.base.paths import show
from gitfedora.base.sizes import byte_size, count
from gitfedora.cli.common import ANY_PATH, confirm, dry_run_option, json_option, message_option, open_target, yes_option
from gitfedora.cli.completion import WHEN
from gitfedora.cli.output import print_json, print_table
from gitfedora.history.versions import Version
from gitfedora.operations.removing.thinning import Retention

_BYTES_STAY = "The bytes stay in git until you run `gitfedora compact`."
_HOURS_IN = {"hour": 1, "day": 24, "week": 168, "month": 730.5, "year": 8766}
_LISTED_BEFORE_ASKING = 20


def _list(versions: list[Version]) -> None:
    rows = ((item.stamp, item.action, item.path, " ".join(f"[{label}]" for label in item.labels)) for item in versions)
    print_table(("Stamp", "Action", "Path", ""), rows)


def _plan_outdated() -> Conflict:
    return Conflict("history changed while you were asked, and more would go now", "Run the command again.")


def _remove(run: Callable[[bool], list[Version]], *, dry_run: bool, yes: bool, as_json: bool) -> None:
    """`run` takes whether this is a dry run."""
    if not dry_run and not yes and (planned := run(True)):
        if sys.stdin.isatty():
            _list(planned[:_LISTED_BEFORE_ASKING])
        confirm(f"Forget {count(len(planned), 'version')} for good?")
        if not set(run(True)) <= set(planned):
            raise _plan_outdated()
    versions = run(dry_run)
    if as_json:
        print_json(versions)
    elif not versions:
        click.echo("There is nothing to forget.")
    elif dry_run:
        _list(versions)
        click.echo(f"Would forget {count(len(versions), 'version')}. Nothing was changed.")
    else:
        click.echo(f"Forgot {count(len(versions), 'version')}. {_BYTES_STAY}")


@click.command()
@click.argument("path", type=ANY_PATH)
@click.option("--at", type=WHEN, help="The one version made at this time, or with this label.")
@click.option("--since", type=WHEN, help="The versions from the start of this period.")
@click.option("--until", type=WHEN, help="The versions up to the end of this period.")
@click.option("--all", "everything", is_flag=True, help="The whole history.")
@click.option("--force", is_flag=True, help="Even the newest version.")
@dry_run_option
@yes_option
@message_option
@json_option
def forget(
    path: str,
    at: str | None,
    since: str | None,
    until: str | None,
    everything: bool,
    force: bool,
    message: str,
    **how: bool,
) -> None:
    """Remove versions of a file or folder from history.

    The current file is not touched. The bytes stay in git until `compact`.

    \b
      gitfedora forget keys.txt --all --force
      gitfedora forget draft.md --since 2026-01 --until 2026-03
    """
    target = open_target(path, at)

    def run(dry_run: bool) -> list[Version]:
        return target.store.forget(
            target.path,
            target.at,
            since=since,
            until=until,
            all=everything,
            force=force,
            dry_run=dry_run,
            message=message,
        )

    _remove(run, **how)
    if force and not how["dry_run"] and os.path.lexists(target.store.root / target.path):
        click.echo(f"Note: {show(target.path)} is still on disk, and is recorded again unless you remove it.", err=True)


class _Age(click.ParamType[timedelta | None]):
    name = "age"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> timedelta | None:
        text = str(value).strip().lower()
        if text == "forever":
            return None
        match = re.fullmatch(r"(\d{1,5})[ -]?([a-z]*?)s?", text, re.ASCII)
        # A bare number counts the option's own periods.
        unit = match and (match[2] or {"hourly": "h", "monthly": "m"}.get(str(param and param.name), "d"))
        hours = next((hours for name, hours in _HOURS_IN.items() if unit and name.startswith(unit)), None)
        if not match or not hours:
            self.fail(f"'{show(text)}' is not an age such as 12h, 7d, 4w, 6months, 2y or forever.", param, ctx)
        return timedelta(hours=int(match[1]) * hours)


def _keep_option(name: str, default: str, what: str) -> Callable[[Callable[..., None]], Callable[..., None]]:
    return click.option(
        f"--keep-{name}", name, type=_Age(), default=default, show_default=True, help=f"Keep {what} up to this age."
    )


@click.command()
@click.argument("path", type=ANY_PATH, required=False)
@_keep_option("all", "1d", "every version")
@_keep_option("hourly", "7d", "each hour's last")
@_keep_option("daily", "90d", "each day's last")
@_keep_option("monthly", "forever", "each month's last")
@dry_run_option
@yes_option
@message_option
@json_option
def thin(path: str | None, dry_run: bool, yes: bool, message: str, as_json: bool, **ages: timedelta | None) -> None:
    """Keep fewer versions the older they get.

    Each file's newest version and whatever a label shows are always kept. The bytes stay in git
    until `compact`.

    \b
      gitfedora thin --keep-daily 1y --dry-run
    """
    target = open_target(path)

    def run(dry_run: bool) -> list[Version]:
        return target.store.thin(target.path, keep=Retention(**ages), dry_run=dry_run, message=message)

    _remove(run, dry_run=dry_run, yes=yes, as_json=as_json)


@click.command()
@dry_run_option
@yes_option
@message_option
@json_option
def compact(dry_run: bool, yes: bool, message: str, as_json: bool) -> None:
    """Erase the bytes of forgotten and replaced versions.

    This rewrites the timeline: stamps, labels and authors stay, and commit ids change. Clones keep
    what they have.
    """
    store = open_target(None).store
    if not dry_run and not yes:
        planned = store.compact(dry_run=True).versions if sys.stdin.isatty() else ()
        _list_erased(planned[-_LISTED_BEFORE_ASKING:])
        confirm(f"Erase {count(len(planned), 'forgotten or replaced version')} in {show(store.root)} for good?")
        if not set(store.compact(dry_run=True).versions) <= set(planned):
            raise _plan_outdated()
    result = store.compact(message=message, dry_run=dry_run)
    if as_json:
        print_json(result)
        return
    erased, before, after = (
        count(result.erased, "version"),
        byte_size(result.bytes_before),
        byte_size(result.bytes_after),
    )
    if dry_run:
        _list_erased(result.versions)
        click.echo(f"Would erase {erased}. Git's objects would go from {before} to about {after}. Nothing was changed.")
    else:
        click.echo(f"Erased {erased}. Git's objects went from {before} to {after}.")
    if result.still_held_by:
        verb = "would still be" if dry_run else "are still"
        click.echo(f"Some forgotten bytes {verb} held by: {show(', '.join(result.still_held_by))}")
        click.echo("Delete or rewrite those, then run compact again.")


def _list_erased(versions: Sequence[tuple[str, str]]) -> None:
    print_table(("Stamp", "Path"), ((stamp, path) for path, stamp in reversed(versions)))
