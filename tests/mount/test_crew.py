import queue
import threading

from gitfedora_mount.fuse.crew import Crew


def test_a_request_that_steps_aside_delays_no_other_and_threads_are_used_again():
    crew, requests, answers = Crew(), queue.SimpleQueue(), queue.SimpleQueue()

    def serve(is_leading):
        while is_leading():
            if (request := requests.get()) is None:
                return False
            with crew.turn:
                if request != "quick":
                    with crew.aside():
                        request.wait()
                answers.put((request, threading.get_ident(), crew.turn.locked()))
        return True

    crew.start(serve)
    threads = set()
    for _ in range(30):
        slow = threading.Event()
        requests.put(slow)
        requests.put("quick")
        assert answers.get(timeout=20)[0] == "quick"
        slow.set()
        request, thread, has_turn = answers.get(timeout=20)
        assert (request, has_turn) == (slow, True)
        threads.add(thread)
    requests.put(None)
    assert len(threads) < 15
