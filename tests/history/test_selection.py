"""WHENs that are no times: labels, places in a history, and git's names."""

import pytest

from gitfedora import InvalidInput, NotFound, Store
from tests.support.folders import git, save, write


@pytest.mark.parametrize(
    "label", ["tuesday", "noon", "may", "previous", "first", "10:15", "2h", "Dec 18", "yesterday 5pm", "1797588900"]
)
def test_a_label_wins_over_what_reads_as_a_time_too(store, clock, label):
    for text in ("zero", "one", "two", "three"):
        save(store, clock, "a", text)
    store.label("a", label, "2 versions ago")
    assert store.read("a", label) == b"one"


@pytest.mark.parametrize("label", ["2026", "2026-12-18", "20261218T1015", "18 Dec 2026", "yesterday", "2 hours ago"])
def test_the_plainest_times_cannot_be_labels(store, clock, label):
    save(store, clock, "a", "one")
    with pytest.raises(InvalidInput, match="looks like a time"):
        store.label("a", label)


def test_versions_are_counted_in_the_paths_own_history(store, clock):
    for name, text in (("a", "one"), ("a", "two"), ("a", "three"), ("b", "other")):
        save(store, clock, name, text)
    found = [store.read("a", when) for when in ("latest", "Previous", "2 versions ago", "oldest")]
    assert found == [b"three", b"two", b"one", b"one"]
    with pytest.raises(NotFound, match="that far back"):
        store.read("b", "previous")


def test_four_digits_that_may_be_a_time_of_day_are_a_year_only_where_history_has_it(store, clock):
    save(store, clock, "a", "now")
    with pytest.raises(InvalidInput, match="ambiguous"):
        store.read("a", "1015")
    store.put("a", b"old", "1850")
    assert store.read("a", "1850") == b"old"


def commit(root, text):
    write(root, "a", text)
    git(root, "add", "a")
    git(root, "commit", "-qm", text)
    return git(root, "rev-parse", "HEAD").strip()


@pytest.mark.parametrize("options", [{}, {"in_git": True}])
def test_commits_and_tags_of_the_project_are_whens(root, options):
    git(root, "init", "-qb", "main")
    early = commit(root, "early")
    with Store.init(root, **options) as store:
        write(root, "a", "tagged")
        store.snapshot()
        later = commit(root, "tagged")
        git(root, "tag", "-am", "release", "v1.0")
        commit(root, "never recorded")
        git(root, "tag", "v2.0")
        commit(root, "newest")
        own = store.snapshot().version.commit
        found = [store.read("a", when) for when in (early[:8], later, "v1.0", "HEAD~2", "main", own[:10])]
        assert found == [b"early", b"tagged", b"tagged", b"tagged", b"newest", b"newest"]
        assert store.version(".", "v1.0") == store.log()[1]
        with pytest.raises(NotFound, match=r"as commit v2\.0 has it"):
            store.read("a", "v2.0")
        for text in (":/early", "abcdef01", "--all"):
            with pytest.raises(NotFound, match="neither"):
                store.read("a", text)


def test_a_revision_of_digits_alone_is_no_date(root):
    git(root, "init", "-qb", "main")
    commit(root, "one")
    commit(root, "two")
    git(root, "branch", "8906123", "HEAD~1")
    with Store(root) as store:
        assert store.read("a", "8906123") == b"one"
