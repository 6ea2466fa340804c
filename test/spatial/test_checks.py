import numpy as np
import pytest
from messages import K, camera_info
from scipy.spatial.transform import Rotation

from contour_tracker.spatial.checks import calibration_doubt, frame_doubt

OPTICAL = Rotation.from_quat([-0.5, 0.5, -0.5, 0.5])  # in the camera's body


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({}, ""),
        ({"width": 0, "height": 0}, ""),
        ({"roi": (300, 200, 160, 120), "binning_x": 2, "binning_y": 2}, ""),
        ({"k": K / 2}, "principal point (161, 119)"),
        ({"k": K * 3}, "principal point"),
        ({"width": 848}, "848 x 480"),
        ({"k": [3.6, 0, 320, 0, 3.6, 240, 0, 0, 1]}, "focal lengths are 3.6"),
        ({"k": [500, 0, 320, 0, 375, 240, 0, 0, 1]}, "focal lengths"),
    ],
)
def test_a_calibration_for_other_images_is_doubted(fields, cause):
    doubt = calibration_doubt(camera_info(**fields), (480, 640))
    assert (cause in doubt, bool(doubt)) == (True, bool(cause))


@pytest.mark.parametrize("pitch", [0, 30, 90])
def test_a_body_frame_is_doubted_and_an_optical_one_is_not_whatever_its_name(pitch):
    body, optical = np.eye(4), np.eye(4)
    mount = Rotation.from_euler("ZY", [50, pitch], degrees=True)
    body[:3, :3], optical[:3, :3] = mount.as_matrix(), (mount * OPTICAL).as_matrix()
    assert "optical" in frame_doubt("camera_link", "robot/odom", body)
    assert bool(frame_doubt("camera", "odom", body)) == (pitch < 90)  # else it may be a camera on its side
    assert frame_doubt("camera_link", "odom", optical) == frame_doubt("camera", "stage", body) == ""


def test_without_a_frame_that_points_up_only_the_name_can_tell():
    names = ("camera_link", "base_link", "camera_link_optical", "camera", "")
    assert [bool(frame_doubt(name, "", np.eye(4))) for name in names] == [True, True, False, False, False]
