"""Stock git reaches a version by its time or its label."""

import random
from contextlib import suppress
from datetime import timedelta

import pytest

from gitfedora import Conflict, NotFound, Store
from tests.support.commands import run, shell
from tests.support.folders import START, assert_healthy, every_object, git, history_git, save, write


def at(store, hour, path="a"):
    """Return what git shows for that hour of the first day. It must give no warning."""
    return shell(f"git show 'main@{{2026-03-02 {hour}:30 +0000}}:{path}' 2>&1", store.root)


def files_in(store, commit):
    listing = history_git(store.root, "ls-tree", "-rtz", commit).split("\0")[:-1]
    found = {line.partition("\t")[2]: line.split()[1:3] for line in listing if "\t.gitfedora" not in line}
    return {
        path: kind == "blob" and history_git(store.root, "cat-file", "blob", oid) for path, (kind, oid) in found.items()
    }


def files_at(store, when):
    return {
        item.path: item.kind != "folder" and store.read(item.path, item.stamp).decode()
        for item in store.ls(".", when, recursive=True)
    }


def test_the_reflog_outlasts_gc_and_the_users_own_commits(store, clock):
    for text in ("ten", "eleven"):
        save(store, clock, "a", text)
    shell("echo mine > b; git add b; GIT_COMMITTER_DATE='2026-03-02 11:45 +0000' git commit -qm mine", store.root)
    save(store, clock, "a", "twelve")
    git(store.root, "gc", "-q")
    assert [at(store, hour) for hour in (10, 11, 12)] == ["ten", "eleven", "twelve"]
    assert git(store.root, "reflog", "main").count("commit: mine") == 1
    assert_healthy(store.root)


@pytest.mark.parametrize(
    "loss",
    [
        "rm -r .git/logs; git tag -d label/draft; git config --remove-section gc.refs/heads/main",
        "git reflog expire --expire=now --all",
        "truncate -s -20 .git/logs/refs/heads/main",
        "git reset -q --hard HEAD~1; git checkout -q mementos -- .; git reset -q",
    ],
)
def test_a_store_that_lacks_them_gains_them(store, clock, loss):
    save(store, clock, "a", "ten", label="draft")
    save(store, clock, "a", "eleven")
    shell(loss, store.root)
    store.snapshot()
    git(store.root, "gc", "-q")
    assert [at(store, 10), at(store, 11), git(store.root, "show", "label/draft:a")] == ["ten", "eleven", "ten"]
    assert shell("git rev-parse 'main@{2099-01-01}' 2>&1", store.root) == git(store.root, "rev-parse", "main")


def test_a_long_history_has_a_line_for_each_older_day(store, clock, monkeypatch):
    monkeypatch.setattr("gitfedora.operations.record.for_git.reflog.MOST_LINES", 3)
    for number in range(20):
        save(store, clock, "a", str(number))
    shell("rm -r .git/logs", store.root)
    store.snapshot()
    assert (len(git(store.root, "reflog", "main").splitlines()), at(store, 23)) == (5, "13")


@pytest.mark.parametrize(
    ("label", "tag"),
    [
        ("first draft", "first%20draft"),
        ("100% done?", "100%25%20done%3F"),
        (".a..b.lock", "%2Ea.%2Eb%2Elock"),
        ("née@{x}^~:[*\\.", "née@%7Bx}%5E%7E%3A%5B%2A%5C%2E"),
    ],
)
def test_any_label_is_a_tag_until_it_is_deleted(store, clock, label, tag):
    save(store, clock, "a", "one", label=label)
    store.label("a", "of one file")
    assert git(store.root, "-c", "core.quotePath=false", "tag", "--list", "label/*") == f"label/{tag}\n"
    assert git(store.root, "show", f"label/{tag}:a") == "one"
    store.unlabel(".", label)
    assert git(store.root, "tag", "--list", "label/*") == ""


def test_a_tag_of_the_users_own_stays_and_a_long_label_gets_none(store, clock):
    save(store, clock, "a", "one")
    git(store.root, "tag", "-am", "mine", "label/mine")
    before = git(store.root, "show-ref", "--tags")
    store.label(".", "mine")
    store.label(".", "? " * 99 + "?")
    store.unlabel(".", "mine")
    assert git(store.root, "show-ref", "--tags") == before


@pytest.mark.parametrize("kind", ["own", "beside", "apart"])
def test_erasing_scrubs_them_and_they_come_back_true(store, clock, kind):
    secret = save(store, clock, "keys", "MARK secret")
    store.put("old", b"backdated", "2003")
    save(store, clock, "a", "eleven", label="with the secret")
    save(store, clock, "keys", "none", label="clean")
    assert store.rev(secret) != store.version(".", secret).commit
    store.forget("keys", secret, force=True)
    assert files_in(store, "label/with%20the%20secret") == {"a": "eleven", "old": "backdated"}
    assert (store.compact(dry_run=True).still_held_by, store.compact().still_held_by) == ((), ())
    assert b"MARK" not in every_object(store.root)
    assert files_in(store, "label/clean") == {"a": "eleven", "keys": "none", "old": "backdated"}
    assert kind != "own" or at(store, 11) == "eleven"
    assert store.verify().ok
    assert_healthy(store.root)
    run("uninit", "--yes", cwd=store.root)


def test_erasing_scrubs_the_reflog_where_main_no_longer_follows(store, clock):
    secret = save(store, clock, "keys", "MARK secret")
    save(store, clock, "keys", "none")
    shell("git config gitfedora.follow false", store.root)
    store.forget("keys", secret, force=True)
    assert store.compact().still_held_by == ("refs/heads/main",)
    shell("git update-ref refs/heads/main mementos", store.root)
    assert (store.compact().still_held_by, b"MARK" in every_object(store.root)) == ((), False)


@pytest.mark.parametrize("kind", ["shared"])
def test_a_shared_history_gives_the_project_no_tag_and_no_reflog(store, clock):
    before = git(store.root, "reflog")
    save(store, clock, "a", "one", label="draft")
    assert (git(store.root, "tag", "--list", "label/*"), git(store.root, "reflog")) == ("", before)


@pytest.mark.parametrize("seed", range(4))
def test_rev_is_exactly_the_folder_whatever_was_backdated_or_forgotten(store, clock, seed):
    noise = random.Random(seed)
    names = ["a", "d/a", "d/b", "d/e/a", "f", "f/a"]
    save(store, clock, "d/keep", "x")

    def delete(name, _):
        shell(f"rm -rf {name}", store.root)
        store.snapshot()

    changes = [
        store.put,
        store.put,
        delete,
        lambda name, data: store.put(name, data, clock.now - timedelta(hours=noise.uniform(1, 30))),
        lambda name, _: store.forget(name, noise.choice(store.log(name)).stamp, force=True),
    ]
    for step in range(30):
        clock.advance()
        with suppress(Conflict, NotFound, IndexError):
            noise.choice(changes)(noise.choice(names), b"%d" % step)
        if step == 20:
            store.compact()
    for version in store.log():
        assert files_in(store, store.rev(version.stamp)) == files_at(store, version.stamp)
    assert store.verify().ok
    git(store.root, "fsck", "--strict")


def test_rev_makes_a_commit_only_where_it_must_and_always_the_same(store, clock, tmp_path):
    stamp = save(store, clock, "a", "one")
    assert store.rev(stamp) == store.version(".", stamp).commit
    write(store.root, "run", "later", 0o755)
    clock.advance()
    store.snapshot()
    store.put("old", b"old", START - timedelta(days=9))
    made = run("rev", stamp, cwd=store.root).out.strip()
    assert (made, files_in(store, made)) == (store.rev(stamp), {"a": "one", "old": "old"})
    store.push(tmp_path / "backup.git")
    with Store(tmp_path / "backup.git") as backup, pytest.raises(Conflict, match="cannot be written"):
        backup.rev(stamp)
