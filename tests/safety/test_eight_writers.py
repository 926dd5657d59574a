import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support.commands import mounted, run
from tests.support.folders import assert_healthy, history, write
from tests.support.http import serving
from tests.support.kinds import IS_LONG, WRITABLE

ROUNDS = 12 if IS_LONG else 4


def content(writer, round):
    return f"<{writer} {round}>".encode() * 2000


@pytest.mark.parametrize("kind", WRITABLE)
def test_eight_writers_beside_the_users_git_lose_and_tear_nothing(live, kind, tmp_path):
    finished = threading.Event()

    def collect_garbage():
        while not finished.is_set():
            script = "git gc -q" if kind == "own" else "git add -A; git commit -qm work; git gc -q"
            subprocess.run(["bash", "-c", script], cwd=live.root, capture_output=True)

    live.put("shared", b"first")
    with mounted(live.root, tmp_path / "M") as mount, serving(live.root) as http, ThreadPoolExecutor(9) as pool:
        ways = [
            lambda name, data, _: run("put", name, "-", cwd=live.root, stdin=data),
            lambda name, data, is_new: http.binary(name, data, 201 if is_new else 204),
            lambda name, data, _: write(mount / "current", name, data),
        ]

        def work(writer):
            for round in range(ROUNDS):
                ways[writer % 3](f"d/own-{writer}.txt", content(writer, round), round == 0)
                if writer % 3 == 1:
                    ways[1]("shared", content(writer, round), False)

        collector = pool.submit(collect_garbage)
        try:
            list(pool.map(work, range(8)))
        finally:
            finished.set()
        collector.result()
    for writer in range(8):
        assert history(live, f"d/own-{writer}.txt") == [content(writer, round) for round in range(ROUNDS)]
    assert sorted(history(live, "shared")[1:]) == sorted(content(w, r) for w in (1, 4, 7) for r in range(ROUNDS))
    live.snapshot()
    assert live.verify().problems == ()
    assert_healthy(live.root)
