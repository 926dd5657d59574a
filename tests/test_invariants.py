"""The invariants of docs/safety.md, on every kind of store that can be written."""

import os
import shlex

import pytest

from gitfedora import Conflict
from tests.support.commands import mounted, run, shell
from tests.support.folders import every_object, git, history, loose_object, save, wait_for, write
from tests.support.http import serving
from tests.support.kinds import WRITABLE, everything, project_objects

pytestmark = pytest.mark.parametrize("kind", WRITABLE)


def test_a_version_outlives_whatever_the_user_does_with_git(store, kind, clock, tmp_path):
    save(store, clock, "a", "one", label="first")
    store.put("a", b"old", "2003")
    git(tmp_path, "init", "-q", "empty")
    git(tmp_path / "empty", "commit", "-qm", "other", "--allow-empty")
    git(store.root, "remote", "add", "origin", tmp_path / "empty")
    shell("git fetch -q --prune --prune-tags; git reflog expire --expire=now --all; git gc -q --prune=now", store.root)
    if kind != "own":
        git(store.root, "clean", "-fdxq")
    store.put("a", b"two")
    assert (history(store, "a"), store.verify().problems) == ([b"old", b"one", b"two"], ())


def test_put_overwrites_nothing_that_no_version_holds(store):
    write(store.root, ".gitignore", "ignored\n")
    for name in ("manual", "off"):
        store.set_policy(name, name)
    for name in ("ignored", "manual", "off", "rotted"):
        write(store.root, name, f"the only {name}")
    store.snapshot("rotted")
    loose_object(store.root, "mementos:rotted").unlink()
    for name in ("ignored", "off"):
        with pytest.raises(Conflict, match=f"no version holds it, since .*{name}"):
            store.put(name, b"new")
        assert (store.root / name).read_text() == f"the only {name}"
        run("put", name, "-", "--force", stdin=b"new", cwd=store.root)
        assert (store.root / name).read_text() == "new"
    for name in ("manual", "rotted"):
        store.put(name, b"new")
        assert history(store, name)[0] == f"the only {name}".encode()


def test_no_route_destroys_what_no_version_holds(live):
    for name, policy in {"d/manual": "manual", "e/off": "off"}.items():
        live.set_policy(name, policy)
    for name in ("d/manual", "e/off", "e/other", "rotted"):
        write(live.root, name, f"the only {name}")
    live.snapshot()
    loose_object(live.root, "mementos:rotted").unlink()
    with serving(live.root) as http:
        write(live.root, "d/manual", "edited")
        http.binary("d/manual", "put", 204)
        http("DELETE", "d", 204)
        http("DELETE", "rotted", 204)
        assert "e/off" in http("DELETE", "e", 409).text
    assert history(live, "d/manual")[:3] == [b"the only d/manual", b"edited", b"put"]
    assert (history(live, "rotted"), sorted(os.listdir(live.root / "e"))) == (
        [b"the only rotted", None],
        ["off", "other"],
    )


def test_neither_restore_nor_the_mount_trusts_a_version_unread(live, tmp_path):
    old = live.put("a", b"old").stamp
    live.put("a", b"the only copy")
    with mounted(live.root, tmp_path / "M") as mount:
        write(live.root, "b", "marks the end of the first scan")
        wait_for(live, "b", b"marks the end of the first scan")
        loose_object(live.root, "mementos:a").unlink()
        with pytest.raises(Conflict, match="damaged"):
            live.restore("a", old)
        (mount / "current/a").unlink()
    assert history(live, "a") == [b"old", b"the only copy", None]


def test_compact_collects_nothing_of_the_users(live, kind):
    live.put("keys", b"a secret")
    (live.root / "keys").unlink()
    live.snapshot()
    live.forget("keys", all=True, force=True)
    shell(
        """
        echo dangling blob | git hash-object -w --stdin
        tree=$(printf '100644 blob %s\\tf\\n' $(echo set aside | git hash-object -w --stdin) | git mktree)
        git commit-tree -m autostash $tree
        git update-ref --create-reflog refs/heads/topic $(git commit-tree -m amended $tree)
        git update-ref refs/heads/topic $(git commit-tree -m final $tree)
        git repack -adq --keep-unreachable
        """,
        live.root,
    )
    reflog = git(live.root, "reflog", "topic")
    assert live.compact().still_held_by == ()
    assert (b"a secret" in every_object(live.root), git(live.root, "reflog", "topic")) == (False, reflog)
    assert all(
        text in project_objects(live.root) for text in (b"dangling blob", b"set aside", b"autostash", b"amended")
    )
    git(live.root, "fsck", "--strict")


def test_an_ignored_file_stays_so_through_a_restore_and_its_undoing(live):
    live.put("a", b"one")
    live.label(".", "before")
    for name, text in {".gitignore": ".env\nbuild/\n", ".env": "MARK", "build/x": "MARK"}.items():
        write(live.root, name, text)
    done = run("restore", ".", "--at", "before", cwd=live.root)
    assert ".env and 1 more: it stays ignored" in done.err
    assert set(live.snapshot().skipped) == {".env", "build"}
    run(*shlex.split(done.out.partition("Undo with: gitfedora")[2]))
    assert live.snapshot().skipped == {}
    assert [(live.root / name).read_text() for name in (".env", ".gitignore")] == ["MARK", ".env\nbuild/\n"]
    assert b"MARK" not in every_object(live.root)

    live.restore(".", "before")
    assert live.snapshot(".env").version
    assert set(live.status().skipped) == {"build"}


def test_settings_come_back_after_they_have_vanished(store):
    write(store.root, "a")
    store.set_policy("*.key", "off")
    store.set_terms("a", {"title": "Kept"})
    write(store.root, ".gitfedora/max-file-size", "100")
    store.snapshot()
    before = everything(store.root / ".gitfedora")
    for script in ("rm -r .gitfedora", "rm .gitfedora/policies"):
        shell(script, store.root)
        assert (store.policy("x.key"), "Kept" in store.description("a"), store.status().pending) == ("off", True, ())
        write(store.root, "x.key", "MARK")
        assert store.snapshot().changes == ()
        assert everything(store.root / ".gitfedora") == before
    store.set_policy("*.key", None)
    (store.root / ".gitfedora/max-file-size").unlink()
    assert {change.path for change in store.snapshot().changes} == {"x.key", ".gitfedora/max-file-size"}


def test_a_dry_run_shows_the_plan_that_is_then_run(store, clock, tmp_path):
    stamps = [save(store, clock, "a", text) for text in ("one", "two")]
    stored = every_object(store.root)
    assert (store.compact().erased, sorted(every_object(store.root))) == (0, sorted(stored))
    store.forget("a", stamps[0])

    def files():
        return {path: state for path, state in everything(tmp_path).items() if "index.sqlite" not in path.name}

    before = files()
    assert f"{stamps[0]}  a\nWould erase 1 version." in run("compact", "--dry-run", cwd=store.root).out
    assert "Would delete 1 version" in run("uninit", "--dry-run", cwd=store.root).out
    plan = store.compact(dry_run=True)
    assert (files(), plan.bytes_after < plan.bytes_before) == (before, True)
    assert store.compact().versions == plan.versions == (("a", stamps[0]),)
