from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gitfedora import InvalidInput, NotFound
from gitfedora.server import headers
from gitfedora.server.addresses import parse_address

PIECES = [
    '"',
    "<",
    ">",
    ";",
    ",",
    "=",
    " ",
    "\\",
    "/",
    "*",
    "-",
    "q",
    "rel",
    "0",
    "1",
    ".",
    "bytes=",
    "W/",
    "sha",
    "\xe9",
    "filename*",
]
garbage = st.lists(st.sampled_from(PIECES), max_size=12).map("".join)


@given(garbage)
def test_any_header_is_parsed_or_clearly_refused(text):
    for parse in (
        headers.parse_links,
        headers.weighted,
        headers.parse_prefer,
        headers.parse_etags,
        headers.parse_digests,
    ):
        with suppress(InvalidInput):
            assert isinstance(parse(text), list | dict)
    assert "\n" not in (headers.parse_file_name(text) or "")
    assert set(headers.parse_range(text, 5) or ()) <= set(range(5))


@given(
    st.lists(
        st.sampled_from(["/", ".", "..", "%2e", "%2f", "%00", ".git", "fedora", "a", "fcr:versions", "%"]), max_size=6
    )
)
def test_no_address_names_a_path_outside_the_users_files(pieces):
    with suppress(InvalidInput, NotFound):
        names = parse_address("".join(pieces).encode()).path.split(b"/")
        assert not {b"..", b".git"} & set(names)
        assert names[0] != b".gitfedora"


def test_links_keep_commas_and_semicolons_that_are_quoted():
    first, second = headers.parse_links('<urn:a,b>; rel="type x"; title="a;b, <c>" , <urn:d>;rel=type')
    assert (first.target, first.relations, first.parameters["title"]) == ("urn:a,b", ["type", "x"], "a;b, <c>")
    assert second == ("urn:d", {"rel": "type"})


@pytest.mark.parametrize(
    ("accept", "chosen"),
    [
        ("", "a/x"),
        ("*/*", "a/x"),
        ("b/y, */*", "b/y"),
        ("a/x;q=0.2, b/*;q=0.5", "b/y"),
        ("a/x;q=0, */*", "b/y"),
        ("c/z", None),
    ],
)
def test_accept(accept, chosen):
    assert headers.choose_type(accept, ["a/x", "b/y"]) == chosen
