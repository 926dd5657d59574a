"""The newest git, with the defaults of Git 3.0. `scripts/test-long` installs it."""

import os

import pytest

from gitfedora import Store
from tests.support.commands import mounted, run, run_json, shell
from tests.support.folders import contents, every_object, git, history, history_git, save, write
from tests.support.kinds import make_project

DEFAULTS = "[init]\ndefaultRefFormat = reftable\ndefaultObjectFormat = sha256\n[safe]\nbareRepository = explicit\n"
TASKS = ("prefetch", "loose-objects", "incremental-repack", "commit-graph", "pack-refs", "reflog-expire", "gc")


@pytest.fixture(autouse=True)
def next_git(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", f"{os.path.dirname(os.environ['NEW_GIT'])}:{os.environ['PATH']}")
    monkeypatch.setenv("GIT_CONFIG_GLOBAL", str(write(tmp_path, "config", DEFAULTS)))


@pytest.mark.parametrize("is_project", [False, True])
def test_a_store_lives_its_whole_life(root, tmp_path, is_project):
    if is_project:
        make_project(root)
        assert git(root, "rev-parse", "--show-ref-format", "--show-object-format").split() == ["reftable", "sha256"]
    with Store.init(root) as store:
        for text in (b"MARK secret\n", b"one\n", b"one\ntwo\n"):
            store.put("a", text)
        store.label(".", "draft")
        store.push(tmp_path / "backup.git")
        store.forget("a", store.log("a")[-1].stamp, force=True)
        assert store.erase().remaining == ()
        assert run("git", "show", "label/draft:a", cwd=root).out == "one\ntwo\n"
        assert run("git", "show", f"{store.rev('now')}:a", cwd=root).out == "one\ntwo\n"
        assert store.verify().ok
    run("recover", tmp_path / "backup.git", tmp_path / "back")
    assert contents(tmp_path / "back") == contents(root)
    run("follow", tmp_path / "backup.git", tmp_path / "replica", "--once")
    run("relocate", tmp_path / "apart", cwd=root)
    assert len(run_json("blame", "a", cwd=root)) == 2


def test_git_in_a_mounted_project_is_told_in_the_log(root, tmp_path):
    make_project(root)
    with mounted(root, tmp_path / "M", "--no-watch") as point:
        for script in (
            "echo 1 > a; git add a; git commit -qm 'Add a'",
            "echo 2 > a",
            "git stash -q",
            "git stash pop -q",
        ):
            shell(script, point / "current")
            run("snapshot", cwd=root)
    printed = run("log", "a", cwd=root).out
    assert [text for text in ("Add a", "git stash ", "git stash pop") if text not in printed.replace("\n", " ")] == []


def test_the_way_back_from_reftable_works(store, clock):
    save(store, clock, "a", "one")
    git(store.root, "refs", "migrate", "--ref-format=reftable")
    shell(run("log", cwd=store.root, code=1).err.partition("Move them back: ")[2], store.root)
    with Store(store.root) as again:
        again.put("a", b"two")
        assert (history(again, "a"), again.verify().ok) == ([b"one", b"two"], True)


def test_maintenance_harms_nothing_and_keeps_no_secret(store, clock, tmp_path):
    secret = save(store, clock, "a", "MARK secret")
    store.push(tmp_path / "backup.git")
    for number, task in enumerate(TASKS * 2):
        save(store, clock, "a", str(number))
        git(store.root, "maintenance", "run", f"--task={task}")
    git(store.root, "-c", "maintenance.strategy=geometric", "maintenance", "run")
    assert git(store.root, "show", "main@{2026-03-02 11:30 +0000}:a") == "0"
    store.forget("a", secret, force=True)
    assert (store.erase().remaining, b"MARK" in every_object(store.root), store.verify().ok) == ((), False, True)
    history_git(store.root, "fsck", "--strict")
