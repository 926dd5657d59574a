import itertools
from types import SimpleNamespace

import pytest

from gitfedora import Store
from tests.support.http import PASSWORD, Client, add_users, serving

_names = itertools.count()


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """One store and server for a module's tests."""
    with Store.init(tmp_path_factory.mktemp("site") / "W") as store, serving(store.root) as client:
        yield store, client
        assert store.verify().problems == ()


@pytest.fixture
def http(site):
    """A client whose paths are relative to a folder of this test's own. `http.store` and `http.folder` name it."""
    store, client = site
    name = f"t{next(_names)}"
    client("PUT", name, 201)
    own = Client(f"{client.base}{name}/")
    own.origin, own.store, own.name, own.folder = client.origin, store, name, store.root / name
    return own


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    """A store, and its server's clients: an anonymous one, an admin, Ann and Bo."""
    root, names = tmp_path_factory.mktemp("guarded") / "W", ("admin", "ann", "bo")
    with Store.init(root) as store:
        add_users(root, *names)
        with serving(root) as anyone:
            yield store, anyone, *(Client(anyone.base, (name, PASSWORD.encode())) for name in names)


@pytest.fixture
def team(guarded):
    """As `guarded`, with paths relative to a folder of this test's own."""
    store, *clients = guarded
    name = f"t{next(_names)}"
    clients[1]("PUT", name, 201)
    own = SimpleNamespace(store=store, name=name, folder=store.root / name)
    for who, client in zip(("anyone", "admin", "ann", "bo"), clients, strict=True):
        vars(own)[who] = Client(f"{client.base}{name}/", client.auth)
        vars(own)[who].origin = client.origin
    yield own
    store.snapshot()
