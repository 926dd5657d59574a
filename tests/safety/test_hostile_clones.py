"""A cloned repository's trees and settings cannot write outside the folder."""

import pytest

from gitfedora import StorageError, Store
from gitfedora.git.batch import Batch
from gitfedora.git.commits import Commit
from gitfedora.git.repository import Repository
from gitfedora.git.trees import FILE, FOLDER, SYMLINK, serialise
from tests.support.commands import run
from tests.support.folders import git


def craft(root, *trees):
    """A timeline of these trees. A dict is a folder, a string a symlink, and bytes a file."""
    git(root, "init", "-q", "--bare")
    parents = ()
    with Batch(Repository(root).objects) as batch:

        def node(value):
            if isinstance(value, dict):
                return FOLDER, bytes.fromhex(
                    batch.add("tree", serialise({name: node(item) for name, item in value.items()}))
                )
            mode, data = (SYMLINK, value.encode()) if isinstance(value, str) else (FILE, value)
            return mode, bytes.fromhex(batch.add("blob", data))

        for tree in trees:
            who = b"A <a@example.org> 1600000000 +0000"
            parents = (batch.add("commit", Commit(node(tree)[1].hex(), parents, who, who, b"x\n").serialise()),)
        batch.flush()
    git(root, "update-ref", "refs/heads/mementos", *parents)


def test_trees_that_point_outside_are_not_followed(root, tmp_path):
    outside = tmp_path / "outside"
    outside.mkdir()
    settings = {b".gitfedora": {b"format": b"1\n"}}
    escapes = {b"..": {b"escaped": b"x"}, b"a/../../escaped": b"x", b".git": {b"hooks": {b"post-commit": b"x"}}}
    craft(root, settings | escapes | {b"d": str(outside)}, settings | escapes | {b"d": {b"file": b"x"}})
    run("follow", root, tmp_path / "replica", "--once")
    git(tmp_path, "clone", "-qn", root, "clone")
    assert "invalid path" in run("init", tmp_path / "clone", code=1).err
    with Store(tmp_path / "clone") as clone:
        for version in reversed(clone.log()):
            clone.restore(".", version.stamp)
        assert [item.path for item in clone.ls()] == ["d"]
    assert (list(outside.iterdir()), list(tmp_path.rglob("escaped")), list(tmp_path.rglob("post-commit"))) == (
        [],
        [],
        [],
    )


def test_settings_that_are_symlinks_are_not_written_through(store, tmp_path):
    outside = tmp_path / "outside"
    outside.mkdir()
    (store.root / ".gitfedora/descriptions").symlink_to(outside)
    (store.root / ".gitfedora/policies").symlink_to(outside / "policies")
    store.set_policy("d", "off")
    with pytest.raises(StorageError, match="not a folder"):
        store.set_terms(".", {"title": "x"})
    assert list(outside.iterdir()) == []
