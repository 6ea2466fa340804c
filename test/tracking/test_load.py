"""What the node says of its load."""

from dataclasses import replace

import pytest
from discs import RED, box_at
from stream import PARAMETERS

from contour_tracker.tracking.budget import Load
from contour_tracker.tracking.load import LoadMonitor


@pytest.fixture
def monitor(stream):
    stream.targets.scheduler.frame_budget = 0.08
    return LoadMonitor(stream.targets, stream.told.append, lambda text, _: stream.warned.append(text))


@pytest.mark.parametrize(("load", "cause"), [(Load(10, 40, 30, 1.0), "take turns"), (Load(2, 2, 0, 1.0), "500 ms")])
def test_an_overload_shows_at_once_and_is_logged_when_it_lasts_and_when_it_ends(
    stream, monitor, monkeypatch, load, cause
):
    loads = iter([load] * 5 + [Load(10, 40, 5, 1.0)] * 3)
    monkeypatch.setattr(stream.targets.scheduler, "collect_load", lambda: next(loads))
    assert (cause in monitor.check().warnings[0], stream.warned) == (True, [])
    assert [len(monitor.check().warnings) for _ in range(7)] == [1, 1, 1, 1, 0, 0, 0]
    assert ([cause in text for text in stream.warned], stream.told) == ([True], ["No longer overloaded"])


def test_a_change_of_segmenter_is_told_once_and_stays_in_the_report(stream, monitor):
    assert monitor.check().values["previous segmenter"] == "none"
    stream.targets.configure("fusion", replace(PARAMETERS, segmentation="mixture"))
    assert [monitor.check().values["previous segmenter"] for _ in range(2)] == ["learned"] * 2
    assert stream.told == ["The segmenter has changed from learned to mixture"]


def test_prompts_that_keep_waiting_are_a_warning(stream, monitor, gate):
    stream.show((RED, 30, 40))
    gate.clear()
    outcome = stream.request(box_at(30, 40))
    assert [monitor.check().warnings for _ in range(2)] == [[], ["1 prompt waiting"]]
    assert stream.warned == ["Targets are slow to start: 1 prompt waiting"]
    gate.set()
    stream.wait(outcome.done)
    report = monitor.check()
    assert (report.values["waiting prompts"], report.warnings) == (0, [])
