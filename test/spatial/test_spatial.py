from dataclasses import replace

import cv2
import numpy as np
import pytest
from messages import K, camera_info, rendered_plate
from scipy.spatial.transform import Rotation

from contour_tracker import InputError, State, create_tracker
from contour_tracker.spatial.camera import Camera
from contour_tracker.spatial.pose import Locator, check_depth

CAMERA = Camera.from_info(camera_info(), (480, 640), rectified=False)
CENTRE = np.array([0.3, -0.2, 2.0])
TILTED = Rotation.from_euler("zyx", [0.4, 0.5, -0.2]).as_matrix()


def seen(rotation=TILTED):
    image, depth, mask = rendered_plate(CENTRE, rotation, K, (480, 640))
    return create_tracker("bayes").start(image, mask), depth


@pytest.mark.parametrize("form", [np.float32, lambda d: np.uint16(1000 * d), lambda d: np.float32(d[::2, ::2])])
def test_depth_gives_the_position_the_orientation_and_the_size(form):
    estimate, depth = seen()
    pose = Locator().locate(estimate, 0.03, CAMERA, form(depth), 0, 0)
    assert np.linalg.norm(pose.position - CENTRE) < 0.01 * np.linalg.norm(CENTRE)
    assert Rotation.from_matrix(pose.rotation @ TILTED.T).magnitude() < 0.05
    assert pose.extent == pytest.approx((0.5, 0.24), rel=0.05)
    assert np.linalg.eigvalsh(pose.covariance).min() > 0
    error = pose.position - CENTRE
    assert error @ np.linalg.solve(pose.covariance[:3, :3], error) < 9


def test_holes_and_background_in_the_depth_do_not_move_the_position():
    estimate, depth = seen()
    chance = np.random.default_rng(0).random(depth.shape)
    for low, value in ((0.0, 0), (0.15, np.nan), (0.3, np.inf), (0.45, 9.0)):
        depth[(low <= chance) & (chance < low + 0.15)] = value
    depth[int(estimate.pose.y) - 9 : int(estimate.pose.y) + 9, int(estimate.pose.x) - 9 : int(estimate.pose.x) + 9] = 0
    pose = Locator().locate(estimate, 0.03, CAMERA, depth, 0, 0)
    assert np.linalg.norm(pose.position - CENTRE) < 0.02 * np.linalg.norm(CENTRE)


def test_sparse_depth_serves_unless_it_lies_only_at_the_masks_edge():
    estimate, depth = seen()
    lidar = depth * (np.random.default_rng(0).random(depth.shape) < 0.1)
    assert Locator().locate(estimate, 0.03, CAMERA, lidar, 0, 0).position == pytest.approx(CENTRE, abs=0.04)
    glass = np.where(cv2.erode(np.uint8(estimate.mask), np.ones((4, 4))), 0, 6.0)
    assert Locator().locate(estimate, 0.03, CAMERA, glass, 0, 0) is None


def test_a_known_depth_or_size_stands_in_for_depth():
    estimate, depth = seen(Rotation.from_euler("z", 0.7).as_matrix())
    for known in ((2.0, 0), (0, 0.5)):
        pose = Locator().locate(estimate, 0.03, CAMERA, depth * 0, *known)
        assert pose.position == pytest.approx(CENTRE, abs=0.02)
        assert Rotation.from_matrix(pose.rotation).as_rotvec() == pytest.approx((0, 0, 0.7), abs=0.02)
    assert Locator().locate(estimate, 0.03, CAMERA, depth * 0, 0, 0) is None


def test_a_hidden_target_keeps_its_depth_and_a_lost_one_has_no_pose():
    (estimate, depth), locator = seen(), Locator()
    poses = [locator.locate(estimate, 0.1, CAMERA, depth, 0, 0)]
    poses += [locator.locate(replace(estimate, state=State.OCCLUDED), 0.1, CAMERA, depth / 2, 0, 0) for _ in range(2)]
    assert poses[-1].position == pytest.approx(poses[0].position)
    assert poses[0].covariance[2, 2] < poses[1].covariance[2, 2] < poses[2].covariance[2, 2]
    assert locator.locate(replace(estimate, state=State.LOST), 0.1, CAMERA, depth, 2.0, 0) is None


@pytest.mark.parametrize(
    ("depth", "cause"), [(np.ones((480, 640), "u1"), "16UC1"), (np.ones((480, 848), "u2"), "aligned")]
)
def test_an_unusable_depth_image_is_refused(depth, cause):
    with pytest.raises(InputError, match=cause):
        check_depth(depth, (480, 640))
