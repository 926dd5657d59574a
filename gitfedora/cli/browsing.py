"""Commands that read history: log, ls and cat."""

import fcntl
import os
import stat
import sys
from contextlib import suppress

import click

from gitfedora.base.paths import parse, show
from gitfedora.base.sizes import byte_size
from gitfedora.cli.common import ANY_PATH, at_option, json_option, note_if_before_first, open_target, strict_option
from gitfedora.cli.completion import WHEN
from gitfedora.cli.output import local_time, print_json, print_table, relative_time, with_slash
from gitfedora.git.blobs import CHUNK
from gitfedora.history.versions import Version
from gitfedora.rdf.ntriples import iri_of

_FILE_TYPE = {"file": stat.S_IFREG, "symlink": stat.S_IFLNK, "folder": stat.S_IFDIR}


@click.command()
@click.argument("path", type=ANY_PATH, required=False)
@click.option("--since", type=WHEN, help="From the start of this period.")
@click.option("--until", type=WHEN, help="To the end of this period.")
@click.option("-n", "--limit", type=click.IntRange(0), help="Only the newest so many.")
@click.option(
    "--format",
    "style",
    type=click.Choice(["text", "json", "link", "turtle"]),
    default="text",
    help="link and turtle print a Memento TimeMap.",
)
@json_option
def log(path: str | None, since: str | None, until: str | None, limit: int | None, style: str, as_json: bool) -> None:
    """List the versions of a file or folder, newest first.

    \b
      gitfedora log notes/plan.md --since last-week
    """
    target = open_target(path)
    versions = target.store.log(target.path, since=since, until=until, limit=limit)
    if as_json or style == "json":
        print_json(versions)
    elif style != "text":
        click.echo(_timemap(target.path, versions, style), nl=False)
    elif not versions:
        click.echo("No versions.", err=True)
    else:
        rows = ((item.stamp, _when(item), item.action, _size(item), _remarks(item)) for item in versions)
        print_table(("Stamp", "Local time", "Action", "Size", ""), rows)


def _timemap(path: str, versions: list[Version], style: str) -> str:
    from gitfedora.interchange import timemap

    original = iri_of(parse(path))
    if style == "link":
        return timemap.link_format(original, versions)
    from gitfedora.rdf.printing import print_triples

    return print_triples(timemap.triples(original, versions), style, timemap.PREFIXES)


def _when(version: Version) -> str:
    """A pipe gets text that does not change as time passes."""
    return local_time(version.datetime) + (f" ({relative_time(version.datetime)})" if sys.stdout.isatty() else "")


def _size(version: Version) -> str:
    if not version.fetched:
        return "not fetched"
    return byte_size(version.size) if version.kind in ("file", "symlink") else "-"


def _remarks(version: Version) -> str:
    remarks = [f"[{label}]" for label in version.labels]
    if version.renamed_from or version.renamed_to:
        remarks.append(f"{version.renamed_from or version.path} -> {version.renamed_to or version.path}")
    return " ".join([*remarks, version.message.partition("\n")[0]])


@click.command()
@click.argument("path", type=ANY_PATH, default=".")
@at_option
@click.option("--deleted", is_flag=True, help="Also list what had been deleted by then.")
@strict_option
@json_option
def ls(path: str, at: str | None, deleted: bool, strict: bool, as_json: bool) -> None:
    """List a folder as it was.

    \b
      gitfedora ls notes --at '2 hours ago'
    """
    target = open_target(path, at)
    members = target.store.ls(target.path, target.at, deleted=deleted, strict=strict)
    note_if_before_first(target, target.at)
    if as_json:
        print_json([{"name": os.path.basename(member.path), **vars(member)} for member in members])
        return
    rows = (
        (
            stat.filemode(_FILE_TYPE[item.kind] | item.mode) if item.kind != "deleted" else "deleted",
            _size(item),
            item.stamp,
            with_slash(os.path.basename(item.path), item.kind),
        )
        for item in members
    )
    print_table(("Mode", "Size", "Version", "Name"), rows)


@click.command()
@click.argument("path", type=ANY_PATH)
@at_option
@strict_option
def cat(path: str, at: str | None, strict: bool) -> None:
    """Print a file as it was.

    \b
      gitfedora cat notes/plan.md --at yesterday
    """
    target = open_target(path, at)
    with target.store.open(target.path, target.at, strict=strict) as stream:
        note_if_before_first(target, target.at)
        if target.store.version(target.path, target.at).kind == "symlink":
            click.echo(f"Note: {show(target.path)} was a symlink; this is its text.", err=True)
        with suppress(OSError):  # It may be no pipe. A roomier one halves the time for a large file.
            fcntl.fcntl(sys.stdout, fcntl.F_SETPIPE_SZ, 8 * CHUNK)
        while chunk := stream.read(CHUNK):
            sys.stdout.buffer.write(chunk)
