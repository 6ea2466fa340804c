"""The calibration of the two-sigma bands, and what it gives on real video."""

import numpy as np
import pytest

from contour_tracker.io.files import image_files, read_image
from contour_tracker.io.masks import read_labels
from tools.bench.davis import sequence_names
from tools.experiments import bands


def opening(davis, name, frames):
    images, truths = (image_files(davis / folder / name)[:frames] for folder in ("JPEGImages", "Annotations"))
    return [read_image(path) for path in images], [read_labels(path) > 0 for path in truths]


def test_the_fit_is_the_least_weight_that_meets_both_goals_with_the_margin():
    scores = np.array([[95, 70], [91, 85], [95, 81], [92, 82], [99, 99]])
    assert (bands.least_enough(scores), bands.least_enough(scores[:3])) == (3, 2)


@pytest.mark.parametrize("name", ["fusion", "local_ekf"])
def test_two_runs_tell_what_any_weight_would_hold(davis, name):
    images, truths = opening(davis, "hockey", 4)
    *_, (without, inferred) = bands.frame_scores(name, images, truths, np.array([0, 7.0]))
    errors = bands.errors_in_sigmas(bands.contours_at(7, name, images, truths[0])[-1], bands.true_boundary(truths[-1]))
    assert inferred[:2] == pytest.approx([100 * np.mean(e <= 2) for e in errors], abs=0.5)
    assert inferred[1] > without[1] + 2


def test_local_ekf_meets_the_goals_on_held_out_openings_and_only_with_its_gross_errors(davis):
    weights = np.array([0, bands.shipped_weight("local_ekf")])
    clips = (opening(davis, name, 12) for name in sequence_names(davis)[1::2])
    without, shipped = bands.summary([np.array(list(bands.frame_scores("local_ekf", *c, weights))) for c in clips])
    assert shipped[0] >= 90 and shipped[1] >= 80
    assert without[1] < 80
