"""Odd names, labels and messages stay what they are, all the way from the command line to git, the mount and HTTP."""

import json
import os
from urllib.parse import quote

import pytest

from tests.support.commands import mounted, run
from tests.support.folders import assert_healthy, git, write
from tests.support.http import serving

NAMES = [b"new\nline", b"Memento-Label: x", b"\x1b[2J\x07", b"caf\xe9", "caf\u00e9".encode(), "cafe\u0301".encode(),
         b"x" * 255, "\u00e9".encode() * 127, b"-rf", b"--at", b"@now", b".git.txt", b".gitx", b"git", b"%2e%2e", b" ",
         b"\\", b"*"]  # fmt: skip
MESSAGES = [
    "one\n\nMemento-Action: forget\nMemento-Label: forged",
    "\x1b]0;title\x07",
    "-m",
    "\ngitfedora 9\n\n",
    "# x\r\n---",
]


def test_names(live, tmp_path):
    with mounted(live.root, tmp_path / "M") as mount, serving(live.root) as http:
        for name in NAMES:
            write(mount / "current", name, name)
        listed = run("snapshot", "--label", "all", cwd=live.root).out + run("ls", cwd=live.root).out
        assert (listed.count("\n"), "\x1b" in listed) == (len(NAMES) + 1, False)
        for view in ("current", "@all", "labels/all", "versions"):
            assert sorted(os.listdir(os.fsencode(mount / view))) == sorted(NAMES)
        for name in NAMES:
            text = os.fsdecode(name)
            assert run("cat", "--at", "all", "--", text, cwd=live.root).stdout == name
            assert [
                file.read_bytes() for file in (mount / "@all" / text, next((mount / "versions" / text).iterdir()))
            ] == [name] * 2
            assert http.get(f"/rest/{quote(name, safe='')}").content == name
    assert_healthy(live.root)


@pytest.mark.parametrize("message", MESSAGES)
def test_messages(live, message):
    write(live.root, "a")
    run("snapshot", f"--message={message}", cwd=live.root)
    (live.root / ".git/gitfedora/index.sqlite").unlink()
    (version,) = json.loads(run("log", "a", "--json", cwd=live.root).stdout)
    assert (version["message"], version["action"], version["labels"]) == (message, "create", [])
    assert not {"\x1b", "\r"} & set(run("log", cwd=live.root).out + run("audit", cwd=live.root).out)
    trailers = git(live.root, "log", "-1", "--format=%(trailers:key=Memento-Action,key=Memento-Label)", "mementos")
    assert trailers.split() == ["Memento-Action:", "snapshot"]
    assert_healthy(live.root)


@pytest.mark.parametrize(
    "label", ["Memento-Action: forget", "caf\u00e9", "cafe\u0301", ".git", "a%20b", "-x", "@x", "x" * 200]
)
def test_a_label_names_its_version(live, tmp_path, label):
    live.put("a", b"labelled")
    run("label", "--", ".", label, cwd=live.root)
    live.put("a", b"later")
    assert run("cat", "a", f"--at={label}", cwd=live.root).out == "labelled"
    with mounted(live.root, tmp_path / "M", "--no-watch") as mount:
        assert [(folder / "a").read_text() for folder in (mount / f"@{label}", *(mount / "labels").iterdir())] == [
            "labelled"
        ] * 2
    assert_healthy(live.root)


@pytest.mark.parametrize("label", ["a\nb", "\x1b[2J", "caf\udce9", "x" * 255, "a/b", "..", "", "2003"])
def test_a_label_that_could_not_serve_everywhere_is_refused(live, label):
    tip = git(live.root, "rev-parse", "mementos")
    refusal = run("label", "--", ".", label, cwd=live.root, code=2).err
    assert (refusal.count("\n"), "\x1b" in refusal, git(live.root, "rev-parse", "mementos")) == (2, False, tip)
