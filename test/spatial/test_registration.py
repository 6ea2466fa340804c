from types import SimpleNamespace

import cv2
import numpy as np
import pytest
from links import link
from messages import K, camera_info, rendered_plate
from scipy.spatial.transform import Rotation

from contour_tracker import InputError
from contour_tracker.geometry.transform_tree import TransformTree
from contour_tracker.geometry.transforms import moved
from contour_tracker.spatial.camera import Camera
from contour_tracker.spatial.cloud import surface_points
from contour_tracker.spatial.pose import Locator
from contour_tracker.spatial.registration import DepthImage, aligned_depth
from tools.experiments.solids import exact_estimate

CAMERA = Camera.from_info(camera_info(), (480, 640), rectified=False)
CENTRE, TILT = np.array([0.3, -0.1, 0.9]), Rotation.from_euler("zy", [0.4, 0.5]).as_matrix()
IMAGE, DEPTH, MASK = rendered_plate(CENTRE, TILT, K, (480, 640))
WIDE_K = np.array([[210.0, 0, 215], [0, 210, 118], [0, 0, 1]])


FRAMES = TransformTree()
FRAMES.add(link("body", "colour", (0.1, 0.05, 0), (-1.57, 0, -1.57)), is_static=True)
FRAMES.add(link("/body", "/depth", (0.1, -0.03, 0.01), (-1.6, 0.02, -1.5)), is_static=True)


def wide_depth(frame_id="depth"):
    """What a wider, coarser depth camera in this frame sees."""
    transform = FRAMES.lookup(frame_id, "colour")
    pixels = rendered_plate(moved(CENTRE, transform), transform[:3, :3] @ TILT, WIDE_K, (240, 424))[1]
    info = camera_info(width=424, height=240, k=WIDE_K.ravel(), header=SimpleNamespace(frame_id=frame_id))
    return DepthImage(np.uint16(1000 * pixels), frame_id, info)


def off_the_plate(points):
    return np.abs((points - CENTRE) @ TILT[:, 2])


@pytest.mark.parametrize("frame_id", ["depth", "colour"])
def test_registered_depth_is_what_the_images_own_camera_would_measure(frame_id):
    estimate = exact_estimate(MASK)
    depth, warning = aligned_depth(wide_depth(frame_id), MASK.shape, [estimate.roi], CAMERA, "colour", FRAMES.lookup)
    found, true = (Locator().locate(estimate, 0.03, CAMERA, d, 0, 0) for d in (depth, DEPTH))
    assert (found.position, warning) == (pytest.approx(true.position, abs=0.003), "")
    points = surface_points(estimate, CAMERA, depth)
    assert len(points) > 0.85 * MASK.sum() * depth.size / MASK.size
    assert off_the_plate(points).max() < 0.005


def test_registration_honours_the_images_lens():
    camera = Camera.from_info(camera_info(d=[-0.3, 0.1, 0, 0, 0]), (480, 640), rectified=False)
    ideal = camera.ray_grid((480, 640)) * K.diagonal()[:2] + K[:2, 2]
    estimate = exact_estimate(cv2.remap(np.uint8(MASK), np.float32(ideal), None, cv2.INTER_NEAREST) > 0)
    depth, _ = aligned_depth(wide_depth(), MASK.shape, [estimate.roi], camera, "colour", FRAMES.lookup)
    assert off_the_plate(surface_points(estimate, camera, depth)).max() < 0.005


def test_depth_that_cannot_be_registered_is_refused_if_known_to_differ_and_else_doubted():
    arguments = (MASK.shape, [exact_estimate(MASK).roi], CAMERA, "colour", TransformTree().lookup)
    with pytest.raises(InputError, match=r"not aligned.*does not join depth to colour"):
        aligned_depth(wide_depth(), *arguments)
    depth, warning = aligned_depth(DepthImage(DEPTH, "depth"), *arguments)
    assert depth is DEPTH
    assert "in the frame depth and the image in colour" in warning
    for harmless in (
        DepthImage(DEPTH, "/colour"),
        DepthImage(DEPTH, ""),
        DepthImage(DEPTH, "colour", wide_depth().info),
    ):
        depth, warning = aligned_depth(harmless, *arguments)
        assert (depth is DEPTH, warning) == (True, "")
    assert "millimetres" in aligned_depth(DepthImage(1000 * DEPTH, "colour"), *arguments)[1]


@pytest.mark.parametrize("behind", [5.0, 1.15])
def test_the_points_leave_out_the_background_and_the_flying_pixels_at_the_edge(behind):
    depth = cv2.blur(np.where(MASK, DEPTH, np.float32(behind)), (3, 3))
    loose = cv2.dilate(np.uint8(MASK), np.ones((9, 9))) > 0
    points = surface_points(exact_estimate(loose), CAMERA, depth)
    every = CAMERA.points(CAMERA.ray_grid((480, 640))[loose], depth[loose])
    assert (off_the_plate(every) > 0.05).mean() > 0.08
    assert (off_the_plate(points) > 0.05).mean() < 0.005
    assert len(points) > 0.95 * MASK.sum()
