import threading

import pytest

from contour_tracker import InputError
from contour_tracker.io.background import Background, read_ahead


def test_jobs_run_in_order_and_a_slow_thread_holds_the_caller_back():
    background, gate, done, given = Background(), threading.Event(), [], []

    def give():
        for number in range(20):
            background.run(lambda n=number: gate.wait(60) and done.append(n))
            given.append(number)
        background.close()

    (caller := threading.Thread(target=give)).start()
    caller.join(1)
    waiting = len(given)
    gate.set()
    caller.join()
    assert 1 <= waiting < 10
    assert done == list(range(20))


def test_the_last_jobs_error_is_raised_on_closing(tmp_path):
    background, gate = Background(), threading.Event()
    background.run(lambda: gate.wait(60) and (tmp_path / "no" / "file").touch())
    gate.set()
    with pytest.raises(FileNotFoundError):
        background.close()


def test_the_next_item_is_made_unasked_and_an_error_comes_in_its_turn():
    reached = threading.Event()

    def items():
        yield 0
        reached.set()
        raise InputError("damaged")

    ahead = read_ahead(items())
    assert next(ahead) == 0
    assert reached.wait(60)
    with pytest.raises(InputError, match="damaged"):
        next(ahead)
