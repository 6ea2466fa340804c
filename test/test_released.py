"""The names and the parameter files of version 0.1.0 still work."""

from pathlib import Path

import pytest

import contour_tracker
from contour_tracker.io.parameter_files import read_parameter_file
from contour_tracker.models.model import Model
from contour_tracker.ros.launching import ARGUMENTS
from contour_tracker.tracking.settings import Settings

RELEASED = Path(__file__).parent / "released"
NAMES = """
    Box Clicks Contour Estimate GeometricAveragingFilter InputError Point Polygon Pose State Tracker create_tracker
    tracker_names
"""
LAUNCH_ARGUMENTS = """
    image camera_info depth depth_camera_info detections box point mask tracker model target_frame autostart
    params_file namespace image_transport use_sim_time input input_topic loop name log_level model_budget
    frame_budget threads depth_transport image_geometry depth_tolerance target_depth target_size pose_target
    detection_classes detection_score detection_timeout detection_misses detection_names detection_size
    detection_fit history_seconds history_megabytes
"""


def settings_of(file):
    return Settings().with_values(read_parameter_file(RELEASED / file), as_text=True)


def test_the_names_can_be_imported():
    assert [name for name in NAMES.split() if not hasattr(contour_tracker, name)] == []


def test_the_launch_arguments_are_declared():
    assert set(LAUNCH_ARGUMENTS.split()) <= set(ARGUMENTS)


@pytest.mark.parametrize("file", ["tracker.yaml", "papers.yaml"])
def test_a_parameter_file_opens_whole(file):
    assert settings_of(file).changed.keys() == read_parameter_file(RELEASED / file).keys()


def test_the_papers_file_still_gives_pixelwise_its_own_measurement():
    """That file has no `segmentation` for it, since it had none to choose from."""
    assert settings_of("papers.yaml").parameters("pixelwise").chosen_segmentation(Model()) == "mixture"
