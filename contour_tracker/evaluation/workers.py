"""Runs jobs in several processes, and notices when one of them dies.

`multiprocessing.Pool` replaces a dead worker and waits for its job for ever. Python 3.10's `ProcessPoolExecutor` hangs
if one dies while a large job is being sent, and cannot stop a job that has begun.
"""

import multiprocessing
import signal
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from multiprocessing.connection import wait
from multiprocessing.process import BaseProcess
from typing import Any, TypeVar

from contour_tracker.errors import InputError

Job = TypeVar("Job")
Result = TypeVar("Result")


def in_processes(
    work: Callable[[Job], Result], jobs: Sequence[Job], processes: int, prepare: Callable[[], None]
) -> Iterator[Result]:
    """Each job's result as soon as it is ready. The workers call `prepare` first, and end when the iterator does."""
    workers: dict[Any, BaseProcess] = {}  # by our end of each one's pipe
    busy: set[Any] = set()
    waiting = iter(jobs)
    try:
        workers.update(_spawn(work, prepare) for _ in range(processes))
        for _ in jobs:
            for pipe, job in zip([pipe for pipe in workers if pipe not in busy], waiting, strict=False):
                with _watching(workers[pipe]):
                    pipe.send(job)
                busy.add(pipe)
            ready: list[Any] = wait(list(busy))
            busy.remove(pipe := ready[0])
            with _watching(workers[pipe]):
                result = pipe.recv()
            if isinstance(result, Exception):
                raise result
            yield result
    finally:
        for pipe, worker in workers.items():
            worker.terminate()
            worker.join()
            pipe.close()


def _spawn(work: Callable[[Any], Any], prepare: Callable[[], None]) -> tuple[Any, BaseProcess]:
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    worker = context.Process(target=_serve, args=(theirs, work, prepare), daemon=True)
    worker.start()
    theirs.close()  # so that the worker's death closes the pipe
    return ours, worker


def _serve(pipe: Any, work: Callable[[Any], Any], prepare: Callable[[], None]) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent ends us
    prepare()
    with suppress(EOFError, ConnectionError):  # or has ended itself
        while True:
            job = pipe.recv()
            try:
                result = work(job)
            except (InputError, OSError) as refusal:
                result = refusal
            pipe.send(result)


@contextmanager
def _watching(worker: BaseProcess) -> Iterator[None]:
    try:
        yield
    except (EOFError, OSError):
        worker.join(5)
        if (status := worker.exitcode or 0) == -signal.SIGKILL:
            raise InputError("a worker process was killed, as happens when memory runs out: use fewer --jobs") from None
        cause = f"of signal {-status}" if status < 0 else f"with exit status {status}"
        raise InputError(f"a worker process died {cause}: see any message above, or run with --jobs 1") from None
