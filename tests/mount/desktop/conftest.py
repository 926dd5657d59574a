import os

import pytest

from tests.support.commands import mounted
from tests.support.folders import write


@pytest.fixture
def home(tmp_path):
    """The environment of a user of this test's own, whose session has no systemd and a stand-in for xdg-open."""
    write(tmp_path, "bin/xdg-open", '#!/bin/sh\nls "$1" >> "$0.log"\nexec sleep 5\n', 0o755)
    write(tmp_path, "bin/notify-send", '#!/bin/sh\necho "$3" >> "$0.log"\n', 0o755)
    write(tmp_path, "bin/zenity", '#!/bin/sh\necho "$*" >> "$0.log"\nexit $ANSWER\n', 0o755)
    (tmp_path / "run").mkdir(0o700)
    return {
        "HOME": str(tmp_path / "my home"),
        "XDG_RUNTIME_DIR": str(tmp_path / "run"),
        "DBUS_SESSION_BUS_ADDRESS": f"unix:path={tmp_path}/run/none",
        "DISPLAY": "",
        "WAYLAND_DISPLAY": "",
        "PATH": f"{tmp_path}/bin:{os.environ['PATH']}",
    }


@pytest.fixture
def edited(live, tmp_path):
    """A mount of a store whose three files have all changed since the label `old`."""
    for text, label in (("one", "old"), ("two", None)):
        for name in ("d/a", "d/b", "c", f"d/made-with-{text}"):
            write(live.root, name, text)
        live.snapshot(label=label)
    with mounted(live.root, tmp_path / "M", "--read-only") as mount:
        yield mount
