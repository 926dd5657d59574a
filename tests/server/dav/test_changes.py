"""PUT, MOVE, COPY, DELETE and PROPPATCH, and the versions that they leave."""

import os

import pytest

from gitfedora import Store
from tests.support.dav import Dav
from tests.support.disks import disk, leave_free, needs_root, small_disk
from tests.support.folders import contents, history, write
from tests.support.http import serving

NOTE = '<note xmlns="urn:test">{}</note>'


def test_each_save_is_a_version_and_so_is_what_it_replaces(dav):
    dav.put("a.txt", "", 201)
    dav.put("a.txt", "one", 204)
    dav.put("a.txt", "one", 204)
    write(dav.folder, "a.txt", "edited on disk")
    dav.put("a.txt", "two", 204)
    dav("DELETE", "a.txt", 204)
    dav.put("a.txt", "three", 201)
    assert dav.versions("a.txt") == [b"", b"one", b"edited on disk", b"two", None, b"three"]


def test_a_move_is_a_rename_even_among_twins(dav):
    dav("MKCOL", "old", 201)
    for name in ("old/a", "old/b"):
        dav.put(name, f"first {name}")
        dav.put(name, "same", X_OC_Mtime="1000000000")
    dav.set("old/a", NOTE.format("kept"))
    write(dav.folder, "old/.DS_Store")
    dav.move("old", "new")
    dav.move("new/a", "c")

    assert dav.versions("c")[0] == b"first old/a" and dav.versions("new/b")[0] == b"first old/b"
    assert dav.store.version(f"{dav.name}/c").renamed_from == f"{dav.name}/new/a"
    assert dav.properties("c")["{urn:test}note"].text == "kept"
    assert (dav.folder / "c").stat().st_mtime == 10**9
    dav("PROPFIND", f"/dav/deleted/{dav.name}/", 404, Depth="0")


@pytest.mark.parametrize("method", ["MOVE", "COPY"])
def test_what_is_replaced_is_in_history_first(dav, method):
    for name in ("from/a", "from/sub/b", "to/a", "to/sub", "to/extra", "file", "other"):
        write(dav.folder, name, name)
    dav.move("from", "to", 412, method, Overwrite="F")
    dav.move("from", "to", 204, method)
    dav.move("file", "other", 204, method)

    assert dav.names("to/", "infinity") == ["a", "sub/", "sub/b"]
    assert dav.versions("other") == [b"other", b"file"]
    assert dav.versions("to/extra") == [b"to/extra", None]
    assert {b"to/a", b"from/a"} <= set(dav.versions("to/a"))
    assert (dav.folder / "from").exists() == (method == "COPY")


@pytest.mark.parametrize("method", ["MOVE", "COPY"])
def test_what_no_version_can_hold_is_not_replaced(dav, method):
    write(dav.folder, "from/a", "new")
    write(dav.folder, "to/a", "old")
    write(dav.folder, "to/only-copy", "precious")
    dav.store.set_policy(f"{dav.name}/to/only-copy", "off")
    before = contents(dav.folder)
    assert "no version holds it" in dav.move("from", "to", 409, method).text
    dav("DELETE", "to", 409)
    assert contents(dav.folder) == before


@pytest.mark.parametrize("method", ["MOVE", "COPY"])
def test_nothing_arrives_where_it_would_be_ignored(dav, method):
    write(dav.folder, "to/.gitignore", "*.log\n")
    write(dav.folder, "from/run.log")
    assert "would be ignored" in dav.move("from", "to/from", 409, method).text
    dav.move("from", "to/old~", 403, method)
    dav.move("from", "from/inner", 403, method)
    dav.move("from/run.log", "from", 403, method)
    assert os.listdir(dav.folder / "to") == [".gitignore"]


def test_a_move_lays_open_no_ignored_file(dav):
    write(dav.folder, "a/.gitignore", "keys\n")
    write(dav.folder, "a/sub/keys", "secret")
    dav.move("a/sub", "sub", 409)
    dav.copy("a/sub", "copied")
    dav.move("a", "b")
    assert os.listdir(dav.folder / "copied") == [] and dav.names("b/sub/") == []


def test_copying_from_the_past_restores_in_one_version(dav):
    write(dav.folder, "work/run.sh", "one", 0o755)
    write(dav.folder, "work/diary", "private", 0o600)
    (dav.folder / "work/link").symlink_to("diary")
    dav.store.snapshot()
    dav.set("work/diary", NOTE.format("then"))
    stamp, before = dav.stamp(), contents(dav.folder / "work")
    dav.put("work/run.sh", "two")
    dav.put("work/new", "later")
    dav("DELETE", "work/diary", 204)
    count = len(dav.store.log(dav.name))

    dav.copy(f"/dav/@{stamp}/{dav.name}/work", "work", 204)
    assert len(dav.store.log(dav.name)) == count + 1
    assert dav.versions("work/run.sh") == [b"one", b"two", b"one"]
    assert dav.properties("work/diary")["{urn:test}note"].text == "then"
    dav.copy("work", "twin")
    assert contents(dav.folder / "work") == contents(dav.folder / "twin") == before
    dav.copy(f"/dav/versions/{dav.name}/work/run.sh/", "all")
    assert sorted(file.read_text() for file in (dav.folder / "all").iterdir()) == ["one", "one", "two"]


@pytest.mark.parametrize("method", ["MOVE", "COPY"])
def test_a_private_file_stays_private_when_it_replaces_another(dav, method):
    write(dav.folder, "diary", "private", 0o600)
    write(dav.folder, "open", "public", 0o644)
    dav.move("diary", "open", 204, method)
    assert (dav.folder / "open").stat().st_mode & 0o777 == 0o600
    write(dav.folder, "closed/a").parent.chmod(0o700)
    write(dav.folder, "shared/a")
    dav.move("closed", "shared", 204, method)
    assert (dav.folder / "shared").stat().st_mode & 0o777 == 0o700


def test_a_hard_link_can_be_moved_onto_its_twin(dav):
    os.link(write(dav.folder, "a", "one"), dav.folder / "b")
    dav.move("a", "b", 204)
    assert dav.names() == ["b"] and dav.get("b").text == "one"


def test_under_manual_a_save_waits_for_a_snapshot(dav):
    dav.put("a.txt", "one")
    dav.store.set_policy(dav.name, "manual")
    dav.put("a.txt", "two")
    assert dav.versions("a.txt") == [b"one"]
    dav.move("a.txt", "b.txt")
    assert dav.versions("b.txt") == [b"one", b"two", b"two"]


def test_dead_properties_are_versioned_and_set_all_or_none(dav, http):
    dav.put("a.txt")
    dav.store.set_terms(f"{dav.name}/a.txt", {"title": "Mine"})
    value = '<note xmlns="urn:test" xml:lang="de"> a&#13;\n"\\u0041" <b x="&lt;">\U0001f600</b></note>'
    assert dav.set("a.txt", value) == dav.set("a.txt", value) == {"note": 200}
    stamp = dav.stamp()
    assert dav.set("a.txt", NOTE.format("other") + "<D:getetag>x</D:getetag>") == {"note": 424, "getetag": 403}
    assert dav.set("a.txt", NOTE.format("x" * 2**16)) == {"note": 507}
    dav.put("a.txt", "two")

    assert len(dav.versions("a.txt")) == 4 and '"Mine"' in http.triples("a.txt/fcr:metadata")
    http.get("a.txt/fcr:metadata", Accept="application/rdf+xml")
    http.patch("a.txt/fcr:metadata", 'INSERT DATA { <> <info:gitfedora/dav#property> "</D:prop><broken" }')
    for url in ("a.txt", f"/dav/@{stamp}/{dav.name}/a.txt"):
        note = dav.properties(url)["{urn:test}note"]
        assert (note.text, note[0].text, note[0].get("x")) == (' a\r\n"\\u0041" ', "\U0001f600", "<")
        assert list(note.attrib.values()) == ["de"]


@needs_root
def test_a_full_disk_says_so_and_loses_nothing(tmp_path):
    with small_disk(tmp_path, 24) as folder, Store.init(folder / "W") as store:
        with serving(store.root) as http:
            dav = Dav(http)
            dav.put("a.bin", "one")
            leave_free(folder, 2**20)
            dav.put("a.bin", bytes(2**21), 507)
            dav.put("a.bin", iter([bytes(2**21)]), 507)
            assert dav.get("a.bin").text == "one"
        assert history(store, "a.bin") == [b"one"]


@needs_root
def test_with_history_on_another_disk_everything_still_arrives(root, tmp_path):
    write(root, "diary", "private", 0o600)
    write(root, "open", "public")
    (root / "link").symlink_to("diary")
    with small_disk(tmp_path, 64) as other, Store.init(root, history=other / "history") as store:
        with serving(root) as http:
            dav = Dav(http)
            dav.copy("diary", "open", 204)
            dav.put("new~", "draft")
            dav.move("new~", "new")
            dav.move("link", "new", 204)
        assert history(store, "open") == [b"public", b"private"] and history(store, "new") == [b"draft", b"diary"]
    assert (root / "open").stat().st_mode & 0o777 == 0o600 and (root / "new").is_symlink()


@needs_root
def test_where_case_is_ignored_a_file_can_be_respelled(tmp_path):
    with disk(tmp_path, "exfat") as folder, Store.init(folder / "W") as store:
        with serving(store.root) as http:
            dav = Dav(http)
            dav.put("plan.txt", "one")
            held = dav.lock("plan.txt")
            dav.put("PLAN.TXT", "two", 423)
            dav.copy("plan.txt", "PLAN.txt", 403, If=held)
            dav.move("plan.txt", "Plan.txt", If=held)
            assert dav.names() == ["Plan.txt"]
        assert history(store, "Plan.txt") == [b"one", b"one"]
