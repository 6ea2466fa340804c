"""How much of the data a benchmark runs on, and on how many processes."""

import multiprocessing
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple, TypeVar

import numpy as np
from tqdm import tqdm

from tools.bench.contenders import Entry

T = TypeVar("T")


class Plan(NamedTuple):
    frames: int | None = None  # the most of each sequence
    jobs: int = 1
    per_sequence: bool = False

    def map(self, job: Callable[[str], T], names: Sequence[str]) -> list[T]:
        """The job's result for each sequence."""

        def watched(results: Iterable[T]) -> list[T]:
            return list(tqdm(results, total=len(names), unit="sequence", disable=None, leave=False))

        if self.jobs == 1:
            return watched(map(job, names))
        with multiprocessing.get_context("spawn").Pool(self.jobs) as pool:
            return watched(pool.imap(job, names))

    def unit(self, entries: Sequence[Entry], seconds: Iterable[float]) -> float:
        """CSRT's time. It is NaN if CSRT did not run, or if several processes slowed each other."""
        times = [time for entry, time in zip(entries, seconds, strict=True) if entry.tracker == "CSRT"]
        return times[0] if times and self.jobs == 1 else np.nan
