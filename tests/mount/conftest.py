import pytest

from gitfedora.worktree.kinds import state_dir_of
from tests.support.commands import mounted


@pytest.fixture
def mount(live, tmp_path):
    """`live`, mounted with its watcher."""
    with mounted(live.root, tmp_path / "M") as mountpoint:
        yield mountpoint
    assert "Traceback" not in (state_dir_of(live.root) / "mount.log").read_text()


@pytest.fixture
def current(mount):
    return mount / "current"
