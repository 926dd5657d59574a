"""Dating lines to the saves that wrote them."""

import docx
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gitfedora import Damaged, InvalidInput
from gitfedora.documents.line_origins import LineOrigins
from tests.support.commands import run, run_json, shell
from tests.support.folders import loose_object, save

LONG = "a line that nobody would type twice by chance"


def dates(store, path="a", *arguments, **options):
    return [(line.text, line.stamp) for line in store.blame(path, *arguments, **options)]


def test_each_line_has_the_save_that_wrote_it_through_a_rename(store, clock):
    first = save(store, clock, "a", "one\ntwo\nthree\n")
    second = save(store, clock, "a", "zero\none\n2\nthree\nfour")
    shell("mv a b", store.root)
    store.snapshot()
    third = save(store, clock, "b", "zero\none\nthree\nfour\nfive\n")
    assert dates(store, "b") == [("zero", second), ("one", first), ("three", first), ("four", second), ("five", third)]
    assert dates(store, "b", first) == [("one", first), ("two", first), ("three", first)]
    assert [(line.line, line.path) for line in store.blame("b", lines=(4, 9))] == [(4, "a"), (5, "b")]


@pytest.mark.parametrize("accident", ["oops\n", "", b"\0\xff scrambled", None])
def test_lines_keep_their_dates_through_an_accident(store, clock, accident):
    first = save(store, clock, "a", "x\n\n}\n")
    second = save(store, clock, "a", "x\n\ny\n}\n")
    if accident is None:
        (store.root / "a").unlink()
        store.snapshot()
    else:
        save(store, clock, "a", accident)
    third = save(store, clock, "a", "x\n\ny\n}\nand more\n")
    assert [stamp for _, stamp in dates(store)] == [first, first, second, first, third]


@pytest.mark.parametrize(("end", "encoding"), [("\r", "utf-8"), ("\n", "latin-1"), ("\r\n", "utf-8-sig")])
def test_converting_a_file_changes_no_line(store, clock, end, encoding):
    first = save(store, clock, "a", "café\nthé\n")
    second = save(store, clock, "a", f"café{end}thé{end}lait{end}".encode(encoding))
    assert dates(store) == [("café", first), ("thé", first), ("lait", second)]


@pytest.mark.parametrize("kind", ["beside"])
def test_lines_keep_their_dates_through_a_stash_and_other_work(store, clock):
    first = save(store, clock, "a", "".join(f"{number}\n" for number in range(9)))
    shell("git add a; git commit -qm one", store.root)
    stamps = []
    for script in ("echo new >> a", "git stash -q", "sed -i 1s/0/top/ a; git commit -qam top", "git stash pop -q"):
        shell(script, store.root)
        clock.advance()
        stamps.append(store.snapshot().version.stamp)
    assert [stamp for _, stamp in dates(store)] == [stamps[2], *[first] * 8, stamps[0]]


def test_a_moved_line_keeps_its_date_and_a_common_one_typed_again_does_not(store, clock):
    first = save(store, clock, "a", f"top\n{LONG}\nreturn\nb\nc\nd\nend\n")
    second = save(store, clock, "a", f"top\nb\nc\n{LONG}\nd\nend\n")
    third = save(store, clock, "a", f"top\nb\nc\n{LONG}\nd\nreturn\nend\n")
    assert second not in dict(dates(store)).values()
    assert (dict(dates(store))[LONG], dict(dates(store))["return"]) == (first, third)


def test_line_ends_and_encodings_change_no_line(store, clock):
    first = save(store, clock, "a", "café\ntwo")
    for data in ("\ufeffcafé\r\ntwo\r\n".encode(), "café\r\ntwo\r\n".encode("utf-16")):
        save(store, clock, "a", data)
        assert dates(store) == [("café", first), ("two", first)]


def test_a_document_is_dated_by_its_text(store, clock):
    document = docx.Document()
    stamps = {}
    for text in ("Dear Sir", "The roof leaks."):
        document.add_paragraph(text)
        document.save(store.root / "letter.docx")
        clock.advance()
        stamps[text] = store.snapshot().version.stamp
    assert dict(dates(store, "letter.docx")) == stamps


def test_a_forgotten_save_passes_its_lines_to_the_next(store, clock):
    stamps = [save(store, clock, "a", text) for text in ("1\n", "1\n2\n", "1\n2\n3\n")]
    store.forget("a", stamps[1], force=True)
    assert [stamp for _, stamp in dates(store)] == [stamps[0], stamps[2], stamps[2]]


def test_the_command_prints_rows_and_refuses_what_has_no_lines(store, clock):
    stamp = save(store, clock, "d/a", "one\n\x1b[2Jtwo\nthree\n")
    store.put("binary", b"\0\1\2" * 9)
    store.put("empty", b"")
    assert run("blame", "a", "-L", "2,+1", cwd=store.root / "d").out.split() == [
        *(stamp, "2026-03-02", "10:00:00", "UTC", "Tester", "2"),
        "\\x1b[2Jtwo",
    ]
    assert [line["line"] for line in run_json("blame", "d/a", "-L", "2", cwd=store.root)] == [2, 3]
    assert run_json("blame", "empty", cwd=store.root) == []
    for words, cause in (("binary", "binary"), ("d", "folder"), ("d/a -L 4,5", "no line 4"), ("d/a -L x", "range")):
        assert cause in run("blame", *words.split(), cwd=store.root, code=2).err
    with pytest.raises(InvalidInput):
        store.blame("d/a", lines=(3, 2))


@given(st.lists(st.lists(st.sampled_from([b"", b"a", b"b", b"ab", b"ba", b"aa"]), max_size=7), min_size=1, max_size=6))
def test_every_line_is_dated_to_a_version_that_had_it(versions):
    followed = LineOrigins()
    for number, lines in enumerate(versions):
        before = followed.origins.copy()
        followed.advance(b"".join(line + b"\n" for line in lines), number)
        assert all(line in versions[origin] for line, origin in zip(lines, followed.origins, strict=True))
        if number and lines[: len(before)] == versions[number - 1]:
            assert followed.origins[: len(before)] == before


def test_a_long_history_is_read_ahead_and_damage_in_it_is_an_error(store, clock):
    stamps = [save(store, clock, "a", "".join(f"{line}\n" for line in range(count))) for count in range(1, 26)]
    assert [stamp for _, stamp in dates(store)] == stamps
    loose_object(store.root, f"memento/{stamps[22]}:a").unlink()
    with pytest.raises(Damaged):
        store.blame("a")
