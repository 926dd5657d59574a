"""Git in `current/`."""

import os
import subprocess

import pytest

from tests.support.commands import mounted, run, shell
from tests.support.folders import git, history, wait_for, write
from tests.support.kinds import WRITABLE, make_project


@pytest.mark.parametrize("kind", WRITABLE)
def test_git_works_there_and_rm_does_not_reach_history(live, tmp_path, kind):
    live.set_policy("*.iso", "off")
    write(live.root, "d/a", "one")
    live.snapshot()
    if kind != "own":
        shell("git add d; git commit -qm one", live.root)
    with mounted(live.root, tmp_path / "M") as point:
        current = point / "current"
        assert git(current, "status", "--porcelain") == ""
        assert git(current / "d", "rev-parse", "--show-toplevel") == f"{current}\n"
        shell("git switch -qc topic; echo -n two > a; git commit -qam 'through the mount'; git gc -q", current / "d")
        assert git(live.root, "show", "HEAD:d/a") == "two"
        assert os.listdir(current) == ["d"]
        for doomed in (".git", ".git/", ".git/mementos.git", ".git/mementos.path", ".git/gitfedora", "."):
            subprocess.run(["rm", "-rf", f"{current}/{doomed}"], capture_output=True)
        subprocess.run(["rm", "-rf", current], capture_output=True)
        with pytest.raises(PermissionError):
            (current / ".git").rename(current / "elsewhere")
        assert os.listdir(current) == []
    assert (git(live.root, "show", "HEAD:d/a"), history(live, "d/a")[0], live.policy("x.iso")) == ("two", b"one", "off")
    assert live.verify().ok
    git(live.root, "fsck", "--strict")


@pytest.mark.parametrize("kind", ["beside"])
def test_a_projects_submodule_works_there(current, live, tmp_path):
    make_project(tmp_path / "library")
    shell(f"git -c protocol.file.allow=always submodule -q add {tmp_path}/library lib; git commit -qm lib", current)
    shell("echo -n one > a; git add a; git commit -qm one", current / "lib")
    for folder in (current, live.root):
        assert git(folder, "status", "--porcelain") == " M lib\n"
    wait_for(live, "lib/a", b"one")


def test_a_linked_work_tree_works_there(root, tmp_path):
    make_project(root)
    git(root, "worktree", "add", "-q", tmp_path / "linked")
    with mounted(tmp_path / "linked", tmp_path / "M") as point:
        shell("echo one > a; git add a; git commit -qm one", point / "current")
        assert "in a mount already" in run("mount", point / "current", tmp_path / "again", code=2).err
    assert git(root, "show", "linked:a") == "one\n"
