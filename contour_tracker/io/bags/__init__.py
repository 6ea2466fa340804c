"""ROS 1 and ROS 2 bags, read and written with no ROS."""

import importlib.util

from contour_tracker.errors import InputError


def require_rosbags() -> None:
    """Call it before importing this subpackage's modules. Distributions lack `rosbags`, and all else works without."""
    if importlib.util.find_spec("rosbags") is None:
        raise InputError("bags need the rosbags module: run `pip install rosbags`")
