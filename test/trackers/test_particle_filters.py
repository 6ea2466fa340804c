"""What the three particle filters have in common."""

import numpy as np
import pytest
from support import disc, follow

from contour_tracker.evaluation.scenes import Scene
from contour_tracker.geometry.region import Region
from contour_tracker.measurement.frame import Frame
from contour_tracker.trackers import method_class

pytestmark = [
    pytest.mark.parametrize("name", ["particle", "affine_particle", "cascade_particle"]),
    pytest.mark.filterwarnings("error"),
]
SCENE = list(Scene("crossing", shape=(90, 120)))[:4]


def run(name, images, mask, steps, **parameters):
    """Drives the method without a track, which would stop calling it once the target is lost."""
    method = method_class(name)(method_class(name).Parameters(**parameters))
    method.start(Frame(images[0]), Region.from_mask(mask))
    for image, dt in zip(images[1:], steps, strict=True):
        belief = method.update(Frame(image), dt)
        assert np.isfinite(belief.region.log_odds).all()
        if not belief.region.empty:
            assert np.linalg.eigvalsh(belief.pose_covariance).min() > 0
            assert all((contour.sigma > 0).all() for contour in belief.contours())
            method.learn()
    return belief


@pytest.mark.parametrize("end", [0, -1])
def test_every_parameter_may_be_at_its_limit(name, end):
    specs = method_class(name).Parameters.specs()
    limits = {key: (spec.limits or spec.choices or (False, True))[end] for key, spec in specs.items()}
    for parameters in [limits] if end else [limits, *({key: value} for key, value in limits.items())]:
        run(name, [r.image for r in SCENE[:3]], SCENE[0].labels == 1, [0.001, 1], **{"window_cells": 2000} | parameters)


def test_the_target_is_taken_up_again_after_blank_frames(name):
    first, mask = SCENE[0].image, SCENE[0].labels == 1
    ground = np.full_like(first, first[0, 0])
    belief = run(name, [first, first, ground, ground, first, first, first], mask, [1 / 30] * 6)
    assert belief.region.centre == pytest.approx(Region.from_mask(mask).centre, abs=3)


def test_a_hole_and_a_second_piece_are_followed(name):
    def shape(x):
        return disc((120, 200), (x, 60), 35) & ~disc((120, 200), (x, 60), 15) | disc((120, 200), (x + 70, 60), 22)

    images = [np.where(shape(x)[..., None], (40, 60, 220), (90, 140, 90)).astype(np.uint8) for x in range(50, 66, 2)]
    belief = run(name, images, shape(50), [1 / 30] * 7)
    assert sorted(contour.hole for contour in belief.contours()) == [False, False, True]
    assert belief.region.centre == pytest.approx(Region.from_mask(shape(64)).centre, abs=1.5)


def test_the_seed_picks_the_particles_whose_spread_is_published(name):
    first, second = (follow(name, SCENE, seed=seed)[-1][0] for seed in (0, 1))
    assert not np.allclose(first.pose.covariance, second.pose.covariance)
    assert 0.1 < np.median(first.contours[0].sigma) < 2
