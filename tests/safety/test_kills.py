"""`kill -9` at random moments. Every acknowledged version must read back, with no repair and no unlocking."""

import os
import random
import signal
import subprocess
import sys
import time
from contextlib import suppress

from gitfedora import Store
from tests.support.commands import run, running
from tests.support.folders import assert_healthy, history, wait_until, write

KILLS = int(os.environ.get("KILLS", "15"))
WORKER = """
import random, sys
from gitfedora import Store
store, noise = Store(sys.argv[1]), random.Random(sys.argv[2])
store.put("a", b"ready")
print(flush=True)
while True:
    text, path, dice = str(noise.random()), noise.choice(["a", "d/b"]), noise.random()
    if dice < 0.7:
        at = f"2001-01-01T{noise.randrange(24):02}:{noise.randrange(60):02}:{noise.uniform(0, 59):06.3f}Z"
        print(path, store.put(path, text.encode(), at if dice < 0.2 else None).stamp, text, flush=True)
    elif dice < 0.8:
        store.put("junk", text.encode())
        store.forget("junk", all=True, force=True)
    elif dice < 0.85:
        store.compact()
    else:
        store.restore(".", noise.choice(store.log(limit=5)).stamp)
        store.snapshot()
"""


def assert_whole(root):
    with Store(root) as store:
        assert store.verify().problems == ()
        store.snapshot()
    assert_healthy(root)


def test_killing_a_writer(live):
    noise, acknowledged = random.Random(6), []
    for number in range(KILLS):
        command = [sys.executable, "-c", WORKER, live.root, str(number)]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, start_new_session=True) as worker:
            worker.stdout.readline()
            time.sleep(noise.uniform(0, 0.3))
            os.killpg(worker.pid, signal.SIGKILL)
            acknowledged += [line.split() for line in worker.stdout if line.endswith("\n")]
        assert worker.returncode == -signal.SIGKILL
    assert acknowledged
    assert [live.read(path, stamp).decode() for path, stamp, _ in acknowledged] == [item[2] for item in acknowledged]
    assert_whole(live.root)


def test_killing_a_mount_and_its_recorder(live, tmp_path):
    noise, mount, saved = random.Random(7), tmp_path / "M", []
    try:
        for _ in range(KILLS // 3):
            with running("mount", "--foreground", live.root, mount) as process:
                recorder = wait_until(lambda: live.status().watcher_pid)
                for _ in range(noise.randrange(1, 30)):
                    saved.append(b"%d" % len(saved))
                    write(mount / "current", "a", saved[-1])
                time.sleep(noise.uniform(0, 0.3))
                for pid in (process.pid, recorder):
                    with suppress(ProcessLookupError):
                        os.kill(pid, signal.SIGKILL)
    finally:
        run("unmount", mount)
    assert_whole(live.root)
    assert history(live, "a") == saved
