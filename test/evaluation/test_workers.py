import multiprocessing
import os
import signal
import sys
import time

import pytest

from contour_tracker import InputError
from contour_tracker.evaluation.workers import in_processes
from contour_tracker.io.box_lines import read_text


def test_results_come_as_they_are_ready_and_closing_ends_the_workers():
    results = in_processes(time.sleep, [600, 0, 0], 2, time.time)
    assert [next(results), next(results)] == [None, None]
    results.close()
    assert not multiprocessing.active_children()


def test_a_workers_refusal_reaches_the_caller(tmp_path):
    with pytest.raises(InputError, match="cannot read"):
        list(in_processes(read_text, [tmp_path / "missing"], 1, time.time))


@pytest.mark.parametrize(
    ("work", "job", "prepare", "cause"),
    [
        (os._exit, 3, time.time, "died with exit status 3"),
        (signal.raise_signal, signal.SIGKILL, time.time, "was killed"),
        (len, bytes(5_000_000), sys.exit, "died with exit status 0"),
    ],
    ids=["in a job", "killed", "before it reads a large job"],
)
def test_a_worker_that_dies_ends_the_run(work, job, prepare, cause):
    with pytest.raises(InputError, match=cause):
        list(in_processes(work, [job] * 3, 2, prepare))
    assert not multiprocessing.active_children()
