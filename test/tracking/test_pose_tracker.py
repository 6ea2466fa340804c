"""The public face of the rigid pose."""

import cv2
import numpy as np
import pytest
from rigid_scenes import CAMERA, CARTON, at, errors, shoot

from contour_tracker import InputError, PoseTracker

SHOTS = [shoot(CARTON, at(turn=(0, 0, 25 + 5 * i)), seed=i) for i in range(4)]


def test_it_takes_common_formats_and_buffers_that_are_reused():
    tracker, poses = PoseTracker(CAMERA.matrix.ravel().tolist()), []
    for shot in SHOTS:
        image, mask = cv2.cvtColor(shot.image, cv2.COLOR_BGR2BGRA), np.asfortranarray(shot.mask * np.uint8(255))
        depth = shot.depth.astype(float)[..., None]
        poses.append(tracker.update(image, depth, mask, camera_to_world=shot.camera_to_world))
        image[:], depth[:], mask[:] = 0, 0, 0
    assert (errors(SHOTS, poses).max(axis=0) < (0.002, 2)).all()
    points, colours = tracker.surface()
    assert points.shape == colours.shape
    assert (np.abs(points) < 0.6 * poses[-1].size).all()


def test_the_camera_matrix_follows_the_images_size_or_is_replaced():
    tracker, (first, second, third, _) = PoseTracker(CAMERA.matrix), SHOTS
    poses = [tracker.update(*first[:3])]
    image, mask = (cv2.resize(picture, None, fx=2, fy=2) for picture in (second.image, second.mask.view(np.uint8)))
    poses.append(tracker.update(image, second.depth, mask))
    cut = [picture[:, 50:] for picture in third[:3]]
    with pytest.raises(InputError, match="give update the new camera_matrix"):
        tracker.update(*cut)
    poses.append(tracker.update(*cut, camera_matrix=CAMERA.matrix - [[0, 0, 50], [0, 0, 0], [0, 0, 0]]))
    assert (errors(SHOTS[:3], poses).max(axis=0) < (0.003, 2)).all()


@pytest.mark.parametrize(
    ("name", "value", "cause"),
    [
        ("image", None, "NumPy array"),
        ("depth", np.ones((180, 240), np.int32), "floats in metres"),
        ("depth", np.ones((180, 240, 3)), "H x W"),
        ("depth", np.ones((100, 240)), "aligned"),
        ("mask", np.ones((90, 120), bool), "image's shape"),
        ("dt", 0, "positive"),
        ("dt", np.nan, "positive"),
        ("camera_matrix", CAMERA.matrix.T, "fx, 0, cx"),
        ("camera_to_world", 2 * np.eye(4), "not a rotation"),
        ("camera_to_world", "odom", "4 x 4"),
    ],
)
def test_bad_input_names_its_cause_and_changes_nothing(name, value, cause):
    tracker, untouched = PoseTracker(CAMERA.matrix), PoseTracker(CAMERA.matrix)
    for each in tracker, untouched:
        each.update(*SHOTS[0][:3])
    with pytest.raises(InputError, match=cause):
        tracker.update(**dict(zip(("image", "depth", "mask"), SHOTS[1], strict=False)) | {name: value})
    assert np.array_equal(tracker.update(*SHOTS[1][:3]).matrix, untouched.update(*SHOTS[1][:3]).matrix)


@pytest.mark.parametrize("matrix", [None, np.zeros((3, 3)), np.eye(4), np.full((3, 3), np.nan)])
def test_a_bad_camera_matrix_is_refused(matrix):
    with pytest.raises(InputError, match="camera matrix"):
        PoseTracker(matrix)
