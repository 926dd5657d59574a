from types import SimpleNamespace

import pytest

from tests.support.dav import Dav
from tests.support.folders import history


@pytest.fixture
def dav(http):
    """As `http`, on the drive. `dav.versions(name)` gives a file's history."""
    own = Dav(http)
    own.store, own.name, own.folder = http.store, http.name, http.folder
    own.versions = lambda name: history(http.store, f"{http.name}/{name}")
    own.stamp = lambda: http.store.version(".").stamp
    return own


@pytest.fixture
def drives(team):
    """The clients of `team`, on the drive."""
    return SimpleNamespace(**{who: Dav(getattr(team, who)) for who in ("anyone", "admin", "ann", "bo")})
