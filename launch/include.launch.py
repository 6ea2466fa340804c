"""For including from XML or YAML. Its arguments are those of tracker.launch.py, each with `tracker/` before it."""

from launch.actions import OpaqueFunction

from contour_tracker.ros.launch import launch_tracker
from contour_tracker.ros.launching import take_prefixed
from launch import LaunchDescription


def generate_launch_description() -> LaunchDescription:
    start = OpaqueFunction(function=lambda context: [launch_tracker(**take_prefixed(context.launch_configurations))])
    return LaunchDescription([start])
