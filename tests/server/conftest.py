import itertools

import pytest

from gitfedora import Store
from tests.support.http import Client, serving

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
