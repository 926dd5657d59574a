"""Finding the save that broke a command."""

import os
import signal
import subprocess
import sys

import pytest

from gitfedora import Conflict
from tests.support.commands import GITFEDORA, run, run_json, shell
from tests.support.folders import contents, save, wait_until, write


@pytest.fixture
def stamps(store, clock):
    """Twenty saves of `d/number`, which count up from 0."""
    write(store.root, ".gitignore", "vendor/\n")
    write(store.root, "still", "the same")
    return [save(store, clock, "d/number", str(number)) for number in range(20)]


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    folder = tmp_path / "scratch"
    folder.mkdir()
    monkeypatch.setenv("TMPDIR", str(folder))
    monkeypatch.setattr("tempfile.tempdir", str(folder))
    yield folder
    assert os.listdir(folder) == []


def sh(script):
    return ["sh", "-c", f"n=$(cat d/number); {script}"]


@pytest.mark.parametrize("culprit", [1, 7, 19])
def test_the_first_bad_save_is_found_in_few_steps(store, stamps, culprit):
    before = contents(store.root, times=True)
    found = store.bisect(sh(f"rm still; mkdir -p litter/x; chmod 500 litter; test $n -lt {culprit}"), stamps[0])
    assert (found.last_good.stamp, found.first_bad.stamp) == (stamps[culprit - 1], stamps[culprit])
    assert (len(found.trials) <= 7, contents(store.root, times=True)) == (True, before)


def test_only_what_differs_is_written_and_build_tools_see_it(store, stamps, tmp_path):
    build = "if [ ! -e built ] || [ d/number -nt built ]; then cp d/number built; fi"
    script = f"stat -c %i.%y still >> {tmp_path}/log; {build}"
    found = store.bisect(sh(f"{script}; sleep 0.02; test $(cat built) -lt 7"), stamps[0])
    assert (found.first_bad.stamp, len(set((tmp_path / "log").read_text().splitlines()))) == (stamps[7], 1)


def test_pythons_bytecode_of_one_step_is_not_taken_for_that_of_the_next(store, clock, monkeypatch):
    monkeypatch.delenv("PYTHONDONTWRITEBYTECODE", raising=False)
    stamps = [save(store, clock, "module.py", f"number = {number}\n") for number in range(5)]
    found = store.bisect([sys.executable, "-Sc", "import module; assert module.number < 3"], stamps[0])
    assert found.first_bad.stamp == stamps[3]


def test_what_a_command_spoils_is_mended_and_no_link_leads_out(store, stamps, clock, tmp_path):
    outside = write(tmp_path, "outside/number", "mine").parent
    spoil = f"echo spoiled > still; rm -r d; ln -s {outside} d"
    found = store.bisect(sh(f'grep -q same still || exit 200; {spoil}; test "$n" -lt 7'), stamps[0])
    assert (found.first_bad.stamp, (outside / "number").read_text()) == (stamps[7], "mine")


def test_a_deletion_a_mode_and_a_change_of_type_can_be_the_cause(store, clock):
    good = save(store, clock, "check", "#!/bin/sh\ntest -d d\n")
    steps = [
        "chmod +x check; mkdir d; echo > d/a",
        "echo > other",
        "rm -r d; echo > d",
        "rm d; mkdir d",
        "chmod -x check",
    ]
    stamps = []
    for script in steps:
        shell(script, store.root)
        clock.advance()
        stamps.append(store.snapshot().version.stamp)
    assert store.bisect(["./check"], stamps[0], stamps[2]).first_bad.stamp == stamps[2]
    assert store.bisect(["./check"], stamps[3]).first_bad.stamp == stamps[4]
    assert "--with SCRIPT" in run("bisect", "--good", good, "--", "./check", cwd=store.root, code=2).err


def test_skipped_states_are_passed_over_or_named(store, stamps):
    skipping = "if [ $n -ge 8 ] && [ $n -le 11 ]; then exit 125; fi"
    assert store.bisect(sh(f"{skipping}; test $n -lt 5"), stamps[0]).first_bad.stamp == stamps[5]
    failed = run("bisect", "--good", stamps[0], "--", *sh(f"{skipping}; test $n -lt 10"), cwd=store.root, code=4)
    assert f"from {stamps[8]} to {stamps[12]}" in failed.err


@pytest.mark.parametrize(
    ("script", "cause"),
    [
        ("true", "passes at the bad"),
        ("false", "fails at the good"),
        ("exit 125", "neither"),
        ("exit 130", "code 130"),
        ("kill $$", "signal 15"),
    ],
)
def test_no_save_is_named_if_the_command_does_not_tell_them_apart(store, stamps, script, cause):
    with pytest.raises(Conflict, match=cause):
        store.bisect(sh(script), stamps[0])


def test_ignored_things_come_as_copies_and_the_command_runs_in_the_same_subfolder(store, stamps):
    write(store.root, "vendor/limit", "7")
    check = ["sh", "-c", "echo noise; echo > ../vendor/litter; test $(cat number) -lt $(cat ../vendor/limit)"]
    here = store.root / "d"
    assert "--with PATH" in run("bisect", "--good", stamps[0], "--", *check, cwd=here, code=4).err
    printed = run("bisect", "--good", stamps[0], "--with", "../vendor", "--", *check, cwd=here).out
    assert (printed.splitlines()[-1], "d/number |" in printed) == (stamps[7], True)
    found = run("bisect", "--json", "--good", stamps[0], "--with", "../vendor", "--", *check, cwd=here)
    assert (found.out.startswith("{"), os.listdir(store.root / "vendor")) == (True, ["limit"])
    assert run_json("rev", stamps[7], cwd=here)["stamp"] == stamps[7]


def test_ctrl_c_leaves_no_copy(store, stamps, tmp_path):
    command = [*GITFEDORA, "bisect", "--good", stamps[0], "--", *sh(f"echo > {tmp_path}/began; exec sleep 60")]
    with subprocess.Popen(command, cwd=store.root, stderr=subprocess.DEVNULL) as process:
        wait_until((tmp_path / "began").exists)
        process.send_signal(signal.SIGTERM)
        assert process.wait(30) != 0
