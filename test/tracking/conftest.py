import threading

import pytest
from stream import Stream

from contour_tracker.tracking.entry import Start


@pytest.fixture
def stream():
    stream = Stream(detection_timeout=1.0)
    yield stream
    stream.targets.close()


@pytest.fixture
def gate(monkeypatch):
    """While it is clear, no prompt can be segmented. With `only_detector`, that holds for a detector's alone."""
    gate, prepare = threading.Event(), Start.prepare

    def gated(start, *arguments):
        segment = prepare(start, *arguments)
        return segment if gate.only_detector and not start.from_detector else lambda: gate.wait(60) and segment()

    monkeypatch.setattr(Start, "prepare", gated)
    gate.only_detector = False
    gate.set()
    yield gate
    gate.set()
