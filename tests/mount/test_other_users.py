"""`--allow-other`, mounted by root."""

import os
import subprocess
import tempfile
from pathlib import Path

import pytest

from tests.support.as_nobody import NOBODY
from tests.support.commands import mounted
from tests.support.folders import wait_for, write

pytestmark = pytest.mark.skipif(os.geteuid() != 0 and not os.environ.get("CI"), reason="acts as another user")


@pytest.fixture
def point():
    with tempfile.TemporaryDirectory() as folder:
        os.chmod(folder, 0o755)
        yield Path(folder, "M")


def as_nobody(script, point):
    done = subprocess.run(
        ["sh", "-ec", script, "sh", point],
        user=NOBODY,
        group=NOBODY,
        extra_groups=[],
        cwd="/",
        capture_output=True,
        text=True,
    )
    return done.stdout + done.stderr


def test_by_default_nobody_else_can_enter(live, point):
    live.put("public", b"hello")
    with mounted(live.root, point):
        assert "Permission denied" in as_nobody("cat $1/current/public", point)


def test_others_get_what_permission_bits_allow_in_current_and_nothing_of_the_past(live, point):
    write(live.root, "public", "hello")
    write(live.root, "private", "secret", 0o600)
    (live.root / "shared").mkdir()
    (live.root / "shared").chmod(0o1777)
    live.snapshot(label="all")
    with mounted(live.root, point, "--allow-other"):
        assert [(point / view / "public").read_text() for view in ("@now", "labels/all")] == ["hello"] * 2
        assert as_nobody("cat $1/current/public", point) == "hello"
        for forbidden in ("cat $1/current/private", "touch $1/current/new", "cat $1/@now/public", "ls $1/history",
                          "ls $1/versions/public", "cat $1/labels/all/public", "rm -f $1/current/public"):  # fmt: skip
            assert "Permission denied" in as_nobody(forbidden, point)
        assert as_nobody("cd $1/current/shared; mkdir d; ln -s a link; printf mine > a; chmod 4755 a", point) == ""
        assert {(file.lstat().st_uid, file.lstat().st_gid) for file in (live.root / "shared").iterdir()} == {
            (NOBODY,) * 2
        }
        wait_for(live, "shared/a", b"mine")
