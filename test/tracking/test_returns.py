"""Objects that the camera leaves and comes back to, and the search for them."""

from collections import Counter
from concurrent.futures import Future

import cv2
import numpy as np
import pytest
from discs import BLUE, GREEN, RED, discs
from support import disc

from contour_tracker import State, create_tracker
from contour_tracker.evaluation.overlap import jaccard
from contour_tracker.geometry.region import Region
from contour_tracker.measurement.frame import Frame
from contour_tracker.measurement.motion.continuity import Continuity
from contour_tracker.models.model import Model, open_model
from contour_tracker.recognition.queries import Queries
from contour_tracker.trackers.fusion import FusionParameters
from contour_tracker.tracking.expectation import Expectation
from contour_tracker.tracking.requests import Remembered
from contour_tracker.tracking.track_set import TrackSet
from contour_tracker.tracking.views import ObjectView
from tools.bench.davis import load_sequence
from tools.bench.swinging import filmed

SHAPE, DT = (240, 320), 1 / 30
WALL = cv2.resize(np.random.default_rng(0).integers(0, 255, (40, 100, 3), np.uint8), (1500, 600))


def test_a_place_follows_a_camera_that_pans_and_rolls_away_and_is_watched_as_it_comes_back():
    def view(way):
        matrix = cv2.getRotationMatrix2D((300 + 600 * way, 300), 25 * way, 1) - ((0, 0, 140 + 600 * way), (0, 0, 180))
        return Frame(cv2.warpAffine(WALL, matrix, SHAPE[::-1])), matrix @ (300, 300, 1)

    (first, place), expectation, looks, away = view(0), Expectation(), [], []
    scene = Continuity(first)
    expectation.start(place)
    for way in np.sin(np.linspace(0, np.pi, 90)[1:]) ** 2:
        frame, place = view(way)
        scene.follow(frame, DT)
        expectation.advance(DT, SHAPE, 40, None, scene.motion)
        away.append(expectation.is_away)
        looks += [(place, box) for box in [expectation.entrance] if box]
    assert (away[0], away[45], away[-1]) == (False, True, False)
    assert expectation.place == pytest.approx(place, abs=15)
    assert 2 < len(looks) < 15
    assert any(box.x <= x < box.x + box.width and box.y <= y < box.y + box.height for (x, y), box in looks)


def test_a_place_that_turns_back_at_the_border_is_watched_too():
    expectation, looks = Expectation(), []
    expectation.start(np.array([10.0, 100.0]))
    for step in [-10] * 4 + [10] * 12:
        expectation.advance(DT, SHAPE, 80, None, np.array([[1.0, 0, step], [0, 1, 0]]))
        assert not expectation.is_away
        looks.append(expectation.entrance is not None)
    assert not any(looks[:4])
    assert 2 < sum(looks) < 6
    assert expectation.is_entering
    expectation.advance(1.0, SHAPE, 80, None, np.eye(2, 3))
    assert not expectation.is_entering


def followed(davis, weights, name, move, frames):
    """For each frame of a clip with a moving camera: the estimate, the true mask, and the share that is in view."""
    images, masks, shares = zip(*filmed(*load_sequence(davis, name), move)[:frames], strict=True)
    tracker = create_tracker(model=weights)
    return [tracker.start(images[0], masks[0]), *map(tracker.update, images[1:])], masks, shares


@pytest.mark.parametrize("name", ["stroller", "elephant"])
def test_a_real_object_is_found_as_soon_as_a_third_of_it_is_back(davis, weights, name):
    estimates, masks, shares = followed(davis, weights, name, "pan", 42)
    gone = shares.index(0)
    back = next(number for number in range(gone, len(shares)) if shares[number] > 0.3)
    assert estimates[gone + 2].state is State.LOST
    assert min(jaccard(e.mask, mask) for e, mask in zip(estimates[back + 3 :], masks[back + 3 :], strict=True)) > 0.5


def test_a_dancer_who_has_left_the_image_is_not_exchanged_for_one_who_comes_in(davis, weights):
    estimates, _, shares = followed(davis, weights, "dance-jump", "pan", 64)
    assert not any(shares[57:])
    assert [estimate.state for estimate in estimates[57:]] == [State.LOST] * 7


def test_an_object_that_fills_the_image_keeps_its_mask(davis, weights):
    estimates, masks, _ = followed(davis, weights, "scooter-gray", "zoom", 36)
    assert masks[-1].mean() > 0.8
    assert min(jaccard(e.mask, mask) for e, mask in zip(estimates[20:], masks[20:], strict=True)) > 0.5


def test_lost_targets_search_the_same_frames(weights, monkeypatch):
    targets, searched = TrackSet("fusion", FusionParameters(crop_size=160), open_model(weights)), []
    search = Queries._join_search
    monkeypatch.setattr(Queries, "_join_search", lambda own, frame: searched.append((own, frame)) or search(own, frame))
    for number in range(60):
        if number in (0, 3, 7):
            colour = {0: RED, 3: GREEN, 7: BLUE}[number]
            view = ObjectView.of(Frame(discs((colour, 60, 60))), Region.from_mask(disc((120, 240), (60, 60), 14)))
            targets.add(Remembered((view,)))
        if number == 45:
            searched.clear()
        snapshot = targets.update(WALL[:120, 5 * number : 5 * number + 240], 0, dt=0.2)
    assert [target.estimate.state for target in snapshot.targets] == [State.LOST] * 3
    counts = Counter(own for own, _ in searched)
    assert len(counts) == 3
    assert len({frame for _, frame in searched}) == max(counts.values()) < 15


@pytest.mark.parametrize("call", ["remember", "verify"])
def test_an_error_in_the_recognisers_worker_is_raised_even_if_nobody_waits_for_the_answer(call, monkeypatch):
    model, failed = Model(), Future()
    monkeypatch.setattr(model, "submit", lambda job: failed)
    queries = Queries(type("Network", (), {"search_cost": 1.0})(), model, 0.0)
    frame, region = Frame(WALL), Region.from_mask(disc(SHAPE, (60, 60), 14))
    queries.remember(None) if call == "remember" else queries.verify(frame, region, 1, 0.5)
    failed.set_exception(MemoryError())
    with pytest.raises(MemoryError):
        queries.advance(DT)
        queries.verify(frame, None, 2, 0.5)
