import threading

import pytest
from stream import Stream

from contour_tracker.tracking.workers import Workers


@pytest.fixture
def stream():
    stream = Stream(detection_timeout=1.0)
    yield stream
    stream.targets.close()


@pytest.fixture
def gate(monkeypatch):
    """While it is clear, no prompt can be segmented. With `only_detector`, that holds for a detector's alone."""
    gate, submit = threading.Event(), Workers.submit

    def gated(workers, job, for_detector=False):
        is_free = gate.only_detector and not for_detector
        return submit(workers, job if is_free else lambda: gate.wait(60) and job(), for_detector)

    monkeypatch.setattr(Workers, "submit", gated)
    gate.only_detector = False
    gate.set()
    yield gate
    gate.set()
