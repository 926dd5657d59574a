"""Comparing, copying and restoring from a file manager's menu."""

import os
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import docx
import pytest

from tests.support.commands import run, shell
from tests.support.folders import contents, wait_until, write


@pytest.fixture
def screen(home, tmp_path):
    """The user's environment with a screen, on which a dialog logs what it shows and gives $CHOICE."""
    dialog = '#!/bin/sh\n{ echo "$*"; cat; } >> "$0.log"\necho "$CHOICE"\ntest -n "$CHOICE"\n'
    write(tmp_path, "bin/zenity", dialog, 0o755)
    write(tmp_path, "bin/meld", '#!/bin/sh\ncat "$@" > "$0.new"\nmv "$0.new" "$0.log"\n', 0o755)
    return home | {"DISPLAY": ":none"}


def only(folder):
    (member,) = folder.iterdir()
    return member


def test_the_distributions_thunar_actions_stay(home, tmp_path):
    write(tmp_path, "xubuntu/Thunar/uca.xml", "<actions><action><name>Theirs</name></action></actions>")
    write(tmp_path, "plain/Thunar/uca.xml", "<actions><action><name>Hidden by theirs</name></action></actions>")
    folders = ":".join(str(tmp_path / name) for name in ("none", "xubuntu", "plain"))
    for command, count in (("install", 5), ("remove", 1)):
        run("desktop", command, XDG_CONFIG_DIRS=folders, **home)
        actions = ElementTree.parse(Path(home["HOME"], ".config/Thunar/uca.xml")).getroot()
        assert (actions[0].findtext("name"), len(actions)) == ("Theirs", count)


def test_a_text_file_is_compared_side_by_side(edited, screen, home, tmp_path):
    run("desktop", "install", **screen)
    script = Path(home["HOME"], ".local/share/nautilus/scripts/Compare with current")
    subprocess.run([script, "a"], cwd=edited / "@old/d", env=os.environ | screen, check=True)
    wait_until((tmp_path / "bin/meld.log").exists)
    assert (tmp_path / "bin/meld.log").read_text() == "onetwo"
    assert "-one" in run("desktop", "compare", edited / "@old/d/a", **home).out


def test_a_document_is_compared_by_its_text_through_a_rename(edited, live, screen, tmp_path):
    for name, text in (("draft.docx", "Dear Sir"), ("letter.docx", "Dear Madam")):
        document = docx.Document()
        document.add_paragraph(text)
        document.save(live.root / name)
        live.snapshot()
        shell("test ! -e draft.docx || mv draft.docx letter.docx", live.root)
        live.snapshot()
    run("desktop", "compare", min((edited / "versions/letter.docx").iterdir()), **screen)
    assert "-Dear Sir\ntext +Dear Madam" in (tmp_path / "bin/zenity.log").read_text()


def test_comparing_says_when_nothing_differs_or_nothing_is_past(edited, live, screen, tmp_path):
    run("desktop", "compare", only(edited / "versions/c/@sittings"), **screen)
    run("desktop", "compare", live.root / "c", code=2, **screen)
    same, refused = (tmp_path / "bin/notify-send.log").read_text().splitlines()
    assert ("is the same as the current one" in same, "not a past version" in refused) == (True, True)


def test_a_copy_has_its_own_name_and_replaces_nothing(edited, live, screen, tmp_path):
    live.put("plan.tar.gz", b"old", "2020-02-03 10:00")
    version = edited / "versions/plan.tar.gz/@sittings/plan 2020-02-03 10.00.tar.gz"
    out = tmp_path / "out"
    out.mkdir()
    assert run("desktop", "copy", version, CHOICE="", **screen).out == ""
    for _ in range(2):
        run("desktop", "copy", version, only(edited / "versions/d/@sittings"), CHOICE=str(out), **screen)
    assert sorted(os.listdir(out)) == ["d", "d (2)", "plan (2).tar.gz", "plan.tar.gz"]
    assert ((out / "plan.tar.gz").read_text(), contents(out / "d")) == ("old", contents(live.root / "d"))
    assert f"Saved {out}/plan (2).tar.gz." in (tmp_path / "bin/notify-send.log").read_text()


def test_a_copy_goes_home_unless_told_and_may_go_into_current(edited, live, home):
    Path(home["HOME"]).mkdir()
    run("desktop", "copy", edited / "@old/c", **home)
    run("desktop", "copy", edited / "@old/c", "--to", edited / "current", **home)
    copies = Path(home["HOME"], "c"), live.root / "c (2)", live.root / "c"
    assert [copy.read_text() for copy in copies] == ["one", "one", "two"]
    assert "in the past" in run("desktop", "copy", edited / "@old/c", "--to", edited / "@now", code=2, **home).err


def test_a_folder_of_changes_stands_only_for_the_files_in_it(edited, live, home, tmp_path):
    live.put("d/sub/a", b"old", "2020-02-03 10:00")
    live.put("d/b", b"old", "2020-02-03 11:00")
    folder = edited / "changes/2020-02/03 Monday/d"
    run("desktop", "copy", folder, "--to", tmp_path, **home)
    assert contents(tmp_path / "d") == contents(folder)
    assert "Nothing was restored" in run("desktop", "restore", folder, ANSWER="1", **home).out
    assert "Put back 1 item (d/b)" in (tmp_path / "bin/zenity.log").read_text()
    run("desktop", "restore", folder, ANSWER="0", **home)
    assert [(live.root / name).read_text() for name in ("d/sub/a", "d/b", "d/a")] == ["old", "old", "two"]
    run("desktop", "restore", edited / "changes/2020-02", code=2, **home)
