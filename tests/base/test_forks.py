"""Forks only save time: the caller learns exactly what they have done."""

import os
import signal
import subprocess
import sys
from contextlib import closing

import pytest

from gitfedora.base import forks
from gitfedora.base.locks import Lock
from tests.support.folders import wait_until


@pytest.fixture
def forking(monkeypatch):
    monkeypatch.setattr(forks, "is_possible", lambda: True)
    monkeypatch.setattr(forks, "spare_cores", lambda: 2)


@pytest.mark.parametrize("count", [0, 1, 2047, 2048, 5001])
def test_each_task_is_taken_once(tmp_path, forking, count):
    with (
        (tmp_path / "log").open("ab", buffering=0) as log,
        closing(forks.Tasks(count, lambda n: bool(log.write(b"%d\n" % n)) and n % 3 > 0)) as tasks,
    ):
        tasks.take_part()
    assert sorted(map(int, (tmp_path / "log").read_bytes().split())) == list(range(count))
    assert [tasks.is_done(n) for n in range(count)] == [n % 3 > 0 for n in range(count)]


@pytest.mark.parametrize("end", [lambda: 1 / 0, lambda: os.kill(os.getpid(), signal.SIGKILL)])
def test_the_task_at_which_a_fork_ends_is_not_done(tmp_path, forking, end):
    us = os.getpid()

    def work(number):
        if os.getpid() != us:
            (tmp_path / str(number)).touch()
            end()
        return True

    with closing(forks.Tasks(10, work)) as tasks:
        wait_until(lambda: len(os.listdir(tmp_path)) == 2)
        tasks.take_part()
    assert [n for n in range(10) if not tasks.is_done(n)] == [0, 1]


@pytest.mark.parametrize("only_reads", [True, False])
def test_only_a_fork_that_writes_holds_the_locks(tmp_path, forking, only_reads):
    lock = Lock.WRITE.take(tmp_path)

    def hang(number):
        (tmp_path / f"hangs-{number}").touch()
        signal.pause()

    with closing(forks.Tasks(2, hang, only_reads=only_reads)):
        wait_until(lambda: len(list(tmp_path.glob("hangs-*"))) == 2)
        os.close(lock.fd)  # As if we had been killed.
        assert Lock.WRITE.is_taken(tmp_path) != only_reads
        os.dup2(os.open(os.devnull, os.O_RDONLY), lock.fd)
        lock.release()


def test_neither_a_users_program_nor_one_with_threads_is_forked():
    program = """
import signal, threading
from gitfedora.base import forks
print(forks.is_possible())
forks.allow()
print(forks.is_possible())
signal.signal(signal.SIGCHLD, signal.SIG_IGN)
print(forks.is_possible())
signal.signal(signal.SIGCHLD, signal.SIG_DFL)
threading.Thread(target=threading.Event().wait, daemon=True).start()
print(forks.is_possible())"""
    assert subprocess.check_output([sys.executable, "-c", program]).split() == b"False True False False".split()
