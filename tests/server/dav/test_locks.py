"""What litmus leaves out: users, restarts, time, and locks further down."""

import time

import pytest

from gitfedora.base.errors import InvalidInput
from gitfedora.server.dav.conditions import parse_if
from tests.support.dav import D, Dav
from tests.support.folders import write
from tests.support.http import serving


def test_a_lock_inside_a_folder_keeps_the_folder_in_place(dav):
    write(dav.folder, "sub/a.txt")
    write(dav.folder, "other/b.txt")
    held = dav.lock("sub/a.txt")
    assert f"/dav/current/{dav.name}/sub/a.txt" in dav("DELETE", "sub", 423).text
    dav.move("sub", "moved", 423)
    dav.move("other", "sub", 423)
    dav.copy("other", "sub", 423)
    dav.lock("sub", 423)
    dav.lock("sub", Depth="0")
    dav.put("sub/new.txt", status=423)
    dav.put("sub/a.txt", If=held)


def test_a_lock_ends_with_its_file_and_outlasts_a_save_by_move(dav):
    held = dav.lock("a.txt", 201)
    dav.put("new", "two")
    dav.move("new", "a.txt", 204, If=f"<{dav.base}a.txt> {held}")
    dav.put("a.txt", status=423)
    dav.move("a.txt", "b.txt", If=held)
    dav.put("a.txt")
    dav.put("b.txt")


def test_a_lock_runs_out(dav):
    dav.put("a.txt")
    held = dav.lock("a.txt", Timeout="Infinite, Second-4100000000")
    assert 3500 < int(dav.properties("a.txt")["lockdiscovery"].findtext(f".//{D}timeout")[7:]) <= 3600
    dav("LOCK", "a.txt", 200, If=held, Timeout="Second-1")
    time.sleep(1.05)
    dav.put("a.txt", status=412, If=held)
    dav("LOCK", "a.txt", 412, If=held)
    dav.unlock("a.txt", held, 409)
    dav.put("a.txt")


def test_a_lock_outlasts_a_restart_and_binds_only_the_drive(live):
    with serving(live.root) as http:
        held = Dav(http).lock("a.txt")
    with serving(live.root) as http:
        Dav(http).put("a.txt", status=423)
        Dav(http).put("a.txt", If=held)
        http.binary("a.txt", "through the API", 204)


def test_a_token_serves_only_its_user(drives):
    held = drives.ann.lock("a.txt", owner="Ann's laptop")
    seen = drives.bo.properties("a.txt")["lockdiscovery"]
    assert seen.findtext(f".//{D}owner") == "Ann's laptop" and seen.find(f".//{D}locktoken") is None
    drives.bo.put("a.txt", status=423, If=held)
    drives.bo("LOCK", "a.txt", 412, If=held)
    drives.bo.unlock("a.txt", held, 403)
    token = drives.admin.properties("a.txt")["lockdiscovery"].findtext(f".//{D}locktoken/{D}href")
    drives.admin.unlock("a.txt", token)
    drives.bo.put("a.txt")


def test_each_holder_of_a_shared_lock_may_write(drives):
    held = {client: client.lock("a.txt", scope="shared") for client in (drives.ann, drives.bo)}
    for client, token in held.items():
        client.put("a.txt", If=token)
    drives.admin.put("a.txt", status=423)
    drives.admin.lock("a.txt", 423)


def test_the_if_header_keeps_each_list_with_its_url():
    assert parse_if('(<a> ["x]"]) </b> (Not <c>) ( not [W/"y"] )') == [
        (None, [(False, "a", ""), (False, "", "x]")]),
        ("/b", [(True, "c", "")]),
        ("/b", [(True, "", "y")]),
    ]


@pytest.mark.parametrize("header", ["<a>", "()", "(<a>", "(a)", "(<a>) b", "(<a>)" * 101, "(" + " " * 60_000])
def test_a_malformed_if_header_is_refused(header):
    with pytest.raises(InvalidInput):
        parse_if(header)
