"""The diff command."""

import os
import sys
from collections.abc import Iterator

import click

from gitfedora.base.paths import show
from gitfedora.cli.common import ANY_PATH, json_option, note_if_before_first, open_target
from gitfedora.cli.completion import WHEN
from gitfedora.cli.output import page, print_json
from gitfedora.operations.reading.diff import Difference

_COLOUR = {"+": "green", "-": "red", "@": "cyan"}


@click.command()
@click.argument("path", type=ANY_PATH, required=False)
@click.option("--from", "start", type=WHEN, help="Default: the newest version.")
@click.option("--to", "end", type=WHEN, help="Default: the files on disk.")
@json_option
def diff(path: str | None, start: str | None, end: str | None, as_json: bool) -> None:
    """Show what changed between two times.

    \b
      gitfedora diff --from yesterday
      gitfedora diff plan.md --from draft --to final
    """
    target = open_target(path, start)
    differences = target.store.diff(target.path, target.at, end)
    for when in (target.at, end):
        note_if_before_first(target, when)
    if as_json:
        print_json(list(differences))
        return
    lines = (line for difference in differences for line in _lines(difference))
    if sys.stdout.isatty():
        page(map(_for_terminal, lines))
    else:
        # Exact bytes, so that `patch` can apply it.
        sys.stdout.buffer.writelines(line.encode("utf-8", "surrogateescape") + b"\n" for line in lines)


def _for_terminal(line: str) -> str:
    text, colour = "\t".join(map(show, line.split("\t"))), _COLOUR.get(line[:1])
    return (click.style(text, fg=colour) if colour and not os.environ.get("NO_COLOR") else text) + "\n"


def _for_patch(name: str) -> str:
    """A tab tells `patch` where a name with spaces ends."""
    return f"{name}\t" if " " in name else name


def _lines(item: Difference) -> Iterator[str]:
    old, new = show(item.renamed_from or item.path), show(item.path)
    yield f"{item.action} {item.kind} {f'{old} -> ' if item.renamed_from else ''}{new}"
    if item.old_mode is not None and item.new_mode is not None and item.old_mode != item.new_mode:
        yield f"mode {item.old_mode:04o} -> {item.new_mode:04o}"
    if item.patch is None:
        yield "Binary or large files differ"
    elif item.patch:
        yield "--- /dev/null" if item.action == "create" else f"--- a/{_for_patch(old)}"
        yield "+++ /dev/null" if item.action == "delete" else f"+++ b/{_for_patch(new)}"
        yield from item.patch.removesuffix("\n").split("\n")
    yield from (f"description -{triple}" for triple in item.triples_removed)
    yield from (f"description +{triple}" for triple in item.triples_added)
