import os
import tempfile
import time
from datetime import UTC

import pytest
from hypothesis import HealthCheck, settings

# Before libgit2 loads: the developer's own git settings must not reach the tests.
_HOME = tempfile.TemporaryDirectory(prefix="gitfedora-home-")
for _name in [name for name in os.environ if name.startswith(("GIT_", "XDG_", "NO_COLOR"))]:
    del os.environ[_name]
os.environ.update(
    HOME=_HOME.name,
    # No test may reach the developer's own desktop or journal.
    DBUS_SESSION_BUS_ADDRESS=f"unix:path={_HOME.name}/no-bus",
    GITFEDORA_SYSLOG=f"{_HOME.name}/no-log",
    TZ="UTC",
    GIT_CONFIG_NOSYSTEM="1",
    GIT_AUTHOR_NAME="Tester",
    GIT_AUTHOR_EMAIL="tester@example.org",
    GIT_COMMITTER_NAME="Tester",
    GIT_COMMITTER_EMAIL="tester@example.org",
)
time.tzset()
os.umask(0o022)

settings.register_profile(
    "quick", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.register_profile("long", parent=settings.get_profile("quick"), derandomize=False, max_examples=2000)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "quick"))
pytest.register_assert_rewrite("tests.support")


@pytest.fixture
def clock():
    from tests.support.folders import Clock

    return Clock()


@pytest.fixture
def root(tmp_path):
    folder = tmp_path / "W"
    folder.mkdir()
    return folder


@pytest.fixture
def kind():
    """Of `store` and `live`. A test that is parametrised by `kind` gets those."""
    return "own"


@pytest.fixture
def store(root, kind, clock):
    """An empty store on a clock that moves only when told to."""
    from tests.support.folders import AUTHOR
    from tests.support.kinds import make_store

    with make_store(root, kind, author=AUTHOR, clock=clock, zone=UTC) as opened:
        yield opened


@pytest.fixture
def live(root, kind):
    """An empty store on the real clock, for use beside other processes."""
    from tests.support.kinds import make_store

    with make_store(root, kind) as opened:
        yield opened
