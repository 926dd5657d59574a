"""Define the log command."""

import sys
from collections.abc import Iterator

import click

from gitfedora.base.actions import Action
from gitfedora.base.paths import parse, show
from gitfedora.cli.common import ANY_PATH, Target, json_option, open_target, open_workspace
from gitfedora.cli.completion import WHEN
from gitfedora.cli.output import local_time, paint, print_json, print_lines, print_table, relative_time, size_of
from gitfedora.history.queries.steps import pairs_at, without_implied_folders
from gitfedora.history.queries.versions import Version
from gitfedora.operations.browse.log import entry_of
from gitfedora.operations.browse.project_commits import Committed, commits_by_stamp
from gitfedora.operations.browse.summaries import Summary
from gitfedora.worktree.workspace import Workspace

Commits = dict[str, list[Committed]]


@click.command()
@click.argument("path", type=ANY_PATH, required=False)
@click.option("--since", type=WHEN, help="From the start of this period.")
@click.option("--until", type=WHEN, help="To the end of this period.")
@click.option("-n", "--limit", type=click.IntRange(0), help="Only the newest so many.")
@click.option("--stat", is_flag=True, help="With how many lines changed in each file.")
@click.option("-p", "--patch", is_flag=True, help="With the changes themselves.")
@click.option("--words", is_flag=True, help="Like -p, and mark the words that changed.")
@click.option("-S", "containing", metavar="TEXT", help="Only where TEXT was added or removed.")
@click.option(
    "--format",
    "style",
    type=click.Choice(["text", "json", "link", "turtle"]),
    default="text",
    help="link and turtle print a Memento TimeMap.",
)
@json_option
def log(
    path: str | None,
    since: str | None,
    until: str | None,
    limit: int | None,
    stat: bool,
    patch: bool,
    words: bool,
    containing: str | None,
    style: str,
    as_json: bool,
) -> None:
    """List the versions of a file or folder, newest first.

    \b
      gitfedora log --since last-week --stat
      gitfedora log plan.md -p -S first
    """
    target = open_target(path)
    versions = target.store.log(target.path, since=since, until=until, limit=limit, containing=containing)
    has_changes = stat or patch or words
    workspace = open_workspace(path)
    with workspace.timeline.reading():
        commits = commits_by_stamp(workspace, parse(target.path), versions)
    if as_json or style == "json":
        print_json([_as_json(target, version, commits, has_changes) for version in versions])
    elif style != "text":
        click.echo(_timemap(target.path, versions, style), nl=False)
    elif not versions:
        click.echo("No versions.", err=True)
    elif has_changes:
        print_lines(_with_changes(target, versions, commits, stat, patch, words))
    else:
        with workspace.timeline.reading():
            rows = [_row(workspace, version, commits) for version in versions]
        print_table(("Stamp", "Local time", "Action", "Size", ""), rows)


def _row(workspace: Workspace, version: Version, commits: Commits) -> tuple[str, ...]:
    remarks = _remarks(version, _summary(workspace, version), commits)
    return version.stamp, _when(version), version.action, size_of(version), remarks


def _as_json(target: Target, version: Version, commits: Commits, has_changes: bool) -> dict[str, object]:
    facts = dict(vars(version))
    if has_changes:
        facts["changes"] = list(target.store.changes(version))
    if version.stamp in commits:
        facts["committed"] = commits[version.stamp]
    return facts


def _with_changes(
    target: Target, versions: list[Version], commits: Commits, stat: bool, patch: bool, words: bool
) -> Iterator[str]:
    from gitfedora.cli.differences import patch_lines, stat_lines

    for version in versions:
        yield f"{paint(version.stamp, 'yellow')}  {_when(version)}  {show(_remarks(version, '', commits))}".rstrip()
        changes = list(target.store.changes(version))
        if stat:
            yield from stat_lines(changes)
        if patch or words:
            yield from patch_lines(changes, words=words)
        yield ""


def _timemap(path: str, versions: list[Version], style: str) -> str:
    from gitfedora.interchange import timemap
    from gitfedora.rdf.ntriples import iri_of

    original = iri_of(parse(path))
    if style == "link":
        return timemap.link_format(original, versions)
    from gitfedora.rdf.printer import print_triples

    return print_triples(timemap.triples(original, versions), style, timemap.PREFIXES)


def _when(version: Version) -> str:
    """Return the version's local time. Only a terminal also gets its age, so that a pipe's text never changes."""
    return local_time(version.datetime) + (f" ({relative_time(version.datetime)})" if sys.stdout.isatty() else "")


def _summary(workspace: Workspace, version: Version) -> str:
    """Return which members the version changed and how much it grew, as far as its row needs that."""
    entry = entry_of(workspace, version)
    pairs = list(without_implied_folders(pairs_at(workspace.db, entry.position, entry.path)))
    summary = Summary.of(pairs)
    has_members = any(
        side and side.path != entry.path for pair in pairs if version.action != Action.RENAME for side in pair
    )
    # A file's row has its size already, and programs read those rows.
    shows_growth = has_members or (sys.stdout.isatty() and version.action not in (Action.CREATE, Action.DELETE))
    size = f"({summary.size_text})" if summary.growth and shows_growth else ""
    return f"{summary.files_text(entry.path) if has_members else ''} {size}".strip()


def _remarks(version: Version, summary: str, commits: Commits) -> str:
    remarks = [f"[{label}]" for label in version.labels]
    if version.renamed_from or version.renamed_to:
        remarks.append(f"{version.renamed_from or version.path} -> {version.renamed_to or version.path}")
    committed = (f"git commit {item.commit[:7]}: {item.subject}" for item in commits.get(version.stamp, ()))
    return "  ".join(
        filter(None, (" ".join([*remarks, version.message.partition("\n")[0]]).strip(), summary, *committed))
    )
