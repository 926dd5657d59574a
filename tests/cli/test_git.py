"""`gitfedora git`."""

import pytest

from tests.support.commands import mounted, run, shell
from tests.support.folders import contents, git, write
from tests.support.kinds import WRITABLE, make_project


@pytest.fixture
def docs(live):
    for text in ("one", "two"):
        write(live.root, "README", f"top {text}\n")
        write(live.root, "docs/README", f"inner {text}\n")
        live.snapshot(label=text)
    return live.root / "docs"


@pytest.mark.parametrize("kind", WRITABLE)
def test_paths_are_taken_from_the_working_folder(docs, live, tmp_path):
    old = live.version(".", "one").tag
    with mounted(live.root, tmp_path / "M", "--no-watch") as point:
        for folder in (docs, point / "current/docs"):
            assert "inner two" in run("git", "blame", "mementos", "--", "README", cwd=folder).out
            assert run("git", "--no-pager", "show", f"{old}:./README", cwd=folder).out == "inner one\n"
            assert run("git", "grep", "one", old, cwd=folder).out == f"{old}:README:inner one\n"
            assert run("git", "diff", "--name-only", old, "mementos", "README", cwd=folder).out == "docs/README\n"


@pytest.mark.parametrize("kind", ["beside"])
def test_a_separate_history_is_compared_with_the_files(docs):
    write(docs, "README", "three\n")
    assert run("git", "diff", "--name-status", "HEAD", cwd=docs).out == "M\tdocs/README\n"
    run("git", "diff", "--quiet", cwd=docs, code=1)


@pytest.mark.parametrize("kind", ["beside", "apart"])
def test_what_would_work_on_the_live_files_is_refused(docs, live, tmp_path):
    before = contents(live.root), live.log()
    assert "gitfedora bisect" in run("git", "bisect", "start", cwd=docs, code=2).err
    for words in ("checkout HEAD~1", "-c a.b=c clean -fdx", "reset --hard", "-C . stash", "rm README", "commit -am x"):
        assert "live files" in run("git", *words.split(), cwd=docs, code=2).err
    run("git", "-c", "alias.wipe=clean -fdx", "wipe", cwd=docs, code=128)
    assert (contents(live.root), live.log()) == before
    (tmp_path / "out").mkdir()
    run("git", f"--work-tree={tmp_path}/out", "checkout-index", "-a", cwd=docs)


def test_in_an_own_store_it_is_plain_git_except_inside_a_project(docs, live):
    run("git", "checkout", "label/one", "--", "README", cwd=docs)
    assert (docs / "README").read_text() == "inner one\n"
    make_project(live.root / "app")
    assert "use plain git" in run("git", "reset", "--hard", cwd=live.root / "app", code=2).err
    assert git(live.root, "diff", "--cached", "--name-only") == "docs/README\n"
    shell("git reset -q", live.root)
