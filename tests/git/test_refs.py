import itertools
import os
import subprocess

import pytest

from gitfedora import StorageError
from gitfedora.git.repository import Repository
from tests.support.folders import assert_healthy, git, history, save, write


def test_another_programs_ref_lock_is_reported_and_never_removed(store, clock):
    lock = write(store.root, ".git/refs/heads/mementos.lock", b"")
    with pytest.raises(StorageError, match=r"mementos\.lock"):
        save(store, clock, "a", "one")
    assert lock.exists()
    assert store.status().failures
    lock.unlink()
    store.snapshot()
    assert history(store, "a") == [b"one"]
    assert not store.status().failures


@pytest.mark.parametrize("name", ["refs/heads/mementos", "refs/heads/main", "index"])
def test_a_lock_left_by_our_own_crash_needs_no_unlocking(store, clock, name):
    claim = write(store.root, f".git/gitfedora/{name.replace('/', '-')}.claim", b"")
    os.link(claim, store.root / f".git/{name}.lock")
    save(store, clock, "a", "one")
    assert not (store.root / f".git/{name}.lock").exists()
    assert_healthy(store.root)


def test_each_of_many_packed_refs_is_found(store):
    tip, names = git(store.root, "rev-parse", "mementos").strip(), [f"refs/tags/t{n * 7}" for n in range(1500)]
    git(store.root, "tag", "-am", "x", "annotated", tip)
    targets = dict(zip(names, itertools.cycle([tip, git(store.root, "rev-parse", "annotated").strip()])))
    script = "".join(f"create {name} {oid}\n" for name, oid in targets.items())
    subprocess.run(
        ["git", "-c", "core.fsync=none", "update-ref", "--stdin"], input=script.encode(), cwd=store.root, check=True
    )
    git(store.root, "pack-refs", "--all")
    refs = Repository(store.root).refs
    assert {name: refs.read(name) for name in names} == targets
    assert [refs.read(name) for name in ("refs/tags/t", "refs/tags/t8", "refs/tags/z", "HEAD")] == [
        None,
        None,
        None,
        tip,
    ]
