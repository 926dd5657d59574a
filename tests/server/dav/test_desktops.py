"""The sequences that Finder, Explorer and editors are documented to send. None of those programs is run here."""

import json
import os

import pytest

from tests.support.folders import write

WINDOWS = (
    '<Z:Win32CreationTime xmlns:Z="urn:schemas-microsoft-com:">Wed, 01 Jan 2020 00:00:00 GMT</Z:Win32CreationTime>'
    '<Z:Win32LastAccessTime xmlns:Z="urn:schemas-microsoft-com:">Fri, 01 Jan 2021 00:00:00 GMT</Z:Win32LastAccessTime>'
    '<Z:Win32LastModifiedTime xmlns:Z="urn:schemas-microsoft-com:">Sun, 09 Sep 2001 01:46:40 GMT'
    "</Z:Win32LastModifiedTime>"
    '<Z:Win32FileAttributes xmlns:Z="urn:schemas-microsoft-com:">00000020</Z:Win32FileAttributes>'
)
SAFE = "plan.txt.sb-515b24a2-00Ug5l"
# Each step is a method, a name, and a body or a destination.
SAVES = {
    "an ordinary name": [("PUT", "sedX81a", "two"), ("MOVE", "sedX81a", "plan.txt")],
    "GNOME": [("PUT", ".goutputstream-A1B2C3", "two"), ("MOVE", ".goutputstream-A1B2C3", "plan.txt")],
    "Vim": [
        ("PUT", "4913", ""),
        ("DELETE", "4913", None),
        ("MOVE", "plan.txt", "plan.txt~"),
        ("PUT", "plan.txt", "two"),
        ("DELETE", "plan.txt~", None),
    ],
    "Word": [
        ("PUT", "~$plan.txt", "Ann"),
        ("PUT", "~WRD0000.tmp", "two"),
        ("MOVE", "plan.txt", "~WRL0001.tmp"),
        ("MOVE", "~WRD0000.tmp", "plan.txt"),
        ("DELETE", "~WRL0001.tmp", None),
        ("DELETE", "~$plan.txt", None),
    ],
    "macOS": [
        ("MKCOL", SAFE, None),
        ("PUT", f"{SAFE}/plan.txt", "two"),
        ("MOVE", "plan.txt", f"{SAFE}/backup"),
        ("MOVE", f"{SAFE}/plan.txt", "plan.txt"),
        ("DELETE", SAFE, None),
    ],
}


def test_finder_connects_and_copies_a_file_in_as_one_version(dav):
    assert dav("OPTIONS", "/dav/", 200).headers["DAV"] == "1, 2"
    quota = dav.properties("/dav/", "<quota-available-bytes/><quota-used-bytes/><quota/><quotaused/>")
    free, used, blocks = (int(quota[name].text) for name in ("quota-available-bytes", "quota-used-bytes", "quota"))
    assert free > 0 and free + used == pytest.approx(blocks * 512, rel=0.01)
    assert "quota-used-bytes" not in dav.properties("/dav/")
    for probe in ("._.", ".hidden", ".Spotlight-V100", ".metadata_never_index", "current/._x", "current/.DS_Store"):
        dav("PROPFIND", f"/dav/{probe}", 404, Depth="0")

    for name, content in (("._photo.jpg", b"fork"), ("photo.jpg", b"pixels"), (".DS_Store", b"icons")):
        dav.put(name, b"", 201)
        dav.unlock(name, dav.lock(name, 200, Depth="0", Timeout="Second-600"))
        held = dav.lock(name, 200, Depth="0", Timeout="Second-600")
        dav.put(name, iter([content[:2], content[2:]]), 204, If=held, X_Expected_Entity_Length=str(len(content)))
        dav.unlock(name, held)
        assert dav.get(name).content == content

    assert dav.versions("photo.jpg") == [b"pixels"]
    assert dav.names() == [".DS_Store", "._photo.jpg", "photo.jpg"]
    assert os.listdir(dav.folder) == dav.names(f"/dav/@now/{dav.name}/") == ["photo.jpg"]


def test_finder_finds_a_name_whose_accents_it_takes_apart(dav):
    finder = {"User_Agent": "WebDAVFS/3.0.0 (03008000) Darwin/23.0.0 (arm64)"}
    whole, apart = "caf\u00e9", "cafe%CC%81"
    write(dav.folder, f"{whole}/{whole}.txt", "one")
    write(dav.folder, "the\u0301", "written apart")
    dav.store.snapshot()
    held = dav.lock(f"{apart}/{apart}.txt", 200, **finder)
    dav.put(f"{whole}/{whole}.txt", status=423)
    dav.put(f"{apart}/{apart}.txt", "two", 204, If=held, **finder)
    dav.put(f"{apart}/ne%CC%81", "new", 201, **finder)
    assert sorted(os.listdir(dav.folder / whole)) == [f"{whole}.txt", "n\u00e9"]
    assert dav.get("the%CC%81", **finder).text == "written apart"
    dav("GET", f"{apart}/{apart}.txt", 404)

    dav.unlock(f"{whole}/{whole}.txt", held)
    dav("DELETE", f"{apart}/ne%CC%81", 204, **finder)
    for view, name, content in (("current", f"{apart}.txt", "two"), ("deleted", "ne%CC%81", "new")):
        folder = f"/dav/{view}/{dav.name}/{apart}/"
        assert dav("PROPFIND", folder, 207, Depth="1", **finder).text.count(f"<D:href>{folder}") == 2
        assert dav.get(folder + name, **finder).text == content


def test_a_body_that_a_proxy_dropped_empties_no_file(dav):
    dav.put("a.txt", "one")
    dav.put("a.txt", b"", 400, X_Expected_Entity_Length="3")
    dav.put("a.txt", iter([b"tw"]), 400, X_Expected_Entity_Length="3")
    dav.put("a.txt", "two", 400, X_Expected_Entity_Length="three")
    assert dav.versions("a.txt") == [b"one"]


def test_explorer_connects_and_copies_a_file_in_as_one_version(dav):
    for url in ("/", "/dav", "/dav/current"):
        offered = dav("OPTIONS", url, 200, Translate="f").headers
        assert (offered["DAV"], offered["MS-Author-Via"]) == ("1, 2", "DAV") and "LOCK" in offered["Allow"]
        assert len(dav.properties(url)["resourcetype"]) == 1
    assert dav.names("/") == ["dav/"]

    dav("PROPFIND", "report.doc", 404, Depth="0")
    dav.put("report.doc", b"", 201)
    held = dav.lock("report.doc", 200, Timeout="Second-3600")
    assert list(dav.set("report.doc", WINDOWS, If=held).values()) == [200] * 4
    dav("HEAD", "report.doc", 200)
    dav.put("report.doc", b"words", 204, If=held)
    dav.set("report.doc", WINDOWS, If=held)
    dav("UNLOCK", "report.doc", 204, Lock_Token=held.strip("(<>)"))

    dav.store.snapshot()
    assert dav.versions("report.doc") == [b"words"]
    assert (dav.folder / "report.doc").stat().st_mtime == 10**9


def test_an_empty_version_that_means_something_stays(dav):
    dav.put("labelled", "")
    dav.store.label(f"{dav.name}/labelled", "blank")
    dav.put("emptied", "one")
    dav.put("emptied", "")
    dav.store.put(f"{dav.name}/old", b"", at="2020-01-01")
    for name in ("labelled", "emptied", "old"):
        dav.put(name, "two", If=dav.lock(name))
        assert dav.versions(name)[-2:] == [b"", b"two"]


@pytest.mark.parametrize("program", SAVES)
def test_a_save_by_temporary_name_is_the_next_version(dav, program):
    write(dav.folder, "plan.txt", "one", 0o750)
    dav.store.set_terms(f"{dav.name}/plan.txt", {"title": "Plan"})
    for method, name, argument in SAVES[program]:
        if method == "MOVE":
            dav.move(name, argument, (201, 204), Overwrite="T" if argument in dav.names() else "F")
            dav("GET", name, 404)
        else:
            dav(method, name, (201, 204), argument)

    assert dav.versions("plan.txt") == [b"one", b"two"]
    assert dav.names() == os.listdir(dav.folder) == ["plan.txt"]
    assert (dav.folder / "plan.txt").stat().st_mode & 0o777 == 0o750
    assert "Plan" in dav.get(f"/rest/{dav.name}/plan.txt/fcr:metadata").text


def test_a_save_that_keeps_a_backup_continues_the_history(dav):
    dav.put("plan.txt", "one")
    dav.move("plan.txt", "plan.bak")
    dav.put("plan.txt", "two")
    assert dav.versions("plan.txt") == [b"one", None, b"two"]


def test_a_package_is_saved_as_a_whole(dav):
    write(dav.folder, "plan.rtfd/text", "one")
    write(dav.folder, "plan.rtfd/dropped", "picture")
    for folder in (SAFE, f"{SAFE}/plan.rtfd"):
        dav("MKCOL", folder, 201)
    dav.put(f"{SAFE}/plan.rtfd/text", "two")
    dav.put(f"{SAFE}/plan.rtfd/._text", "fork")
    dav.move("plan.rtfd", f"{SAFE}/old")
    dav.move(f"{SAFE}/plan.rtfd", "plan.rtfd", Overwrite="F")
    dav("DELETE", SAFE, 204)
    assert dav.versions("plan.rtfd/text") == [b"one", b"two"]
    assert dav.names(depth="infinity") == ["plan.rtfd/", "plan.rtfd/._text", "plan.rtfd/text"]


def test_a_file_under_a_temporary_name_can_return_go_on_or_be_deleted(dav):
    dav.put("a", "one")
    dav.move("a", "a~")
    assert dav.names() == ["a~"] and os.listdir(dav.folder) == ["a"]
    dav.move("a~", "a")
    assert dav.versions("a") == [b"one"]
    for source, target in (("a", "a~"), ("a~", "b~"), ("b~", "b")):
        dav.move(source, target)
    assert dav.store.version(f"{dav.name}/b").renamed_from == f"{dav.name}/a"
    dav.move("b", "b~")
    dav("DELETE", "b~", 204)
    assert dav.versions("b")[-1] is None and dav.names() == os.listdir(dav.folder) == []


def test_a_file_that_was_set_aside_shows_again_if_it_changes_or_time_passes(dav):
    for name in ("changed", "forgotten"):
        dav.put(name, "one")
        dav.move(name, f"{name}~")
    write(dav.folder, "changed", "by somebody else")
    dav("DELETE", "changed~", 204)
    assert dav.names() == ["changed", "forgotten~"]

    (note,) = dav.store.root.glob(".git/gitfedora/dav/temporary/*/aside.json")
    note.write_text(json.dumps({path: [*facts[:2], 0] for path, facts in json.loads(note.read_text()).items()}))
    dav("DELETE", "forgotten~", 204)
    assert dav.names() == ["changed", "forgotten"]


def test_temporary_files_go_with_their_folder(dav):
    dav("MKCOL", "a", 201)
    dav.put("a/.DS_Store")
    dav.move("a", "b")
    assert dav.names("b/") == [".DS_Store"]
    dav("DELETE", "b", 204)
    dav("MKCOL", "b", 201)
    assert dav.names("b/") == []


@pytest.mark.parametrize("name", ["4913", "old~", ".Trash-1000", "._folder"])
def test_no_folder_of_a_users_passes_for_temporary(dav, name):
    dav("MKCOL", name, 403)


def test_erasing_a_secret_takes_the_temporary_copies_too(dav):
    dav.put("keys~", "the password")
    dav.store.erase()
    assert dav.names() == [] and not list(dav.store.root.glob(".git/**/keys~"))
