import os

import pytest

from gitfedora import StorageError
from tests.support.folders import assert_healthy, history, save, write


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
