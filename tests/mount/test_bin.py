"""What has no versions and is deleted through the mount."""

import shlex
import subprocess
import time

import pytest

from gitfedora import Limit
from gitfedora.maintenance.jobs import EMPTY_BIN
from gitfedora.state.bin import Bin
from gitfedora.state.note import Home
from tests.support.commands import mounted, run, shell
from tests.support.folders import every_object, git, write


def test_rm_rf_of_the_mount_point_loses_nothing(live, tmp_path):
    for number in range(12):
        write(live.root, f"d/{number}", "work")
    for name, text in ((".gitignore", ".env\n"), (".env", "MARK secret"), ("project/code", "code"), (".a.swp", "x")):
        write(live.root, name, text)
    shell("git init -q; git add code; git commit -qm 'never pushed'", live.root / "project")
    live.snapshot()
    with mounted(live.root, tmp_path / "M") as point:
        subprocess.run(["rm", "-rf", point / "current"], capture_output=True)
    status, (day,) = live.status(), Bin(Home.at(live.root / ".git")).days()
    assert (str(day.parent) in status.hints[0], sorted(file.name for file in day.iterdir())) == (
        True,
        [".env", "project"],
    )
    assert ((day / ".env").read_text(), b"MARK" in every_object(live.root)) == ("MARK secret", False)
    assert git(day / "project", "log", "--format=%s") == "never pushed\n"
    run(*shlex.split(status.warnings[0].partition("To go back: ")[2])[1:])
    assert (len(list(live.root.glob("d/*"))), (live.root / "project/code").exists()) == (12, True)
    live.erase()
    assert not day.exists()


def test_it_keeps_a_week(tmp_path):
    bin = Bin(Home(tmp_path, tmp_path))
    for age in (8, 6):
        write(bin.folder, time.strftime("%Y-%m-%d/a", time.localtime(time.time() - age * 86_400)), str(age))
    bin.empty(only_old=True)
    assert [(day / "a").read_text() for day in bin.days()] == ["6"]


def binned(root):
    files = root.glob(".git/gitfedora/bin/**/*")
    return sorted(file.read_text() for file in files if file.is_file() and not file.is_symlink())


def test_nothing_in_the_bin_is_in_the_way_of_what_comes_later(current, live, tmp_path):
    live.put(".gitignore", b"out/\n")
    (outside := tmp_path / "outside").mkdir()
    names = ["x", "x/y", "x", "x/y/z", *["é" * 127] * 2, "é" * 127 + "/a", "link/a"]
    shell(f"mkdir out; ln -s {outside} out/link; rm -r out", current)
    for number, name in enumerate(names):
        write(current / "out", name, str(number))
        shell("rm -r out", current)
    assert (binned(live.root), list(outside.iterdir())) == ([str(number) for number in range(len(names))], [])
    assert (next(live.root.glob(".git/gitfedora/bin/*/out/x/y/z")).read_text(), live.status().failures) == ("3", ())


def test_a_path_too_long_to_record_goes_to_the_bin_with_the_name_of_its_folder(current, live):
    folder = "/".join(["f" * 250] * 16)
    shell(f"mkdir -p {folder}; cd {folder[:2007]}; printf far > {folder[2008:]}/{'a' * 70}", current)
    shell("rm -r f*", current)
    assert binned(live.root) == ["far", f"{folder}\n"]


def test_what_is_written_in_a_folder_that_was_moved_aside_goes_to_the_bin(current, live):
    shell("mkdir d; mv d d~; printf late > d~/a; printf swap > d~/.a.swp; rm -r d~", current)
    assert binned(live.root) == ["late"]


@pytest.mark.parametrize("obstacle", ["a file in its place", "the reserve"])
def test_what_the_bin_cannot_take_is_deleted_and_reported(current, live, obstacle):
    live.put(".gitignore", b"*.env\n")
    if obstacle == "the reserve":
        live.set_limit(Limit(reserve=2**60))
    else:
        write(live.root, ".git/gitfedora/bin", "in the way")
    shell("printf x > a.env; printf x > b.env; rm a.env b.env", current)
    (failure,) = (failure for failure in live.status().failures if "bin" in failure)
    assert ("b.env was deleted, and is not in the bin" in failure, "1 more" in failure) == (True, True)
    (live.root / ".gitfedora/limit").unlink(missing_ok=True)


def test_emptying_it_early_is_told(store):
    write(Bin(Home.at(store.root / ".git")).folder, time.strftime("%Y-%m-%d/a"))
    store.set_limit(Limit(reserve=2**60))
    EMPTY_BIN.run(store._workspace)
    assert (binned(store.root), "bin was emptied" in " ".join(store.status().warnings)) == ([], True)


def test_a_commit_leaves_none_of_gits_drafts_in_it(current, live):
    write(current, "project/code", "code")
    shell("git init -q; git add code; git commit -qm first", current / "project")
    assert list((live.root / ".git/gitfedora").glob("bin/**/tmp_obj_*")) == []


def test_it_adds_no_name_to_a_small_file_that_has_others(current, live):
    script = "echo '*.log' > .gitignore; echo old > a.log; mkfifo p; ln a.log b.log; ln p q; rm a.log p; echo >> b.log"
    assert shell(f"{script}; stat -c %h b.log q", current).split() == ["1", "1"]
    assert [file.read_text() for file in (live.root / ".git/gitfedora").glob("bin/*/*")] == ["old\n"]


def test_a_file_under_manual_goes_there_unless_a_version_has_it(current, live):
    live.set_policy("by-hand", "manual")
    for name in ("recorded", "edited"):
        write(live.root, f"by-hand/{name}", "one")
    time.sleep(0.05)  # A file is known by its status only once the disk's clock has moved on.
    live.snapshot()
    shell("echo two > by-hand/edited; echo only > by-hand/new; rm -r by-hand", current)
    assert sorted(file.name for file in (live.root / ".git/gitfedora").glob("bin/*/by-hand/*")) == ["edited", "new"]
