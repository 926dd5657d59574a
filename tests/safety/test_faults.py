"""Fail each write in turn, fill a disk, and check the order of syncs."""

import errno
import itertools
import os
import re
import subprocess
import sys
from contextlib import suppress

import pytest

from gitfedora import StorageError, Store
from tests.support.commands import GITFEDORA, shell
from tests.support.folders import assert_healthy, history, save, write
from tests.support.kinds import IS_LONG, WRITABLE, duplicate, users_git, with_kinds
from tests.support.large import folds_of, litter, without_housekeeping

WRITES = ("write", "fsync", "replace", "link", "mkdir", "unlink")
OPERATIONS = {
    "snapshot": lambda store: store.snapshot(label="new"),
    "put": lambda store: store.put("d/a", b"put"),
    "backdate": lambda store: store.put("d/a", b"past", "2003"),
    "restore": lambda store: store.restore("d", "first"),
    "forget": lambda store: store.forget("d/gone", all=True, force=True),
}


@pytest.mark.parametrize("lasting", [False, True] if IS_LONG else [False])
@with_kinds("operation", OPERATIONS)
def test_a_failed_write_loses_nothing_and_needs_no_repair(
    store, kind, clock, tmp_path, monkeypatch, operation, lasting
):
    save(store, clock, "d/a", "one", label="first")
    save(store, clock, "d/gone", "x")
    write(store.root, "d/a", "unsaved")
    if kind != "own":
        shell("git add d/a; git stash store $(git stash create)", store.root)
    store.close()
    for step in itertools.count():
        root, calls = duplicate(store.root, tmp_path / str(step)), itertools.count()
        theirs = None if kind == "own" else users_git(root)

        def failing(real, step=step, calls=calls):
            def call(*arguments, **options):
                number = next(calls)
                # Subprocesses and pytest itself write too.
                is_ours = "gitfedora" in sys._getframe(1).f_globals["__name__"] or real.__name__ != "write"
                if is_ours and (number == step or (lasting and number > step)):
                    raise OSError(errno.EIO, "Input/output error")
                return real(*arguments, **options)

            return call

        with Store(root) as victim, monkeypatch.context() as broken:
            for name in WRITES:
                broken.setattr(os, name, failing(getattr(os, name)))
            try:
                OPERATIONS[operation](victim)
            except StorageError as error:
                assert "Input/output error" in str(error)
        with Store(root) as survivor:
            assert survivor.verify().problems == ()
            survivor.put("d/a", b"next")
            survivor.snapshot()
            assert {b"one", b"unsaved", b"next"} <= set(history(survivor, "d/a"))
        assert_healthy(root)
        assert kind == "own" or users_git(root) == theirs
        if next(calls) <= step:
            break
    assert step > 10


def test_a_disk_that_fills_at_any_step_of_folding_loses_nothing_and_keeps_no_litter(store, tmp_path, monkeypatch):
    without_housekeeping(store.root)
    versions = [bytes(size) + b"mark" + bytes(2**21) for size in range(3)]
    for data in versions:
        store.compact()
        store.put("big", data)
    store.close()
    for step in itertools.count():
        root, calls = duplicate(store.root, tmp_path / str(step)), itertools.count()

        def filling(real, step=step, calls=calls):
            def call(*arguments):
                if "gitfedora" in sys._getframe(1).f_globals["__name__"] and next(calls) >= step:
                    raise OSError(errno.ENOSPC, "No space left on device")
                return real(*arguments)

            return call

        with Store(root) as victim, monkeypatch.context() as full, suppress(StorageError):
            for name in ("write", "fsync", "replace"):
                full.setattr(os, name, filling(getattr(os, name)))
            victim.compact()
        with Store(root) as survivor:
            assert (history(survivor, "big"), list(root.glob(".git/objects/**/tmp*"))) == (versions, [])
            survivor.compact()
            assert (survivor.verify().problems, len(folds_of(root)), litter(root)) == ((), 1, [])
        if next(calls) <= step:
            break
    assert step > 15


@pytest.mark.parametrize("kind", WRITABLE)
def test_a_really_full_disk_is_reported_and_loses_nothing(tmp_path, kind):
    start = {"own": "gitfedora init", "apart": "gitfedora init --history ../H", "beside": "git init -q; gitfedora init"}
    script = f"""
        set -eu
        gitfedora() {{ {" ".join(GITFEDORA)} "$@"; }}
        mount -t tmpfs -o size=4m full . && cd "$PWD"
        mkdir W; cd W; echo one > a; {start.get(kind, "git init -q; gitfedora init --in-git")} &>/dev/null
        head -c 600000 /dev/urandom > a; cp a {tmp_path}/expected
        cat /dev/zero > ../ballast 2>/dev/null || true
        gitfedora snapshot 2>&1 || echo "exit $?"
        gitfedora status | grep -c failing || true
        gitfedora cat a
        rm ../ballast
        gitfedora snapshot >/dev/null; gitfedora status >/dev/null
        gitfedora cat a | cmp - {tmp_path}/expected
        gitfedora verify; gitfedora git fsck --strict --no-dangling 2>&1 | grep -v ^notice || true
        [ {kind} != own ] || git status --porcelain
    """
    (tmp_path / "disk").mkdir()
    isolated = ["unshare", "--mount", *["--map-root-user"] * (os.geteuid() != 0)]
    done = subprocess.run([*isolated, "bash", "-c", script], cwd=tmp_path / "disk", capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    cause, hint, code, failures, old, verdict = done.stdout.splitlines()
    assert ("No space left" in cause, "Free some" in hint, code, failures != "0") == (True, True, "exit 1", True)
    assert (old, verdict) == ("one", "Checked 2 versions: all whole.")


@pytest.mark.parametrize("kind", WRITABLE)
@pytest.mark.parametrize("files", [1, 100])
def test_objects_are_synced_before_the_ref_that_names_them(live, tmp_path, files):
    for n in range(files):
        write(live.root, f"d/{n}", str(n))
    trace = tmp_path / "trace"
    subprocess.run(
        ["strace", "-y", "-e", "trace=fsync,/^rename", "-o", trace, *GITFEDORA, "snapshot"], cwd=live.root, check=True
    )
    synced, unsynced_folders, objects = set(), set(), 0
    lines = iter(line for line in trace.read_text().splitlines() if line.endswith("= 0"))
    for line in lines:
        if match := re.match(r"fsync\(\d+<(.*)>", line):
            synced.add(match[1])
            unsynced_folders.discard(match[1])
            continue
        source, target = re.findall(r'"(.*?)"', line)
        if target.endswith("refs/heads/mementos"):
            break
        if "/objects/" in target:
            assert source in synced
            unsynced_folders.add(os.path.dirname(target))
            objects += 1
    assert (objects >= 2, unsynced_folders) == (True, set())
    assert any(name.endswith("mementos.claim") for name in synced)
    assert "refs/heads>" in next(lines)
