"""A camera that loses its colour and gets it back."""

import cv2
from discs import RADIUS, RED, discs
from support import disc

from contour_tracker import State, create_tracker
from contour_tracker.tracking import appearance


def grey(image):
    return cv2.cvtColor(image, cv2.COLOR_BGR2GRAY)


def test_flicker_trains_once_and_the_colours_of_the_prompt_come_back(monkeypatch):
    tracker, trained, of = create_tracker(model="none"), [], appearance._learned
    tracker.start(discs((RED, 40, 60)), disc((120, 240), (40, 60), RADIUS))
    (track,) = tracker._tracks.tracks.values()
    first = track.pipeline
    monkeypatch.setattr(appearance, "_learned", lambda *arguments: trained.append(1) or of(*arguments))
    for step in range(1, 40):
        image = discs((RED, 40 + 2 * step, 60))
        estimate = tracker.update(grey(image) if step < 20 and step % 2 else image)
        assert estimate.state is State.TRACKING
        assert abs(estimate.pose.x - 40 - 2 * step) < 3
    assert len(trained) == 1
    assert track.pipeline is first


def test_with_the_models_a_still_target_is_kept_when_colour_comes_and_goes(weights):
    image, mask = discs((RED, 40, 60)), disc((120, 240), (40, 60), RADIUS)
    tracker = create_tracker(model=weights, crop_size=160)
    tracker.start(grey(image), mask)
    for frame in [grey(image)] * 12 + [image] * 3 + [grey(image)] * 2:
        assert tracker.update(frame, dt=0.2 if frame.ndim == 3 else 0.01).mask[60, 40]


def test_a_correction_at_night_keeps_the_colours_of_the_day():
    tracker, mask = create_tracker(model="none"), disc((120, 240), (40, 60), RADIUS)
    tracker.start(image := discs((RED, 40, 60)), mask)
    (track,) = tracker._tracks.tracks.values()
    by_day = track.appearance.recogniser
    tracker.update(grey(image))
    tracker.correct(mask)
    assert track.appearance.recogniser is not by_day
    assert tracker.update(image, dt=0.5).state is State.TRACKING
    assert track.appearance.recogniser is by_day
