import math

import numpy as np
import pytest

from contour_tracker.geometry.moments import Ellipse
from contour_tracker.trackers.pose import PoseFilter

DT = 1 / 30


def ellipse(x, y, theta=0.0):
    return Ellipse(x, y, (theta + math.pi / 2) % math.pi - math.pi / 2, 60.0, 30.0, 1400.0)


def moving(frames=60):
    """At (90, -30) pixels and 2 radians a second."""
    pose = PoseFilter(ellipse(0, 0))
    for t in DT * np.arange(1, frames + 1):
        pose.predict(DT)
        pose.update(ellipse(90 * t, -30 * t, 2 * t))
    return pose


def test_it_finds_the_rates_and_does_not_wrap_the_angle():
    pose = moving().pose()
    assert (pose.vx, pose.vy, pose.omega, pose.theta) == pytest.approx((90, -30, 2, 4), rel=0.01)


def test_two_half_steps_predict_the_same_as_a_whole_one():
    whole, halves = moving(), moving()
    whole.predict(0.4)
    halves.predict(0.2)
    halves.predict(0.2)
    assert whole.pose().x == pytest.approx(180 + 0.4 * 90, abs=0.5)
    np.testing.assert_allclose(halves.P, whole.P)


def test_a_restart_forgets_the_motion_but_not_the_turns():
    pose = moving()
    assert pose.expects(ellipse(190, -60))
    assert not pose.expects(ellipse(500, 20))
    pose.restart(ellipse(500, 20, 4.1))
    assert pose.x == pytest.approx([500, 20, 4.1, 0, 0, 0])


def test_confining_takes_away_the_outward_speed_alone():
    pose = moving()
    pose.confine(np.array([170.0, -60.0]), 20)
    assert pose.position == pytest.approx((180, -60), abs=0.1)
    pose.confine(np.array([100.0, -60.0]), 20)
    assert (pose.pose().x, *pose.velocity) == pytest.approx((120, 0, -30), abs=0.5)
