"""Targets that start, and are corrected, off the caller's thread."""

import gc
import threading
import time
import weakref

import numpy as np
import pytest
from discs import BLUE, GREEN, RED, box_at, discs
from stream import TICK, at
from support import disc

from contour_tracker import Box, InputError
from contour_tracker.models.model import open_model
from contour_tracker.trackers import method_class
from contour_tracker.tracking import starting
from contour_tracker.tracking.clicking import correction_at, start_at
from contour_tracker.tracking.prompts import Clicks, Point, Polygon
from contour_tracker.tracking.requests import Request
from contour_tracker.tracking.roster import MAX_TARGETS

PAIR = (RED, 60, 60), (BLUE, 86, 60)  # which touch
RED_MASK = disc((120, 240), (60, 60), 14)


def test_a_target_that_starts_meanwhile_catches_up(stream, gate):
    stream.show((RED, 30, 40))
    gate.clear()
    outcome = stream.request(box_at(30, 40))
    assert [stream.show((RED, x, 40)) for x in range(34, 70, 4)] == [{}] * 9
    gate.set()
    stream.settle()
    assert at(stream.targets.snapshot().targets[0].estimate, 66, 40)
    assert at(stream.show((RED, 70, 40))[outcome.result()], 70, 40)


def test_a_slow_tracker_catches_up_in_few_steps(stream, monkeypatch):
    steps, step = [], starting.step
    monkeypatch.setattr(starting, "step", lambda *a: steps.append(a[1]) or step(*a))
    monkeypatch.setattr(time, "thread_time", lambda: 0.06 * len(steps))
    stream.show((RED, 30, 40), times=31)
    stream.request(box_at(30, 40), stamp_ns=stream.stamp - 30 * TICK)
    stream.settle()
    assert (len(steps), steps[-1].clock) == (5, stream.targets.newest.clock)


def test_a_start_that_takes_long_holds_no_more_frames_than_the_history_may(stream, gate):
    stream.targets.history.megabytes = 3.5 * discs().nbytes / 1e6
    stream.show((RED, 30, 40))
    gate.clear()
    outcome, images = stream.request(box_at(30, 40)), []
    for _ in range(20):
        stream.show((RED, 30, 40))
        images.append(weakref.ref(stream.targets.newest.image))
    gc.collect()
    assert sum(image() is not None for image in images) == 3
    gate.set()
    stream.settle()
    assert at(stream.show((RED, 30, 40))[outcome.result()], 30, 40)


def test_a_removed_target_is_freed_without_the_garbage_collector(stream, recogniser):
    """A running node seldom makes a full collection, so whatever is in a cycle stays for hours."""
    stream.targets.configure("fusion", stream.targets.setup.parameters, open_model(recogniser))
    stream.show(*PAIR)
    gc.disable()
    try:
        stream.request(box_at(60, 60), "red")
        stream.detect((box_at(86, 60),))
        stream.show(*PAIR, times=3)
        stream.request(RED_MASK, "red", corrects=True)
        stream.settle()
        assert all(at(estimate, x, 60) for estimate, x in zip(stream.show(*PAIR).values(), (60, 86), strict=True))
        for name in list(stream.targets.tracks):
            track = stream.targets.tracks[name]
            parts = [weakref.ref(part) for part in (track, track.pipeline.method, track.appearance.recogniser)]
            del track
            stream.targets.remove(name)
            stream.show(*PAIR)
            assert [part() for part in parts] == [None] * 3
    finally:
        gc.enable()


def test_no_prompt_is_segmented_on_the_callers_thread_and_a_first_target_is_in_its_own_frames_answer(
    stream, monkeypatch
):
    threads, build = set(), starting.prompted_track
    monkeypatch.setattr(starting, "prompted_track", lambda *a: threads.add(threading.current_thread()) or build(*a))
    stream.targets.add(box_at(30, 40), "early")
    assert at(stream.show((RED, 30, 40))["early"], 30, 40)
    stream.targets.remove()
    stream.targets.add(Point(30, 40), "late")
    assert stream.targets.incomplete
    stream.settle()
    assert at(stream.show((RED, 30, 40))["late"], 30, 40)
    assert threads
    assert threading.current_thread() not in threads


def test_what_happens_to_the_set_while_a_target_starts_holds_for_it_too(stream, gate):
    stream.targets.add(box_at(30, 40), "kept")
    stream.show((RED, 30, 40), (GREEN, 150, 60))
    gate.clear()
    outdone, last = (stream.request(box, "twice") for box in (box_at(30, 40), box_at(150, 60)))
    gate.set()
    stream.targets._starter._jobs[False].result()
    gate.clear()
    stream.targets.collect()  # the worker now has the last request, with the old settings
    stream.targets.configure("bayes", method_class("bayes").Parameters())
    gate.set()
    stream.settle()
    assert "afresh" in str(outdone.exception())
    assert at(stream.show((RED, 30, 40), (GREEN, 150, 60))[last.result()], 150, 60)
    assert [type(track.pipeline.method).__name__ for track in stream.targets.tracks.values()] == ["Bayes"] * 2

    gate.clear()
    removed = stream.request(box_at(30, 40), "kept")
    waiting = [stream.request(box_at(30, 40)) for _ in range(MAX_TARGETS - 1)]
    with pytest.raises(InputError, match="limit"):
        waiting[-1].result(0)
    stream.targets.remove()
    gate.set()
    assert "was removed" in str(removed.exception(0))
    assert stream.show((RED, 30, 40)) == {}


@pytest.mark.parametrize("ticks", [0, 1])
def test_a_target_runs_on_in_its_place_until_its_restart_has_succeeded(stream, gate, monkeypatch, ticks):
    things = (RED, 30, 40), (GREEN, 150, 60), (BLUE, 90, 80)
    for name, box in (("cup", box_at(30, 40)), ("other", box_at(150, 60))):
        stream.targets.add(box, name)
    stream.show(*things)
    refused = stream.request(Box(900, 900, 9, 9), "cup", stream.stamp + ticks * TICK)
    assert all(words in str(refused.exception(0)) for words in ("outside", "cup goes on as it was"))

    with monkeypatch.context() as patch:
        patch.setattr(starting, "prompted_track", lambda *_: 1 / 0)
        failed = stream.request(box_at(90, 80), "cup", stream.stamp + ticks * TICK)
        if ticks:
            gate.clear()
            stream.show(*things)
            gate.set()
        stream.settle()
    report = stream.targets.snapshot().problems[0] if ticks else str(failed.exception())
    assert all(words in report for words in ("ZeroDivisionError", "cup goes on as it was"))

    gate.clear()
    stream.request(box_at(90, 80), "cup", stream.stamp + ticks * TICK)
    meanwhile = stream.show(*things, times=2)
    assert list(meanwhile) == ["cup", "other"]
    assert at(meanwhile["cup"], 30, 40)
    gate.set()
    stream.settle()
    after = stream.show(*things)
    assert list(after) == ["cup", "other"]
    assert at(after["cup"], 90, 80)


def test_a_prompt_that_waits_for_its_frame_holds_up_no_other_target(stream, gate):
    stream.targets.add(box_at(30, 40), "first")
    assert list(stream.show((RED, 30, 40))) == ["first"]
    gate.clear()
    assert stream.request(box_at(150, 60), "early", stream.stamp + TICK).result(0) == "early"
    assert list(stream.show((RED, 30, 40), (GREEN, 150, 60), times=2)) == ["first"]
    gate.set()
    stream.settle()
    assert at(stream.show((RED, 30, 40), (GREEN, 150, 60))["early"], 150, 60)


def test_a_parameters_target_holds_up_no_other_and_its_predecessor_runs_on_meanwhile(stream, gate):
    things, targets = [(RED, 30, 40), (GREEN, 150, 60), (BLUE, 90, 80)], stream.targets
    (first,) = targets.substitute([], [(box_at(30, 40), 7)])
    targets.add(box_at(150, 60), "other")
    stream.show(*things)
    for prompts, cause in (([box_at(90, 80), Box(900, 900, 9, 9)], "outside"), ([Point(1, 1)] * MAX_TARGETS, "limit")):
        with pytest.raises(InputError, match=cause):
            targets.check(prompts, [first])
    gate.clear()
    assert targets.substitute([first], [(box_at(90, 80), None)]) == [first]
    meanwhile = stream.show((RED, 34, 40), (GREEN, 154, 60), (BLUE, 94, 80))
    assert at(meanwhile[first], 34, 40)
    assert at(meanwhile["other"], 154, 60)
    gate.set()
    stream.settle()
    assert at(stream.show((RED, 38, 40), (GREEN, 158, 60), (BLUE, 98, 80))[first], 98, 80)
    assert [(target.id, target.label) for target in targets.snapshot().targets] == [(first, 7), ("other", 8)]


def test_corrections_of_one_frame_share_it_and_each_builds_on_the_one_before(stream, monkeypatch):
    stream.targets.add(RED_MASK, "pair")
    stream.show(*PAIR)
    calls, start = [], starting.prompted_track
    monkeypatch.setattr(starting, "prompted_track", lambda *a: calls.append(a) or start(*a))
    stamp = stream.stamp
    stream.show(*PAIR, times=2)
    blue = disc((120, 240), (86, 60), 14)
    for mask in (RED_MASK | blue, blue):
        last = stream.request(mask, "pair", stamp, corrects=True)
    stream.settle()
    assert calls[0][1].frame is calls[1][1].frame
    assert [corrected.mark.estimate.mask[60, 86] for *_, corrected in calls] == [False, True]
    mask = stream.show(*PAIR)[last.result()].mask
    assert (mask[60, 60], mask[60, 86]) == (False, True)


def test_a_lost_target_is_found_again_by_a_click_on_it_and_not_by_one_off_it(stream):
    stream.targets.add(RED_MASK, "cup")
    stream.show(*PAIR)
    stream.show(times=12)
    stream.show((GREEN, 180, 40))
    refused, found = (stream.request(c, "cup", corrects=True) for c in (Clicks([], [(9, 9)]), Clicks([(180, 40)])))
    stream.settle()
    assert "give a point on the object" in str(refused.exception())
    assert at(stream.targets.snapshot().targets[0].estimate, 180, 40)
    assert found.result() == "cup"
    assert "no target 'mug'" in str(stream.request(Clicks([(9, 9)]), "mug", corrects=True).exception(0))


def click(stream, meaning, point, frame=None):
    request = meaning(stream.targets, Point(*point), frame or stream.targets.newest)
    stream.targets.request(request)
    return request


def test_a_click_means_what_the_masks_on_its_own_frame_make_it(stream, gate):
    stream.show(*PAIR)
    assert "no target is in view" in str(click(stream, correction_at, (60, 60)).outcome.exception(0))
    stream.targets.add(RED_MASK, "red")
    stream.targets.add(disc((120, 240), (200, 30), 14), "green")
    stream.settle()
    stream.show(*PAIR, (GREEN, 200, 30))
    old = stream.targets.newest
    for y in range(56, 24, -4):
        stream.show((RED, 60, y), (GREEN, 200, 30))
    assert "it is on red" in str(click(stream, start_at, (60, 66), old).outcome.exception(0))
    assert "finite" in str(click(stream, start_at, (np.nan, 1), old).outcome.exception(0))
    for point, name, include in (((60, 66), "red", 0), ((86, 60), "red", 1), ((170, 40), "green", 1)):
        request = correction_at(stream.targets, Point(*point), old)
        request.interpret(request)
        assert (request.name, len(request.prompt.include), len(request.prompt.exclude)) == (name, include, 1 - include)


def test_a_click_waits_for_the_one_before_it_and_none_outlives_a_removal_of_all_or_goes_in_silence(stream, gate):
    stream.show(*PAIR, (GREEN, 200, 30))
    first, again = (click(stream, start_at, (200, 30)) for _ in range(2))
    stream.settle()
    assert f"it is on {first.outcome.result()}" in str(again.outcome.exception())
    gate.clear()
    waiting = [click(stream, start_at, (60, 60)) for _ in range(300)]
    stream.targets.remove()
    gate.set()
    causes = [str(request.outcome.exception(0)) for request in waiting]
    assert "was removed" in causes[0]
    assert "are waiting already" in causes[-1]
    stream.targets._starter._jobs[False].result()
    assert stream.show(*PAIR, times=2) == {}


def test_prompts_on_one_frame_catch_up_together(stream, gate, monkeypatch):
    things, counts, step = [(RED, 30, 40), (GREEN, 150, 60), (BLUE, 90, 80)], [], starting.step
    monkeypatch.setattr(starting, "step", lambda tracks, *a: counts.append(len(tracks)) or step(tracks, *a))
    stream.show(*things, times=2)
    requests = [Request(box_at(*thing[1:]), stamp_ns=stream.stamp - TICK) for thing in things]
    stream.targets.request(*requests)
    stream.settle()
    assert counts == [3]
    assert list(stream.show(*things)) == [request.outcome.result() for request in requests]


def test_a_track_that_is_finished_during_a_step_is_not_published_on_the_frame_that_it_missed(stream, gate, monkeypatch):
    stream.targets.add(box_at(40, 40), "cup")
    stream.show((RED, 40, 40))
    gate.clear()
    stream.request(box_at(40, 40), "cup", corrects=True)
    append = stream.targets.history.append

    def finishing_first(*arguments):
        gate.set()
        stream.targets._starter._jobs[False].result()
        return append(*arguments)

    monkeypatch.setattr(stream.targets.history, "append", finishing_first)
    assert at(stream.show((RED, 48, 40))["cup"], 48, 40)


def test_a_correcting_click_ends_a_detectors_correction_and_does_not_outlive_its_target(stream, gate):
    stream.targets.add(RED_MASK, "red")
    stream.targets.add(box_at(200, 30), "green")
    stream.show(*PAIR, (GREEN, 200, 30))
    gate.clear()
    detectors = stream.request(box_at(60, 60), "red", corrects=True, from_detector=True)
    first, late = (click(stream, correction_at, point) for point in ((86, 60), (220, 30)))
    assert detectors.cancelled()
    stream.targets.remove("green")
    gate.set()
    stream.settle()
    assert (first.outcome.result(), str(late.outcome.exception())) == ("red", "green was removed in the meantime")


def test_an_id_is_free_again_when_its_last_request_has_failed(stream):
    stream.show()
    stream.request(box_at(30, 40), "cup", stream.stamp + TICK)
    failed = stream.request(Polygon(np.array([(5, 5), (5, 5), (5, 5)])), "cup")
    stream.settle()
    assert (bool(failed.exception()), stream.targets.states()) == (True, {})
