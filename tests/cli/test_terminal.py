import os
import pty
import subprocess
import time
from contextlib import suppress

import pytest

from gitfedora.cli.progress import with_bar
from tests.support.commands import GITFEDORA, run
from tests.support.folders import save, write

PATH = {"PATH": f"{os.path.dirname(GITFEDORA[0])}:{os.environ['PATH']}"}


def on_terminal(*arguments, cwd, **environment):
    ours, theirs = pty.openpty()
    environment = os.environ | {"COLUMNS": "200", "TERM": "xterm", "PAGER": "cat"} | environment
    with subprocess.Popen(
        [*GITFEDORA, *arguments], cwd=cwd, stdin=theirs, stdout=theirs, stderr=theirs, env=environment
    ):
        os.close(theirs)
        shown = b""
        with suppress(OSError):
            while chunk := os.read(ours, 65536):
                shown += chunk
    os.close(ours)
    return shown.decode()


@pytest.fixture
def notes(store, clock):
    save(store, clock, "d/plan.md", "one\n", label="first draft")
    write(store.root, "d/plan.md", "two\n")
    return store.root


def test_colour_unless_no_color_and_a_pager(notes):
    assert "\x1b[32m+two" in on_terminal("diff", cwd=notes)
    assert "\x1b" not in on_terminal("diff", cwd=notes, NO_COLOR="1")
    for command in ("diff", "log"):
        assert on_terminal(command, cwd=notes, PAGER="sed s/^/paged:/").startswith("paged:")
    assert "paged" not in run("log", cwd=notes, PAGER="sed s/^/paged:/").out


def test_times_are_local_and_relative(live):
    live.put("a", b"x", "49 hours ago")
    shown = on_terminal("log", "a", cwd=live.root, TZ="JST-9")
    assert "JST (2 days ago)" in shown


def test_only_long_work_gets_a_bar(capsys, monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    assert (list(with_bar(range(3), "Quick")), capsys.readouterr().err) == ([0, 1, 2], "")
    assert [time.sleep(0.3) or item for item in with_bar(range(4), "Slow")] == [0, 1, 2, 3]
    assert "Slow" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("typed", "hint"),
    [
        ("d/plna.md", "mean d/plan.md?"),
        ("plan.md", "mean d/plan.md?"),
        ("reprot.txt", "report.txt, which was deleted"),
        ("zzz", "Check the name"),
    ],
)
def test_a_mistyped_path_suggests_the_near_or_deleted_one(notes, store, clock, typed, hint):
    save(store, clock, "report.txt", "x")
    (notes / "report.txt").unlink()
    store.snapshot()
    assert hint in run("cat", typed, cwd=notes, code=3).err


COMPLETING = {
    "bash": 'eval "$(gitfedora completion bash)"; COMP_WORDS=(gitfedora cat d/plan.md --at ""); COMP_CWORD=4;'
    ' _gitfedora_completion gitfedora; printf "%s\\n" "${COMPREPLY[@]}"',
    "fish": "gitfedora completion fish | source; complete -C 'gitfedora cat d/plan.md --at '",
    # zsh completes only in its line editor, so stand in for the two functions that would show the offers.
    "zsh": "compdef() {}; _describe() { print -l ${(P)3} }; compadd() { print -l ${(P)@[-1]} };"
    ' eval "$(gitfedora completion zsh)"; words=(gitfedora cat d/plan.md --at ""); CURRENT=5; _gitfedora_completion',
}


@pytest.mark.parametrize("shell", COMPLETING)
def test_each_shell_completes_labels_and_stamps(notes, shell):
    done = subprocess.run(
        [shell, "-c", COMPLETING[shell]], cwd=notes, env=os.environ | PATH, capture_output=True, text=True
    )
    offered = {line.replace("\\ ", " ").partition("\t")[0].partition(":")[0] for line in done.stdout.splitlines()}
    assert offered >= {"first draft", "2026-03-02T100000.000Z", "yesterday"}, done.stderr
