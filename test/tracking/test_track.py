"""One track's stages, mostly with a method whose answers the test decides."""

from concurrent.futures import Future
from types import SimpleNamespace

import cv2
import numpy as np
import pytest
from support import disc

from contour_tracker import State, create_tracker
from contour_tracker.evaluation.overlap import jaccard
from contour_tracker.evaluation.rendering import texture
from contour_tracker.geometry.region import Region
from contour_tracker.measurement.frame import Frame
from contour_tracker.models.model import Model
from contour_tracker.recognition.queries import Queries
from contour_tracker.trackers.base import Belief, Method, TrackerParameters
from contour_tracker.tracking.frames import Tick
from contour_tracker.tracking.neighbours import Claim
from contour_tracker.tracking.starting import prompted_track

SHAPE, RADIUS, DT = (160, 280), 22, 1 / 30
HOME, AWAY = (70, 80), (210, 60)
OTHER = Frame(np.zeros(SHAPE))  # any object can stand for another track
RNG = np.random.default_rng(0)
GROUND = texture(RNG, SHAPE, [(95, 125, 100), (120, 140, 150), (80, 95, 90)], 20)
ELSEWHERE = texture(RNG, SHAPE, [(200, 190, 180), (190, 120, 60), (60, 60, 60)], 14)
SKIN = texture(RNG, SHAPE, [(40, 70, 205), (60, 170, 235), (45, 45, 150)], 9)


class Stubborn(Method):
    """Reports the last shape that it was given, whatever the image shows, and notes each call."""

    Parameters = TrackerParameters

    def __init__(self, **parameters):
        super().__init__(TrackerParameters(max_carried=0, **parameters))
        self.calls = []

    def start(self, frame, region, box=None):
        self.calls.append("start")
        self.region = region

    def update(self, frame, dt):
        self.calls.append("update")
        self.brightness = frame.view(self.region.window).grey.mean()
        return Belief(self.region)

    def learn(self):
        self.calls.append("learn")

    def relocate(self, frame, region):
        self.calls.append("relocate")
        self.region = region


class Film:
    """Shows a track a textured disc on a noisy ground."""

    def __init__(self, method=None, model=None):
        """With a `model`, the recogniser's work runs there, as a network's would."""
        self.method, self.rng = method or Stubborn(), np.random.default_rng(1)
        setup = SimpleNamespace(
            parameters=self.method.parameters, model=Model(), segmenter="stubborn", new_method=lambda: self.method
        )
        self.track = prompted_track(setup, Tick(Frame(self.image(HOME)), 0.0), disc(SHAPE, HOME, RADIUS))
        if model:
            self.track.appearance.recogniser.search_cost = 1.0
            self.track.reid.use(Queries(self.track.appearance.recogniser, model, 0.0))

    def image(self, *centres, cover=None, ground=GROUND, gain=1.0):
        pixels = ground.copy()
        for x, y in centres:
            mask = disc(SHAPE, (x, y), RADIUS)
            pixels[mask] = np.roll(SKIN, (y, x), axis=(0, 1))[mask]
        if cover:
            pixels[:, cover[0] : cover[1]] = 200, 120, 60
        return (gain * pixels + self.rng.normal(0, 3, pixels.shape)).clip(0, 255).astype(np.uint8)

    def show(self, *centres, frames=1, others=(), **scene):
        for _ in range(frames):
            claims = [*others, *filter(None, [self.track.claim])]
            self.track.predict(Tick(Frame(self.image(*centres, **scene)), self.track.clock + DT), claims)
            self.track.measure()
            self.track.decide(claims)
        return self.track.estimate

    def walk(self, start, end, step=2, **scene):
        """Moves the disc, and the method with it."""
        estimates = []
        for x in range(start, end, step):
            self.method.region = region_at((x, HOME[1]))
            estimates.append(self.show((x, HOME[1]), **scene))
        return estimates


def region_at(centre):
    return Region.from_mask(disc(SHAPE, centre, RADIUS))


def other_at(centre):
    return Claim(OTHER, region_at(centre), SHAPE, 0.9)


def is_on(estimate, centre):
    return estimate.state is State.TRACKING and jaccard(estimate.mask, disc(SHAPE, centre, RADIUS)) > 0.7


def test_a_full_shape_over_a_cover_is_occluded_and_coasts_and_learns_nothing():
    film, cover = Film(), (120, 190)
    entering = film.walk(70, 130, cover=cover)
    film.method.calls.clear()
    hidden = film.walk(130, 164, cover=cover)
    assert {estimate.state for estimate in hidden} == {State.OCCLUDED}
    assert "learn" not in film.method.calls
    assert all(np.count_nonzero(estimate.mask[:, cover[0] + 4 :]) == 0 for estimate in hidden)
    glimpse = next(estimate for estimate in entering if estimate.state is State.OCCLUDED)
    assert glimpse.mask.any() and not glimpse.mask[:, cover[0] + 4 :].any()
    assert hidden[-1].pose.x == pytest.approx(162, abs=5)
    assert (np.diff([np.trace(estimate.pose.covariance) for estimate in hidden]) > 0).all()


def test_what_stays_hidden_is_lost_after_two_seconds():
    film = Film()
    film.show(HOME, frames=3)
    assert film.show(HOME, cover=(40, 100), frames=50).state is State.OCCLUDED
    assert film.show(HOME, cover=(40, 100), frames=15).state is State.LOST
    assert is_on(film.show(HOME, frames=3), HOME)


def test_a_target_that_vanishes_is_lost_though_the_method_insists():
    film = Film()
    film.show(HOME, frames=3)
    estimate = film.show(frames=5)
    assert (estimate.state, estimate.confidence, estimate.contours) == (State.LOST, 0, [])
    assert not estimate.mask.any()


def test_a_method_that_has_slid_off_is_moved_back():
    film = Film()
    film.show(HOME, frames=3)
    estimate = film.show(AWAY, frames=4)
    assert is_on(estimate, AWAY)
    assert np.hypot(estimate.pose.vx, estimate.pose.vy) < 50  # the jump was no motion


def test_it_is_found_in_a_scene_that_it_was_never_seen_in():
    film = Film()
    film.show(HOME, frames=3)
    assert film.show(ground=ELSEWHERE, frames=5).state is State.LOST
    assert is_on(film.show(AWAY, ground=ELSEWHERE, frames=5), AWAY)


def test_without_recovery_it_stays_lost():
    film = Film(Stubborn(recover=False))
    film.show(frames=5)
    assert film.show(AWAY, frames=10).state is State.LOST


def test_it_never_takes_another_target():
    film = Film()
    film.show(HOME, frames=3)
    assert film.show(AWAY, others=[other_at(AWAY)], frames=15).state is State.LOST
    assert is_on(film.show(AWAY, frames=3), AWAY)


@pytest.mark.parametrize("alone", [0, 20])
def test_two_targets_on_one_object_both_find_it(alone):
    film = Film()
    for i in range(alone + 8):
        film.show(HOME, others=[other_at(HOME)] if i >= alone else [])
    film.show(frames=5)
    assert is_on(film.show(AWAY, others=[other_at(AWAY)], frames=5), AWAY)


def test_a_copy_that_arrives_later_is_known_too():
    film = Film()
    film.show(HOME, frames=5)
    film.show(HOME, AWAY, frames=13)
    assert film.show(AWAY, frames=30).state is State.LOST
    assert is_on(film.show((130, 120), AWAY, frames=5), (130, 120))


def test_of_two_targets_that_come_to_lie_on_one_object_the_younger_lets_go():
    film = Film()
    film.show(HOME, AWAY, others=[other_at(AWAY)], frames=3)
    older = other_at(HOME)._replace(confidence=1.0)
    assert film.show(HOME, others=[older], frames=3).state is not State.TRACKING


class Late:
    """A model that answers when the test says so."""

    def __init__(self):
        self.jobs = []

    def submit(self, job):
        self.jobs.append((future := Future(), job))
        return future

    def answer(self):
        jobs, self.jobs = self.jobs, []
        for future, job in jobs:
            future.set_result(job())


def test_a_return_waits_for_the_recognisers_late_answers():
    film = Film(model=(late := Late()))
    assert film.show(frames=5).state is State.LOST
    assert film.show(AWAY, frames=10).state is State.LOST
    states = []
    for _ in range(8):
        late.answer()
        states.append(film.show(AWAY).state)
    assert states[0] is State.LOST
    assert is_on(film.track.estimate, AWAY)


def test_a_late_answer_does_not_vouch_for_a_later_tracklet():
    film = Film(Stubborn(recover=False), late := Late())
    film.walk(70, 110)
    assert late.jobs  # among them a verification of the true target
    assert film.show((108, 80), cover=(70, 150), frames=2).state is State.OCCLUDED
    late.answer()
    assert film.show((108, 80), frames=3).state is State.OCCLUDED
    late.answer()
    assert is_on(film.show((108, 80)), (108, 80))


def test_a_doubtful_track_is_kept_but_not_learned(monkeypatch):
    film = Film(Stubborn(recover=False))
    monkeypatch.setattr("contour_tracker.tracking.pipeline.PRESENCE", {"constant": 2.0})
    assert {estimate.state for estimate in film.walk(72, 90)} == {State.TRACKING}
    assert "learn" not in film.method.calls


def test_the_method_does_not_see_a_change_of_exposure():
    film = Film()
    film.show(HOME)
    before = film.method.brightness
    assert film.show(HOME, gain=0.45, frames=2).state is State.TRACKING
    assert film.method.brightness == pytest.approx(before, rel=0.03)


def test_a_still_target_teaches_nothing_and_a_creeping_method_does_not_move_it():
    film = Film()
    film.show(HOME, frames=15)
    film.method.calls.clear()
    for _ in range(60):
        film.method.region = film.method.region.shifted(np.array([0.3, 0]))
        assert film.show(HOME).pose.x == pytest.approx(HOME[0], abs=3)
    assert "learn" not in film.method.calls
    film.walk(72, 80)
    assert "learn" in film.method.calls


def test_confidence_falls_with_the_overlap():
    confidences = []
    for offset in (0, 8, 16):
        film = Film(Stubborn(recover=False))
        film.method.region = region_at((HOME[0] + offset, HOME[1]))
        estimate = film.show(HOME, frames=3)
        confidences.append(estimate.confidence)
        assert estimate.confidence == pytest.approx(jaccard(estimate.mask, disc(SHAPE, HOME, RADIUS)), abs=0.3)
    assert confidences[0] > 0.8 > confidences[2]
    assert confidences == sorted(confidences, reverse=True)


def test_a_target_that_recedes_is_not_occluded():
    film, tracker = Film(), create_tracker("pixelwise")
    first, mask = film.image((140, 80)), disc(SHAPE, (140, 80), RADIUS)
    tracker.start(first, mask)
    for scale in np.geomspace(1, 0.45, 40):
        matrix = cv2.getRotationMatrix2D((140, 80), 0, scale)
        estimate = tracker.update(cv2.warpAffine(first, matrix, SHAPE[::-1], borderMode=cv2.BORDER_REFLECT))
        assert estimate.state is State.TRACKING


def test_a_small_plain_target_in_a_large_image_is_lost_and_found_on_other_ground():
    def image(*centres):
        pixels = ground.copy()
        for centre in centres:
            cv2.circle(pixels, centre, 12, (40, 70, 205), -1)
        return pixels

    ground, tracker = cv2.resize(GROUND.astype(np.uint8), (1280, 720)), create_tracker("pixelwise")
    tracker.start(image((200, 200)), disc((720, 1280), (200, 200), 12))
    assert [tracker.update(image()).state for _ in range(5)][-1] is State.LOST
    estimate = [tracker.update(image((1001, 533))) for _ in range(5)][-1]
    assert jaccard(estimate.mask, disc((720, 1280), (1001, 533), 12)) > 0.7
