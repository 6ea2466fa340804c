"""The slow work of a request: its prompt is segmented on its own frame, and the new track catches up with the newest.

A worker may do all of it, since nobody else knows of the new track until it is handed over.
"""

import time
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Future
from typing import NamedTuple

from contour_tracker.geometry.box import Box
from contour_tracker.geometry.region import Region
from contour_tracker.measurement.frame import Frame
from contour_tracker.measurement.prompts.sam2_boxes import segment_boxes
from contour_tracker.models.model import Model
from contour_tracker.recognition.base import Recogniser
from contour_tracker.trackers.base import Belief
from contour_tracker.tracking.appearance import Appearance, Setup
from contour_tracker.tracking.budget import Scheduler
from contour_tracker.tracking.frames import History, Stamped, Tick
from contour_tracker.tracking.groups import uses_sam2
from contour_tracker.tracking.pipeline import Pipeline
from contour_tracker.tracking.prompts import Prompt, as_clicks, first_region
from contour_tracker.tracking.requests import Remembered, Request
from contour_tracker.tracking.rescaling import rescale_region
from contour_tracker.tracking.step import step
from contour_tracker.tracking.track import Track
from contour_tracker.tracking.trail import Mark
from contour_tracker.tracking.views import MaskedFrame
from contour_tracker.tracking.workers import Workers

_PACE = 4  # seconds of video that a live track catches up for each second of CPU time, at least
_KEYFRAME_PERIOD = 1.0  # seconds of video between its passes of SAM 2
_KEYFRAME_BUDGET = 0.1  # seconds for the passes on one of those frames
_KEPT_FRAMES = 2  # that were prompted: one for a user's prompts, and one for a detector's

Answer = tuple[Request, Track | Exception]


class Corrected(NamedTuple):
    """What a correction needs of its track: the result on the prompt's frame, and the parts to inherit from."""

    mark: Mark
    pipeline: Pipeline
    recogniser: Recogniser


class Segmented(NamedTuple):
    """A box whose object has been found already, together with those of the other boxes in its list."""

    box: Box
    region: Region


class Starter:
    """Has the workers turn requests into tracks. Requests on one frame share its encodings, and catch up together."""

    def __init__(self, history: History, workers: Workers) -> None:
        self._history, self.workers = history, workers
        self._jobs: dict[bool, Future[list[Answer]]] = {}  # by whether it is a detector's, as the workers are
        self._answers: deque[Answer] = deque()
        self._prompted: list[Frame] = []

    def is_busy(self, for_detector: bool) -> bool:
        return for_detector in self._jobs

    def start(
        self, batch: list[Request], setup: Setup, tracks: Mapping[str, Track], is_wanted: Callable[[Request], bool]
    ) -> None:
        """Gives a worker that is free some requests, which are all on one frame."""
        stamped = batch[0].frame
        assert stamped
        tick = Tick(self._frame_of(stamped), stamped.clock)
        corrected = {
            request: Corrected(track.trail.nearest(tick.clock), track.pipeline, track.appearance.recogniser)
            for request in batch
            if request.corrects and (track := tracks.get(request.name))
        }

        def job() -> list[Answer]:
            answers: dict[Request, Track | Exception] = {}
            boxes = [request.prompt for request in batch if request.from_detector and isinstance(request.prompt, Box)]
            shared = _segmented(boxes, tick.frame, setup.model)
            for request in filter(is_wanted, batch):
                try:
                    if isinstance(request.prompt, Remembered):
                        answers[request] = restored_track(setup, tick, request.prompt)
                    else:
                        prompt = shared.get(request.prompt) if isinstance(request.prompt, Box) else None
                        answers[request] = prompted_track(setup, tick, prompt or request.prompt, corrected.get(request))
                except Exception as error:
                    answers[request] = error
            started = {
                answer: request for request, answer in answers.items() if isinstance(answer, Track) and answer.claim
            }
            errors = self._catch_up(list(started), tick.clock, lambda: any(map(is_wanted, started.values())))
            return list((answers | {started[track]: error for track, error in errors.items()}).items())

        def safely() -> list[Answer]:
            try:
                return job()
            except Exception as error:
                return [(request, error) for request in batch]

        self._jobs[batch[0].from_detector] = self.workers.submit(safely, batch[0].from_detector)

    def answers(self) -> Iterator[Answer]:
        """The requests that the workers have finished, each with its new track or its error."""
        for worker in [worker for worker, job in self._jobs.items() if job.done()]:
            self._answers.extend(self._jobs.pop(worker).result())
        while self._answers:
            yield self._answers.popleft()

    def likenesses(self, pairs: Sequence[tuple[Track, Box]], stamped: Stamped) -> "Future[list[float]]":
        """For each track and box, the log-odds that the object in the box is the track's. It changes no track."""
        frame = self._frame_of(stamped)

        def job() -> list[float]:
            model = pairs[0][0].appearance.setup.model
            boxes = list(dict.fromkeys(box for _, box in pairs))
            regions = dict(_segmented(boxes, frame, model).values())
            regions |= {box: first_region(box, frame, model)[0] for box in boxes if box not in regions}
            return [0.0 if track.is_stopped else _likeness(track, frame, regions[box]) for track, box in pairs]

        return self.workers.submit(job, for_detector=True)

    def forget_encodings(self) -> None:
        self._prompted = []

    def _frame_of(self, stamped: Stamped) -> Frame:
        """Prompts on one image share one `Frame`, which keeps the networks' encodings of it."""
        frame = next((f for f in self._prompted if f.image is stamped.image), None) or Frame(stamped.image)
        self._prompted = [*(other for other in self._prompted if other is not frame), frame][-_KEPT_FRAMES:]
        return frame

    def _catch_up(self, tracks: list[Track], clock: float, is_wanted: Callable[[], bool]) -> dict[Track, Exception]:
        """Follows tracks from a frame to the newest, and returns the errors of those that failed.

        Live, it propagates between rare passes of SAM 2, and leaves out as many frames as it must to get there soon.
        The frames are the history's, so a slow start keeps no more of them than `history_megabytes` allows.
        """
        errors: dict[Track, Exception] = {}
        scheduler = Scheduler()
        scheduler.frame_budget = _KEYFRAME_BUDGET
        history, began, steps, stride, keyframe = self._history, time.thread_time(), 0, 0.0, clock
        while is_wanted() and (later := history.after(clock, stride)):
            goal, clock, steps = history.clock, later.clock, steps + 1
            is_hurried = self.workers.is_live and uses_sam2(tracks[0])
            is_keyframe = clock - keyframe >= _KEYFRAME_PERIOD
            keyframe = clock if is_keyframe else keyframe
            for track in tracks:
                track.may_segment = track.reid.queries.allowed = track.reid.queries.may_borrow = not is_hurried
            tick = Tick(Frame(later.image), clock)
            errors |= step(tracks, tick, {}, scheduler if is_hurried and is_keyframe else None)
            if clock >= goal:
                break
            if self.workers.is_live:  # the second term gains on the camera even where the worker gets little CPU
                stride = max(_PACE * (time.thread_time() - began) / steps, 2 * (history.clock - goal))
        return errors


def _segmented(boxes: Sequence[Box], frame: Frame, model: Model) -> dict[Box, Segmented]:
    """The objects that SAM 2 finds in a detector's boxes."""
    if not (boxes and model.sam2):
        return {}
    regions = segment_boxes(model.sam2, frame, boxes)
    return {box: Segmented(box, region) for box, region in zip(boxes, regions, strict=True) if not region.empty}


def _likeness(track: Track, frame: Frame, region: Region) -> float:
    appearance = track.appearance
    region = rescale_region(region, frame.shape, appearance.shape)
    return track.reid.log_odds(appearance.recogniser.verify(appearance.conformed(frame), region))


def prompted_track(setup: Setup, tick: Tick, prompt: Prompt | Segmented, corrected: Corrected | None = None) -> Track:
    """A new track on a prompt's frame. Clicks refine the mask that is corrected, together with earlier clicks on it."""
    prompt, known = prompt if isinstance(prompt, Segmented) else (prompt, None)
    clicks, before = as_clicks(prompt), None
    if corrected:
        mark = corrected.mark
        before = mark.estimate._region if mark.estimate.roi.area else None
        if clicks and not clicks.box and mark.clicks and mark.clock == tick.clock:
            prompt = clicks = mark.clicks.followed_by(clicks)
    region, box = (known, None) if known else first_region(prompt, tick.frame, setup.model, before)
    appearance = Appearance(setup, MaskedFrame(tick.frame, region), box)
    if corrected:
        appearance.pipeline.inherit(corrected.pipeline)
        for recogniser in (corrected.recogniser, appearance.recogniser):  # or a frame would wait when they are joined
            recogniser.learn_prompt()
    first = appearance.pipeline.score(appearance.conformed(tick.frame), Belief(region))
    if box is None and clicks is None:  # the user has drawn it
        first = first._replace(scores=first.scores._replace(overlap=1.0))
    track = Track(appearance, tick, first, in_haste=bool(known) and not corrected)
    track.trail.note_clicks(clicks)
    return track


def restored_track(setup: Setup, tick: Tick, remembered: Remembered) -> Track:
    """A new track that is LOST, and knows its object from the views that were saved."""
    track = Track(Appearance.of_views(setup, remembered.views, tick.frame), tick, None)
    track.category, track.body = remembered.category, remembered.body
    return track
