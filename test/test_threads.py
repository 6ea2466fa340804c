import threading
from concurrent.futures import ThreadPoolExecutor, wait

from contour_tracker.threads import give_way, giving_way


def job(clear, patience):
    with giving_way(clear, patience):
        for _ in range(10_000):
            give_way()


def test_a_job_waits_until_the_way_is_clear_and_no_other_thread_does():
    clear = threading.Event()
    with ThreadPoolExecutor(1) as pool:
        waiting = pool.submit(job, clear, 60)
        assert wait([waiting], 0.1).not_done
        give_way()
        assert not waiting.done()
        clear.set()
        waiting.result(30)


def test_patience_is_for_the_whole_job_so_a_busy_camera_cannot_starve_it():
    with ThreadPoolExecutor(1) as pool:
        assert wait([pool.submit(job, threading.Event(), 0.05)], 30).done
