"""Recording beside the user's own git: what it did, what it only visited, and the project around or inside a store."""

import shutil
import time
from contextlib import closing

import pytest

from gitfedora import Store
from gitfedora.operations.record.from_disk import Request, scan_only
from gitfedora.operations.record.visits import leave_out_visit
from gitfedora.worktree.workspace import Workspace
from tests.support.commands import mounted, run, run_json, running, shell
from tests.support.folders import git, history, wait_for, wait_until, write
from tests.support.kinds import make_project, users_git


def after(store, script, folder="."):
    """Run a script and record. Return the new version's message."""
    time.sleep(0.02)  # The disk's clock must have moved on since git last wrote.
    shell(script, store.root / folder)
    return store.snapshot().version.message


@pytest.mark.parametrize(("kind", "folder"), [("beside", "."), ("shared", "."), ("own", "code/app")])
def test_log_says_what_git_did(live, folder, tmp_path):
    if folder != ".":
        (live.root / "code").mkdir()
        make_project(live.root / folder)
    steps = [
        ("echo 1 > a; echo 1 > b; git add a b; git commit -qm 'Add the parser'", ""),
        ("git switch -qc fix; echo 2 > a; git rm -q b; git commit -qam 'Mend the parser'", ""),
        ("git switch -q trunk", "git switch from fix to trunk"),
        ("echo 3 > a; echo new > c", ""),
        ("git stash -qu", "git stash"),
        ("git stash pop -q", "git stash pop"),
        ("echo 1 > a", ""),
        ("git pull -q --ff-only . fix; echo mine > notes", "git pull, and other changes"),
        ("git reset -q --hard HEAD~1", "git reset to HEAD~1"),
        ("echo 4 > a", ""),
    ]
    assert [after(live, script, folder) for script, _ in steps] == [message for _, message in steps]
    rows = run("log", ".", cwd=live.root / folder).out.splitlines()[::-1]
    committed = [row.rpartition(": ")[2] for row in rows if "git commit" in row]
    assert committed == ["Add the parser", "Mend the parser"]
    versions = run_json("log", "a", cwd=live.root / folder)[::-1]
    assert [[item["subject"] for item in version.get("committed", ())] for version in versions[:3]] == [
        ["Add the parser"],
        ["Mend the parser"],
        [],
    ]


@pytest.mark.slow
@pytest.mark.parametrize("through_mount", [False, True])
def test_looking_at_old_commits_leaves_main_and_blame_true(live, tmp_path, through_mount):
    for number in range(6):
        write(live.root, "a", "".join(f"line {line}\n" for line in range(number + 1)))
        write(live.root, f"d{number}/new", str(number))
        live.snapshot()
    before = git(live.root, "rev-parse", "main", "mementos"), git(live.root, "blame", "a")
    first = live.log("a")[-1].tag
    with mounted(live.root, tmp_path / "M") as point:
        here = point / "current" if through_mount else live.root
        shell(f"git checkout -q {first}; sleep 1", here)
        assert live.status().pending == ()
        shell(f"git checkout -q main; git bisect start main {first}", here)
        shell("git bisect run sh -c 'sleep 0.4; test ! -e d3'; git bisect reset; sleep 1", here)
    assert (git(live.root, "rev-parse", "main", "mementos"), git(live.root, "blame", "a")) == before


def test_a_scan_between_gits_index_and_its_head_waits(live):
    write(live.root, "a", "one")
    live.snapshot()
    write(live.root, "b", "two")
    live.snapshot()
    with closing(Workspace.open(live.root)) as workspace:
        began_ns = time.time_ns()
        shell("sleep 0.02; git read-tree -u --reset HEAD~1", live.root)
        changes = scan_only(workspace, Request(scopes=[b""], automatic=True))
        leave_out_visit(workspace, changes, began_ns)
    assert (changes.entries, b"b" in changes.unsettled) == ({}, True)


@pytest.mark.slow
def test_what_the_user_writes_on_an_old_commit_is_recorded(live):
    for text in ("one", "two"):
        write(live.root, "a", text)
        write(live.root, "b", text)
        live.snapshot()
    with running("watch", live.root):
        shell("git checkout -q HEAD~1; echo -n mine > a; echo -n new > c", live.root)
        wait_for(live, "c", b"new")
        wait_for(live, "a", b"mine")
        shell("rm c", live.root)
        wait_for(live, "c", None)
        shell("git checkout -qf main", live.root)
        wait_for(live, "a", b"two")
        wait_until(lambda: git(live.root, "rev-parse", "main") == git(live.root, "rev-parse", "mementos"))
    assert (history(live, "a"), history(live, "b")) == ([b"one", b"two", b"mine", b"two"], [b"one", b"two"])


def test_init_in_a_subfolder_leaves_the_projects_git_as_it_was(root, tmp_path):
    make_project(root)
    shell("mkdir docs drafts build; echo one > docs/a; echo one > drafts/a; echo build > .gitignore", root)
    shell("git add docs .gitignore; git commit -qm docs", root)
    before = users_git(root), git(root, "status", "--porcelain", "-uall")
    for name in ("docs", "drafts", "build"):
        run("init", name, cwd=root)
    assert (users_git(root), git(root, "status", "--porcelain", "-uall")) == before
    assert [run_json("status", name, cwd=root)["kind"] for name in ("docs", "build")] == ["apart", "own"]
    shell("echo two > a; git commit -qam edit", root / "docs")
    run("snapshot", cwd=root / "docs")
    assert run("cat", "a", "--at", "HEAD~1", cwd=root / "docs").out == "one\n"
    assert git(root, "show", "HEAD:docs/a") == "two\n"

    shutil.copytree(root, tmp_path / "copy")
    moved = root.rename(tmp_path / "moved")
    shell("git clean -fdxq docs", moved)
    run("init", "docs", cwd=moved)
    for project, text in ((moved, b"moved"), (tmp_path / "copy", b"copy")):
        with Store(project / "docs") as store:
            store.put("a", text)
            assert history(store, "a") == [b"one\n", b"two\n", text]
    with Store(moved / "drafts") as store:
        store.put("a", b"still recorded")
    (moved / "drafts").rename(moved / "sent")
    for name in ("sent", "drafts"):
        run("init", name, cwd=moved)
    assert (len(run_json("log", "sent/a", cwd=moved)), run_json("ls", "drafts", cwd=moved)) == (2, [])
    run("init", "--in-git", moved / "new", code=2)


@pytest.mark.slow
def test_a_subfolder_goes_on_recording_when_git_takes_its_ignored_files(root):
    make_project(root)
    docs = write(root, "docs/deep/a", "one").parent.parent
    shell("git add docs; git commit -qm docs", root)
    with Store.init(docs) as store, running("watch", docs):
        for script, text in (("git stash -qa", b"two"), ("git stash pop -q", b"three"), ("git clean -fdxq", b"four")):
            shell(script, root)
            write(docs, "deep/a", text)
            wait_for(store, "deep/a", text)
    assert (len(run_json("log", "a", cwd=docs / "deep")), run_json("status", cwd=docs)["kind"]) == (4, "apart")
    assert run_json("log", cwd=root)[0]["message"].strip() == "docs"
    run("init", cwd=docs)
    assert len(run_json("log", "deep/a", cwd=docs.rename(root / "manual"))) == 4


def test_a_commit_of_a_sha256_project_is_beside_the_version_that_it_has(root):
    shell("git init -qb trunk --object-format=sha256; echo 1 > a; git add a; git commit -qm one", root)
    with Store.init(root) as store:
        after(store, "echo 2 > a")
        committed = store.version("a").stamp
        after(store, "git commit -qam two; git switch -q --detach HEAD~1")
    versions = run_json("log", "a", cwd=root)
    assert [row["stamp"] for row in versions if "two" in str(row.get("committed"))] == [committed]


def test_head_is_that_of_the_project_in_the_store(live):
    app = write(live.root, "code/app/a", "committed\n").parent
    shell("git init -qb trunk; git add a; git commit -qm one", app)
    live.snapshot()
    after(live, "echo edited > a", "code/app")
    assert "+edited" in run("diff", ".", "--from", "HEAD", cwd=app).out
    assert "ambiguous" in run("diff", "--from", "HEAD", cwd=app, code=2).err
    assert run("diff", "--from", "HEAD", cwd=live.root).out == ""
    run("cat", "a", "--at", "main", cwd=app, code=3)
    assert git(live.root, "show", f"{run('rev', 'HEAD', cwd=app).out.strip()}:code/app/a") == "committed\n"
    found = run("bisect", "--good", "trunk", "--", "grep", "-q", "committed", "a", cwd=app)
    assert found.out.splitlines()[-1] == live.log()[0].stamp
    assert run("cat", "a", "--at", live.log()[1].tag, cwd=app).out == "committed\n"


@pytest.mark.parametrize("in_git", [False, True])
def test_a_restore_gives_what_git_would_check_out(root, in_git, tmp_path):
    make_project(root)
    write(root, ".gitattributes", "*.bat eol=crlf\n*.ini working-tree-encoding=UTF-16LE\n")

    def commit(text):
        files = {
            "a.bat": f"{text}\r\n".encode(),
            "b.ini": f"{text}\n".encode("utf-16-le"),
            "c.txt": f"{text}\n".encode(),
        }
        for name, data in files.items():
            write(root, name, data)
        shell("git add *.* .gitattributes; git commit -qm work", root)
        return files

    wanted = {"HEAD~2": commit("one")}
    with Store.init(root, in_git=in_git) as store:
        for name, text in (("HEAD~1", "two"), ("HEAD", "three")):
            wanted[name] = commit(text)
            store.snapshot()
        found = store.bisect(["grep", "-qx", "one\r", "a.bat"], "HEAD~2")
        assert store.read("c.txt", found.first_bad.stamp) == b"two\n"
        for name, files in wanted.items():
            store.restore(".", name)
            store.restore("a.bat", name, to=tmp_path / name)
            assert {file: (root / file).read_bytes() for file in files} == files
            assert (tmp_path / name).read_bytes() == files["a.bat"]


@pytest.mark.parametrize("kind", ["own", "beside"])
def test_refs_moved_to_reftable_name_the_way_back(live):
    history_folder = live.status().history
    shell("git config --file config extensions.refStorage reftable; mkdir reftable", history_folder)
    for command in ("status", "log", "snapshot", "init"):
        assert (
            f"git --git-dir={history_folder} refs migrate --ref-format=files" in run(command, cwd=live.root, code=1).err
        )
