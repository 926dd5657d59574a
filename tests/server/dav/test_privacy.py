"""Users and ACLs on the drive. The property test uses the random worlds of `test_nothing_given_away`."""

import re
from contextlib import closing
from itertools import count

import pytest

from tests.server.test_nothing_given_away import RUNS, Visitor, World, facts_beyond, may
from tests.support.dav import LOCK, D, Dav, new_token
from tests.support.folders import write
from tests.support.http import Client, grant

ANN, BO, ALL = 'acl:agent "ann"', 'acl:agent "bo"', "acl:Read, acl:Write"
DEEP, ONE = {"Depth": "infinity"}, {"Depth": "1"}
NOTE = '<propertyupdate xmlns="DAV:"><set><prop><note xmlns="urn:test">{}</note></prop></set></propertyupdate>'
# The fields are those of that test's routes. {target} is a new name, or that of something else.
READS = [
    *[("PROPFIND", f"/dav/{view}/{{path}}", DEEP) for view in ("current", "versions", "@{stamp}", "labels/{label}")],
    *[("GET", f"/dav/{view}/{{path}}", {}) for view in ("current", "deleted", "@{stamp}", "@{label}", "@now")],
    ("PROPFIND", "/dav/versions/{folder}/@states/{stamp}", DEEP),
    ("GET", "/dav/current/{path}~", {}),
]
LISTINGS = [
    *[("PROPFIND", f"/dav/{view}/{{top}}", DEEP) for view in ("current", "versions", "deleted", "@now")],
    ("PROPFIND", "/dav/labels/", ONE),
    ("GET", "/dav/current/{top}/.env", {}),
]
TO_TARGET = {"Destination": "/dav/current/{target}"}
CHANGES = [
    ("PUT", "/dav/current/{path}", {}, "changed"),
    ("DELETE", "/dav/current/{path}", {}),
    ("MKCOL", "/dav/current/{target}", {}),
    ("PROPPATCH", "/dav/current/{path}", {}, NOTE.format("changed")),
    ("MOVE", "/dav/current/{path}", TO_TARGET),
    ("MOVE", "/dav/current/{path}", {"Destination": "/dav/current/{folder}/aside~"}),
    ("MOVE", "/dav/current/{folder}/aside~", TO_TARGET),
    ("DELETE", "/dav/current/{folder}/aside~", {}),
    ("COPY", "/dav/current/{path}", TO_TARGET),
    ("COPY", "/dav/@{stamp}/{path}", TO_TARGET),
    ("COPY", "/dav/versions/{path}", TO_TARGET),
    ("PUT", "/dav/current/{folder}/.gitignore", {}, "!.env\n"),
    ("MOVE", "/dav/current/{top}/.gitignore", TO_TARGET),
]


class Crawler(Visitor):
    def check(self, asked, answer):
        super().check(asked, answer)
        self.answer = answer

    def crawl(self):
        """Every listing, and every file that one leads to."""
        for route in LISTINGS:
            self.ask(route, {"top": self.world.top.path})
            for href in set(re.findall(r"<D:href>(/dav/[^<]*[^/])</D:href>", self.answer)):
                self.connection.request("GET", href, headers=self.headers)
                self.check("a link", self.connection.getresponse().read().decode())

    def try_names(self, share):
        for fields in map(self.world.fields, self.world.paths):
            for route in READS:
                if self.world.random.random() < share:
                    self.ask(route, fields)


@pytest.mark.parametrize("seed", range(101, 100 + RUNS))
def test_a_random_store_keeps_its_secrets_and_its_files(team, drives, seed):
    user, other = [("ann", "bo"), ("bo", "ann")][seed % 2]
    world = World(team, seed, user)
    locks = {}
    for node in world.random.sample(world.nodes, 2):  # A lock's owner is as private as what it locks.
        mark, url = world.mark(), f"/dav/current/{node.path}"
        world.places[mark].append(node.chain)
        locks[url] = drives.admin.lock(url, owner=mark, Depth="0")
    with closing(Crawler(world, None)) as stranger:
        stranger.crawl()
        stranger.try_names(0.15)
    with closing(Crawler(world, user)) as visitor:
        visitor.crawl()
        visitor.try_names(0.5)
        assert visitor.seen and visitor.secrets
        for node in () if world.is_move_pending else world.nodes:
            status = visitor.ask(("HEAD", "/dav/current/{path}", {}), {"path": node.path})
            assert status == (200 if may(user, "Read", node.chain) else 403)

        for url, held in locks.items():
            drives.admin.unlock(url, held)
        # Something that the user may change but not hand on, which they then try to bring into the open.
        world.create(True, world.top)
        entrusted, file = world.nodes[-2:]
        entrusted.acl = {user: "Read Write"}
        grant(team.admin, entrusted.name, (f'acl:agent "{user}"', ALL, True))
        before, fresh = facts_beyond(world, user), count()
        for route in (route for route in CHANGES if route[0] in ("COPY", "MOVE")):
            visitor.ask(route, world.fields(file.path) | {"target": f"{team.name}/new{next(fresh)}"})
        # Mostly at what the user may change, since that is the way to the rest.
        nodes = [*world.nodes, *[node for node in world.nodes if may(user, "Write", node.chain)] * 2]
        folders = [world.top, *(node for node in nodes if node.is_folder)]
        for route in world.random.sample(CHANGES * 3, 3 * len(CHANGES)):
            path, replaced, folder = (world.random.choice(among).path for among in (nodes, nodes, folders))
            target = world.random.choice([f"{folder}/new{next(fresh)}", f"{team.name}/new{next(fresh)}", replaced])
            visitor.ask(route, world.fields(path) | {"target": target})
        for node in world.nodes:
            locking = ("LOCK", "/dav/current/{path}", {"Depth": "0"}, LOCK.format(scope="shared", owner="me"))
            assert may(user, "Write", node.chain) or visitor.ask(locking, {"path": node.path}) == 403
        assert facts_beyond(world, user) == before
        # The names that this test itself has used are no longer secret.
        names = {path.rpartition("/")[2] for path in world.paths}
        visitor.secrets -= names
        visitor.crawl()
    for onlooker in (None, other):  # Only Control lets a user show others what they could not see.
        with closing(Crawler(world, onlooker)) as later:
            owned = {mark for mark, chains in world.places.items() if any(may(user, "Control", it) for it in chains)}
            later.secrets -= names | owned
            later.crawl()


def test_a_stranger_is_asked_to_sign_in_except_for_options(team, drives):
    drives.ann.put("a.txt")
    for url in (
        "/",
        "/dav/",
        "",
        "a.txt",
        "._a.txt",
        "none",
        "/dav/versions/",
        "/dav/@now/",
        "/dav/@none",
        "/dav/history/",
    ):
        assert "Basic" in drives.anyone("PROPFIND", url, 401, Depth="0").headers["WWW-Authenticate"]
        drives.anyone("OPTIONS", url, 200)
    for url in ("a.txt", "a.txt~", "/dav/@now/a.txt"):
        for method in ("PUT", "DELETE", "MKCOL", "LOCK", "PROPPATCH"):
            drives.anyone(method, url, 401)
        drives.anyone.copy(url, "b.txt", 401)
    grant(team.admin, "", ("acl:agentClass foaf:Agent", "acl:Read", True))
    assert drives.anyone.names() == drives.anyone.names(f"/dav/@now/{team.name}/") == ["a.txt"]


def test_a_read_only_token_only_reads(team, drives):
    drives.ann.put("a.txt")
    reader = Dav(Client(team.ann.base, ("ann", new_token(team, "ann", is_read_only=True))))
    assert reader("OPTIONS", "", 200).headers["DAV"] == "1" and reader.names() == ["a.txt"]
    reader.put("a.txt", status=403)
    reader.lock("a.txt", 403)


def test_an_acl_follows_a_move_and_keeps_the_past_private(team, drives):
    drives.ann.put("diary", "dear diary")
    stamp = team.store.version(".").stamp
    team.store.label(f"{team.name}/diary", "confession")
    grant(team.admin, "diary", (ANN, ALL, False))
    drives.ann.move("diary", "notes")
    drives.bo("GET", "notes", 403)
    drives.bo("GET", f"/dav/@{stamp}/{team.name}/diary", 404)
    drives.bo.copy(f"/dav/@{stamp}/{team.name}/diary", "mine", 404)
    for url in ("/dav/@confession", "/dav/labels/confession", f"/dav/versions/{team.name}/notes"):
        drives.ann("PROPFIND", url, 207, Depth="0")
        drives.bo("PROPFIND", url, 404, Depth="0")
    assert drives.bo.names() == drives.bo.names(f"/dav/versions/{team.name}/") == []


def test_only_control_brings_a_private_file_into_the_open(team, drives):
    write(team.folder, "private/a.txt", "secret")
    write(team.folder, "open.txt", "known")
    team.store.snapshot()
    grant(team.admin, "private", (ANN, ALL, True))
    for target in ("a.txt", "open.txt"):
        drives.ann.move("private/a.txt", target, 403)
        drives.ann.copy("private/a.txt", target, 403)
        drives.ann.copy(f"/dav/@now/{team.name}/private/a.txt", target, 403)
    drives.ann.move("private/a.txt", "private/a.txt~")
    drives.ann.move("private/a.txt~", "a.txt", 403)
    drives.ann.move("private/a.txt~", "private/b.txt")
    drives.admin.copy("private/b.txt", "b.txt")


def test_a_temporary_copy_is_as_private_as_its_origin(team, drives):
    write(team.folder, "sub/diary", "secret", 0o600)
    team.store.snapshot()
    grant(team.admin, "sub/diary", (ANN, ALL, False))
    drives.ann.copy("sub/diary", "sub/live~")
    drives.ann.copy(f"/dav/@now/{team.name}/sub/diary", "sub/past~")
    drives.admin.move("sub", "moved")
    drives.ann.move("moved/past~", "past~")
    for name in ("moved/live~", "past~"):
        drives.ann.move(name, "open", 403)
    drives.ann.move("past~", "moved/diary", 204)
    assert (team.folder / "moved/diary").stat().st_mode & 0o777 == 0o600
    drives.ann.put("moved/live~", "her own words")
    drives.ann.move("moved/live~", "open")


def test_a_move_changes_no_policy_and_no_ignore_rule_without_control(team, drives):
    write(team.folder, ".gitignore", ".env\n")
    write(team.folder, "unversioned/a.txt")
    team.store.set_policy(f"{team.name}/unversioned", "off")
    grant(team.admin, "", (ANN, ALL, True))
    drives.ann.move("unversioned", "versioned", 403)
    drives.ann.put("rules~", "!.env\n")
    drives.ann.move("rules~", ".gitignore", 403)
    drives.ann.move(".gitignore", "rules~", 403)
    drives.ann.move(".gitignore", "rules", 403)


def test_a_copy_of_a_folder_leaves_out_what_the_user_may_not_read(team, drives):
    for name in ("shared/open", "shared/private"):
        write(team.folder, name, name)
    grant(team.admin, "shared/private", (ANN, ALL, False))
    held = drives.ann.lock("shared/private")
    drives.bo.copy("shared", "mine")
    assert [file.name for file in (team.folder / "mine").iterdir()] == ["open"]
    assert "private" not in drives.bo("DELETE", "shared", 403).text
    drives.bo.lock("shared", 403)
    etag = drives.ann.get("shared/private").headers["ETag"]
    drives.bo.put("probe", status=412, If=f"<{drives.bo.base}shared/private> ([{etag}])")
    drives.ann.unlock("shared/private", held)


def test_temporary_files_are_each_users_own(team, drives):
    drives.ann.put("plan.txt", "one")
    drives.ann.move("plan.txt", "plan.txt~")
    drives.ann.put(".DS_Store", "Ann's", If=drives.ann.lock(".DS_Store"))
    assert drives.bo.names() == ["plan.txt"]
    drives.bo.put(".DS_Store", "Bo's", 201)
    assert drives.bo.properties(".DS_Store")["lockdiscovery"].find(f"{D}activelock") is None
    assert drives.ann.get(".DS_Store").text == "Ann's"
    grant(team.admin, "", (ANN, ALL, True), (BO, "acl:Read", True))
    drives.bo.put("._plan.txt", status=403)


def test_another_users_empty_version_stays(team, drives):
    drives.ann.put("a.txt", "")
    drives.bo.put("a.txt", "one", If=drives.bo.lock("a.txt"))
    assert [version.author for version in team.store.log(f"{team.name}/a.txt")] == ["bo <>", "ann <>"]


def test_a_user_who_may_read_only_one_folder_can_still_connect(team, drives):
    drives.admin.put("a.txt")
    grant(team.admin, "", (ANN, ALL, True))
    top = Client(team.admin.origin + "/rest/", team.admin.auth)
    grant(top, "", (BO, ALL, True))
    try:
        team.store.label(".", "board meeting")
        assert drives.ann.names("/dav/") == ["current/", "deleted/", "labels/", "versions/"]
        assert f"{team.name}/" in drives.ann.names("/dav/current/")
        assert drives.ann.get(f"/dav/@now/{team.name}/a.txt").text == "one"
        today = f"{team.store.version('.').datetime:%Y-%m/%d %A}"
        drives.bo("PROPFIND", f"/dav/days/{today}/", 207, Depth="0")
        drives.ann("PROPFIND", f"/dav/days/{today}/{team.name}/", 404, Depth="0")
        drives.ann("GET", f"/dav/@board meeting/{team.name}/a.txt", 404)
    finally:
        top("DELETE", "fcr:acl", 204)
