from dataclasses import replace

import cv2
import numpy as np
import pytest
from messages import K, camera_info, rendered_plate
from scipy.spatial.transform import Rotation

from contour_tracker import InputError, State
from contour_tracker.spatial.camera import Camera
from contour_tracker.spatial.depth import check_depth
from contour_tracker.spatial.pose import Locator
from tools.experiments.solids import exact_estimate

CAMERA = Camera.from_info(camera_info(), (480, 640), rectified=False)
CENTRE = np.array([0.3, -0.2, 2.0])
TILTED = Rotation.from_euler("zyx", [0.4, 0.5, -0.2]).as_matrix()


def seen(rotation=TILTED):
    _, depth, mask = rendered_plate(CENTRE, rotation, K, (480, 640))
    return exact_estimate(mask), depth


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


@pytest.mark.parametrize("share", [0.01, 0.03, 0.1, 0.4, 1])
def test_specks_of_random_depth_give_no_pose_or_a_sigma_that_covers_the_error(share):
    estimate, _ = seen()
    for seed in range(10):
        rng = np.random.default_rng(seed)
        specks = np.kron((rng.random((60, 80)) < share) * rng.uniform(1, 10, (60, 80)), np.ones((8, 8)))
        pose = Locator().locate(estimate, 0.03, CAMERA, np.where(estimate.mask, specks, 2.5), 0, 0)
        assert pose is None or abs(pose.position[2] - 0.2) < 3 * pose.covariance[2, 2] ** 0.5


@pytest.mark.parametrize("width", [2, 6, 12])
def test_a_rim_of_depth_counts_if_it_is_the_objects_and_not_if_it_is_the_walls(width):
    (estimate, depth), locator = seen(np.eye(3)), Locator()
    hole = cv2.erode(np.uint8(estimate.mask), np.ones((2 * width + 1,) * 2))
    assert locator.locate(estimate, 0.03, CAMERA, np.where(hole, 0, 5.0), 0, 0) is None
    assert "background" in locator.problem
    assert locator.locate(estimate, 0.03, CAMERA, np.where(hole, 0, depth), 0, 0).position[2] == pytest.approx(2)


def test_depth_that_leaps_to_the_wall_is_refused_but_a_poster_on_the_wall_has_a_pose():
    (estimate, depth), locator, wall = seen(), Locator(), np.full((480, 640), 5.0)
    poses = [locator.locate(estimate, 0.03, CAMERA, image, 0, 0) for image in (depth, wall, wall, depth)]
    assert [pose is not None for pose in poses] == [True, False, False, True]
    assert Locator().locate(estimate, 0.03, CAMERA, wall, 0, 0).position[2] == pytest.approx(5)


def test_the_axes_follow_a_plate_round_and_stay_still_on_a_disc():
    locator = Locator()
    for degrees in range(0, 271, 9):
        rotation = Rotation.from_euler("z", degrees, degrees=True).as_matrix()
        bar = cv2.ellipse(np.zeros((480, 640), "u1"), (320, 240), (60, 25), degrees, 0, 360, 1, -1) > 0
        assert locator.locate(exact_estimate(bar), 0.03, CAMERA, np.where(bar, 2, 5.0), 0, 0).rotation == pytest.approx(
            rotation, abs=0.03
        )
    for degrees in (0, 70, 130):
        disc = cv2.ellipse(np.zeros((480, 640), "u1"), (320, 240), (50, 47), degrees, 0, 360, 1, -1) > 0
        pose = locator.locate(exact_estimate(disc), 0.03, CAMERA, np.where(disc, 2, 5.0), 0, 0)
        assert pose.rotation == pytest.approx(rotation, abs=0.03)
        assert pose.covariance[5, 5] > 1
