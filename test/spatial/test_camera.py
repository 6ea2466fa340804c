import cv2
import numpy as np
import pytest
from messages import K, camera_info

from contour_tracker import InputError
from contour_tracker.spatial.camera import Camera

RAYS = np.array([[0.0, 0.0], [0.5, -0.3], [-0.45, 0.35]])
POINTS = np.column_stack([RAYS, np.ones(3)])[:, None]


@pytest.mark.parametrize(
    ("model", "d"),
    [
        ("plumb_bob", [-0.35, 0.12, 0.002, -0.001, -0.01]),
        ("rational_polynomial", [0.4, -0.1, 0.001, 0.002, 0.0, 0.7, 0.02, 0.01]),
        ("equidistant", [0.05, -0.02, 0.01, 0.0]),
    ],
)
def test_rays_undo_the_distortion(model, d):
    project = cv2.fisheye.projectPoints if model == "equidistant" else cv2.projectPoints
    pixels = project(POINTS, np.zeros(3), np.zeros(3), K, np.array(d))[0][:, 0]
    camera = Camera.from_info(camera_info(distortion_model=model, d=d), (480, 640), rectified=False)
    assert camera.rays(pixels) == pytest.approx(RAYS, abs=1e-4)
    assert np.array([camera.pixel(3 * point) for point in POINTS[:, 0]]) == pytest.approx(pixels)


@pytest.mark.parametrize("point", [(0.0, 0.0, -2.0), (1.0, 0.1, -0.5), (1.0, 0.0, 0.0), (1.7, 0.0, 1.0)])
def test_a_point_out_of_view_projects_outside_the_image_also_where_the_lens_model_folds_back(point):
    camera = Camera.from_info(camera_info(d=[-0.35, 0, 0, 0, 0]), (480, 640), rectified=False)
    assert 640 < camera.pixel(np.array(point))[0] < np.inf


def test_a_rectified_image_takes_the_projection_and_a_right_camera_answers_in_its_own_frame():
    P = np.array([[400, 0, 300, -40], [0, 400, 250, 0], [0, 0, 1, 0]], float)
    camera = Camera.from_info(camera_info(p=P.ravel(), d=[-0.3, 0, 0, 0, 0]), (480, 640), rectified=True)
    u, v, w = P @ (0.5, -0.2, 2, 1)  # in the frame of the left camera, which is 0.1 m away
    assert camera.points(camera.rays([(u / w, v / w)]), 2)[0] == pytest.approx((0.4, -0.2, 2))


def test_binning_and_roi_are_honoured():
    info = camera_info(binning_x=2, binning_y=4, roi=(100, 40, 400, 320))
    # Binned pixel (10, 5) covers the sensor's columns 120 and 121, and its rows 60 to 63.
    expected = (np.linalg.inv(K) @ (120.5, 61.5, 1))[:2]
    assert Camera.from_info(info, (80, 200), rectified=False).rays([(10, 5)])[0] == pytest.approx(expected)


def test_a_scaled_image_scales_the_model():
    expected = (np.linalg.inv(K) @ (20.5, 10.5, 1))[:2]
    assert Camera.from_info(camera_info(), (240, 320), rectified=False).rays([(10, 5)])[0] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"k": np.zeros(9)}, "not calibrated"),
        ({"k": np.full(9, np.nan)}, "finite"),
        ({"distortion_model": "mystery", "d": [0.1]}, "mystery"),
        ({"width": 1280, "height": 720}, "1280 x 720"),
    ],
)
def test_an_unusable_calibration_is_refused_with_the_cause(fields, cause):
    with pytest.raises(InputError, match=cause):
        Camera.from_info(camera_info(**fields), (480, 640), rectified=False)
