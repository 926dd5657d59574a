"""Write the man pages from the commands' own help. The wheel's build runs this."""

import inspect
import os
import re
import sys
import time
from collections.abc import Iterator
from pathlib import Path

import click

from gitfedora import __version__
from gitfedora.cli.main import COMMANDS, main

EXIT_CODES = {
    0: "Done.",
    1: "Failed.",
    2: "The command line, or a time, label or other input, cannot be used.",
    3: "There is no such store, resource, version or label, or it was deleted by then, or `grep` found nothing.",
    4: "There is a conflict, or some files had to be left alone.",
}
# Unescaped, roff may print these as typographic signs, and a pasted example would then fail.
_SIGNS = str.maketrans({"\\": r"\e", "-": r"\-", "'": r"\(aq", "`": r"\(ga", '"': r"\(dq", "~": r"\(ti", "^": r"\(ha"})


def escape(text: str) -> str:
    text = re.sub(r"[^\x00-\x7f]", lambda sign: rf"\[u{ord(sign[0]):04X}]", text.translate(_SIGNS))
    return r"\&" + text if text.startswith(".") else text


def bold(text: str) -> str:
    return rf"\fB{escape(text)}\fR"


def prose(text: str) -> str:
    """What stands in backticks becomes bold."""
    parts = " ".join(text.split()).split("`")
    return "".join(bold(part) if number % 2 else escape(part) for number, part in enumerate(parts))


def page_name(context: click.Context) -> str:
    return context.command_path.replace(" ", "-")


def members(context: click.Context) -> dict[str, click.Context]:
    group = context.command
    if not isinstance(group, click.Group):
        return {}
    commands = {name: group.get_command(context, name) for name in group.list_commands(context)}
    return {name: click.Context(command, context, name) for name, command in commands.items() if command}


def family(context: click.Context) -> Iterator[click.Context]:
    yield context
    for member in members(context).values():
        yield from family(member)


def description(command: click.Command) -> Iterator[str]:
    for number, paragraph in enumerate(inspect.cleandoc(command.help or "").split("\n\n")):
        if number:
            yield ".PP"
        if paragraph.startswith("\b\n"):  # Click's mark for lines that stay as they are.
            yield from (".nf", *map(escape, paragraph.splitlines()[1:]), ".fi")
        else:
            yield prose(paragraph)


def options(context: click.Context) -> Iterator[str]:
    yield ".SH OPTIONS"
    for parameter in context.command.get_params(context):
        if isinstance(parameter, click.Option) and (record := parameter.get_help_record(context)):
            yield from (".TP", bold(record[0]), prose(record[1]) or r"\&")


def commands(context: click.Context) -> Iterator[str]:
    if not (named := members(context)):
        return
    yield ".SH COMMANDS"
    for title, names in ({"": named} if context.parent else COMMANDS).items():
        if title:
            yield f".SS {escape(title)}"
        for member in (named[name] for name in names):
            yield from (".TP", bold(page_name(member)) + "(1)", prose(member.command.get_short_help_str(200)))


def page(context: click.Context) -> Iterator[str]:
    name, command = page_name(context), context.command
    day = time.strftime("%Y-%m-%d", time.gmtime(int(os.environ.get("SOURCE_DATE_EPOCH", time.time()))))
    yield f'.TH {escape(name.upper())} 1 {day} "gitfedora {__version__}" "gitfedora manual"'
    yield from (".nh", ".ad l")
    yield from (".SH NAME", rf"{escape(name)} \- {escape(command.get_short_help_str(200).removesuffix('.'))}")
    yield from (".SH SYNOPSIS", bold(context.command_path), escape(" ".join(command.collect_usage_pieces(context))))
    yield from (".SH DESCRIPTION", *description(command), *options(context), *commands(context))
    if context.parent:
        yield from (".SH SEE ALSO", bold(page_name(context.parent)) + "(1)")
        return
    yield ".SH EXIT STATUS"
    for code, meaning in EXIT_CODES.items():
        yield from (".TP", bold(str(code)), prose(meaning))
    yield from (".SH SEE ALSO", prose("The guide and the reference pages are in the folder `docs` of the source."))


def write_pages(folder: Path) -> None:
    top = click.Context(main, info_name="gitfedora", **main.context_settings)
    # `git fedora --help` asks man for git-fedora.
    for name, context in {"git-fedora": top, **{page_name(context): context for context in family(top)}}.items():
        (folder / f"{name}.1").write_text("\n".join(page(context)) + "\n", encoding="ascii")


if __name__ == "__main__":
    write_pages(Path(sys.argv[1]))
