"""Tell and ask the user of a file manager, which shows nothing of what we print."""

import html
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import click

from gitfedora.base.errors import InvalidInput

_TITLE = "gitfedora"


def tell(text: str) -> None:
    """Show a notification with the first program for that which is installed, if any is."""
    shown = html.escape(text, quote=False)
    for command in (
        ["notify-send", "--", _TITLE, shown],
        ["zenity", "--notification", f"--text={shown}"],
        ["kdialog", f"--title={_TITLE}", "--passivepopup", shown, "10"],
    ):
        if shutil.which(command[0]):
            subprocess.call(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
            return


def is_there() -> bool:
    return bool(os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY"))


def show_text(title: str, lines: list[str]) -> bool:
    """Show a long text in a window until the user closes it, and return whether a program for that is installed."""
    text = "\n".join(lines)
    # kdialog takes what looks like HTML for HTML, and reads nothing from a pipe.
    page = "<pre>" + "<br>".join(map(html.escape, lines)) + "</pre>"
    for command, content in (
        (["zenity", "--text-info", "--font=monospace", "--width=900", "--height=600", f"--title={title}"], text),
        (["kdialog", f"--title={title}", "--textbox", "/dev/stdin", "900", "600"], page),
        (["xmessage", "-center", "-title", title, "-file", "-"], text),
    ):
        if shutil.which(command[0]):
            with tempfile.TemporaryFile(buffering=0) as file:
                file.write(content.encode(errors="replace"))
                file.seek(0)
                subprocess.run(command, stdin=file, capture_output=True)
            return True
    return False


def choose_folder(title: str, usual: Path) -> Path | None:
    """Return the folder that the user chooses, None if they cancel, or `usual` if there is no way to ask."""
    for command in (
        ["zenity", "--file-selection", "--directory", f"--filename={usual}/", f"--title={title}"],
        ["kdialog", f"--title={title}", "--getexistingdirectory", str(usual)],
    ):
        if is_there() and shutil.which(command[0]):
            done = subprocess.run(command, capture_output=True)
            return Path(os.fsdecode(done.stdout.removesuffix(b"\n"))) if done.stdout and not done.returncode else None
    return usual


def ask(question: str, instead: str) -> bool:
    """Ask in the terminal or in a dialog, and return whether the answer was yes.

    Anything but a yes is a no. `instead` is the command to suggest if there is no way to ask.
    """
    if sys.stdin.isatty() and sys.stderr.isatty():
        return click.confirm(question, err=True)
    for command in (
        ["zenity", "--question", "--no-markup", "--default-cancel", f"--title={_TITLE}", f"--text={question}"],
        ["kdialog", f"--title={_TITLE}", "--warningyesno", f"<qt>{html.escape(question)}</qt>"],
        ["xmessage", "-center", "-buttons", "Restore:0,Cancel:1", "-default", "Cancel", question],
    ):
        if shutil.which(command[0]):
            return subprocess.call(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) == 0
    raise InvalidInput(
        "nothing was restored, since there is no way to ask before a folder is rolled back",
        f"Install zenity or kdialog, or run: {instead}",
    )
