import multiprocessing
import os
import signal
import subprocess
import sys
import time

import pytest

from contour_tracker import InputError
from contour_tracker.evaluation.workers import in_processes


def test_results_keep_their_order_and_closing_ends_the_workers():
    commands = ["sleep 0.5; echo first", "echo second", "exec sleep 3"]
    results = in_processes(subprocess.getoutput, commands, 2, time.time)
    assert [next(results), next(results)] == ["first", "second"]
    results.close()
    assert not multiprocessing.active_children()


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
