import os
import subprocess

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gitfedora.worktree.ignore import Ignore
from tests.support.folders import git, write

FILES = ["a", "b", "ab", "a.b", "*", "1", "d/a", "d/b.b", "d/e/a", "d/e/b", "e/d/ab", "e/a b", "e/[a]", "b.d/a"]
pieces = st.sampled_from(["a", "b", "d", "e", "*", "?", "/", "**/", "/**", ".", "[ab]", "[!a]", "[^a-c]", "\\*", " ",
                          "[[:digit:]]", "[", "\\[a]"])  # fmt: skip
lines = st.tuples(st.sampled_from(["", "", "!"]), st.lists(pieces, min_size=1, max_size=3).map("".join)).map("".join)
# Git's own treatment of `**` that touches other characters depends on an optimisation.
files = st.lists(
    lines.filter(lambda line: all("**" not in part or part == "**" for part in line.split("/"))), max_size=4
)


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    root = tmp_path_factory.mktemp("ignore")
    git(root, "init", "-q")
    for name in FILES:
        write(root, name)
    return root


@given(outer=files, inner=files, ending=st.sampled_from(["\n", "\r\n"]), mark=st.sampled_from(["", "\ufeff"]))
def test_ignore_files_mean_what_they_mean_to_git(repository, outer, inner, ending, mark):
    write(repository, ".gitignore", mark + "".join(line + ending for line in outer))
    write(repository, "d/.gitignore", "\n".join(inner))
    listed = subprocess.check_output(["git", "ls-files", "-oz", "--exclude-standard"], cwd=repository)
    ignore = Ignore(os.fsencode(repository), b"/nonexistent")
    kept = {name for name in FILES if not ignore.covers(name.encode(), False)}
    assert kept == set(listed.decode().split("\0")) & set(FILES)


def test_temporary_files_are_left_out_unless_asked_for(store):
    for name in (".a.swp", "a~", "#a#", ".DS_Store", ".~lock.a.odt#", "keep~", "sediments", "my-journal"):
        write(store.root, name)
    write(store.root, ".gitignore", "!keep~\n")
    store.snapshot()
    assert [item.path for item in store.ls()] == [".gitignore", "keep~", "my-journal", "sediments"]
    assert git(store.root, "status", "--porcelain") == ""


def test_a_recorded_file_that_becomes_ignored_is_reported_not_deleted(store):
    write(store.root, "build/a", "one")
    store.snapshot()
    write(store.root, "build/a", "two")
    write(store.root, ".gitignore", "build/\n")
    assert "now ignored" in store.snapshot().skipped["build"]
    assert store.read("build/a") == b"one"
