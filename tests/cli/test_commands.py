import os
import pty
import subprocess

import pytest

from tests.support.commands import GITFEDORA, run, run_json, shell
from tests.support.folders import contents, git, save, write


@pytest.fixture
def notes(store, clock):
    save(store, clock, "d/plan.md", "one\ntwo\n", label="draft", message="Begin")
    save(store, clock, "d/plan.md", "one\n2\n")
    return store.root


def test_a_first_session(tmp_path):
    write(tmp_path, "W/a.txt", "one")
    assert ": 1 new.\nLeft out: nothing\nBackup: none" in run("init", "W", cwd=tmp_path).out
    assert run("-C", "W", "snapshot", cwd=tmp_path).out == "Nothing changed, so nothing was recorded.\n"
    write(tmp_path, "W/a.txt", "two")
    assert "changed   a.txt" in run("status", cwd=tmp_path / "W").out
    assert run("snapshot", "W/a.txt", "-m", "Why", "--label", "v2", cwd=tmp_path).out.endswith(": 1 changed.\n")
    assert run("cat", tmp_path / "W/a.txt", "--at", "v2").out == "two"


def test_log_and_ls(notes):
    assert run("log", "plan.md", cwd=notes / "d", TZ="CET-1").out == (
        "2026-03-02T110000.000Z  2026-03-02 12:00:00 CET  modify  6 B\n"
        "2026-03-02T100000.000Z  2026-03-02 11:00:00 CET  create  8 B  [draft] Begin\n"
    )
    assert run("ls", "--at", "draft", cwd=notes / "d").out == "-rw-r--r--  8 B  2026-03-02T100000.000Z  plan.md\n"
    assert [item["name"] for item in run_json("ls", cwd=notes)] == ["d"]
    oldest = run_json("log", "d/plan.md", "--until", "2026-03-02 11", cwd=notes, TZ="CET-1")
    assert len(oldest) == 1
    assert (
        oldest[0].items()
        >= {
            "datetime": "2026-03-02T10:00:00.000Z",
            "stamp": "2026-03-02T100000.000Z",
            "tag": "memento/2026-03-02T100000.000Z",
            "commit": git(notes, "rev-parse", "mementos^").strip(),
            "action": "create",
            "labels": ["draft"],
            "author": "Tester <tester@example.org>",
            "message": "Begin",
            "size": 8,
        }.items()
    )


def test_a_time_before_the_first_version_gives_a_note_or_an_error(notes):
    done = run("cat", "d/plan.md", "--at", "1999", cwd=notes)
    assert (done.out, done.err.startswith("Note:")) == ("one\ntwo\n", True)
    assert run("cat", "d/plan.md", "--at", "draft", cwd=notes).err == ""
    assert run("cat", "d/plan.md", "--at", "1999", "--strict", cwd=notes, code=3).out == ""


def test_diff_shows_each_kind_of_change(notes):
    shell("mv d/plan.md d/final.md; chmod 600 d/final.md; printf '\\0' > blob; mkdir empty", notes)
    assert run("diff", "--from", "draft", cwd=notes).out == (
        "create file blob\n"
        "Binary or large files differ\n"
        "a/blob (nothing) -> b/blob (1 B)\n"
        "rename file d/plan.md -> d/final.md\n"
        "mode 0644 -> 0600\n"
        "--- a/d/plan.md\n"
        "+++ b/d/final.md\n"
        "@@ -1,2 +1,2 @@\n"
        " one\n"
        "-two\n"
        "+2\n"
        "create folder empty\n"
    )
    assert run_json("diff", "d", "--from", "draft", "--to", "draft", cwd=notes) == []


def test_patch_can_apply_a_diff(notes, store, tmp_path):
    store.restore(".", "draft", to=tmp_path / "old")
    write(notes, "with space.txt", b"caf\xe9\r\nno end")
    subprocess.run(
        ["patch", "-sp1", "--binary"],
        cwd=tmp_path / "old",
        input=run("diff", "--from", "draft", cwd=notes).stdout,
        check=True,
    )
    assert contents(tmp_path / "old") == contents(notes)


@pytest.mark.parametrize("name", ["-a b'$(touch hacked)", os.fsdecode(b"caf\xe9\n")])
@pytest.mark.parametrize("present", ["unsaved", None])
def test_the_printed_command_undoes_a_restore(store, clock, tmp_path, name, present):
    stamp = save(store, clock, name, "old")
    write(store.root, name, present) if present else (store.root / name).unlink()
    before = contents(store.root)
    output = run("restore", "--at", stamp, "--", name, cwd=store.root).out
    assert (store.root / name).read_text() == "old"
    shell(output.splitlines()[-1].replace("Undo with: gitfedora", " ".join(GITFEDORA)), tmp_path)
    assert contents(store.root) == before


@pytest.mark.parametrize(
    ("arguments", "code", "words"),
    [
        (["cat", "missing"], 3, "has no versions"),
        (["log", "missing"], 3, "has no versions"),
        (["cat", "d"], 2, "is a folder"),
        (["cat", "d/plan.md", "--at", "03/04/2026"], 2, "ambiguous"),
        (["cat", "d/plan.md", "--at", "whenever"], 3, "neither a time nor a label"),
        (["cat", ".git/config"], 2, "belongs to the store"),
        (["snapshot", "--label", "draft"], 4, "already has the label"),
        (["label", "d", "nope", "--delete"], 3, "no label"),
        (["-C", "/", "log"], 3, "gitfedora init"),
        (["-C", "missing", "log"], 2, "No such file"),
        (["init", "d/plan.md"], 2, "not a folder"),
        (["frobnicate"], 2, "No such command"),
    ],
)
def test_errors_give_cause_next_step_and_exit_code(notes, arguments, code, words):
    done = run(*arguments, cwd=notes, code=code)
    assert words in done.err
    assert len(done.err.splitlines()) >= 2
    assert done.out == ""


def test_users_text_cannot_drive_a_terminal(store, clock):
    save(store, clock, "a\x1b]0;x\x07", "\x1b]0;x\x07\n", message="[bold]\x1b]0;x\x07")
    write(store.root, "a\x1b]0;x\x07", "changed\n")
    for command in ("log", "ls", "diff", "status"):
        ours, theirs = pty.openpty()
        subprocess.run(
            [*GITFEDORA, command], cwd=store.root, stdout=theirs, check=True, env=os.environ | {"COLUMNS": "200"}
        )
        os.close(theirs)
        shown = os.read(ours, 65536)
        os.close(ours)
        assert b"\\x1b]0;x\\x07" in shown
        assert b"\x1b]" not in shown


def test_a_closed_pipe_is_quiet(store, clock):
    save(store, clock, "big", bytes(3 * 2**20))
    assert shell(f"{{ {' '.join(GITFEDORA)} cat big | head -c1 >/dev/null; }} 2>&1", store.root) == ""


def test_help_names_every_command():
    from gitfedora.cli.main import COMMANDS

    listed = {line.split()[0] for line in run("--help").out.splitlines() if line.startswith("  ")}
    assert listed >= {name for group in COMMANDS.values() for name in group}
