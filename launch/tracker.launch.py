"""ros2 launch contour_tracker tracker.launch.py image:=/camera/image_raw box:=120,80,64,96

It can be included too, but then it shares its arguments' names with its parent. `launch_tracker` and
include.launch.py do not.
"""

import inspect

from launch.actions import DeclareLaunchArgument, GroupAction, IncludeLaunchDescription, OpaqueFunction
from launch.logging import get_logger
from launch.utilities import normalize_to_list_of_substitutions, perform_substitutions
from launch_ros.actions import Node

from contour_tracker.ros.launch import nodes
from contour_tracker.ros.launching import ARGUMENTS
from contour_tracker.ros.shared_arguments import claim_arguments
from launch import LaunchContext, LaunchDescription


def generate_launch_description() -> LaunchDescription:
    arguments = [DeclareLaunchArgument(name, default_value="", description=text) for name, text in ARGUMENTS.items()]
    # The group keeps our empty defaults from a launch file that includes this one.
    return LaunchDescription([GroupAction(arguments), OpaqueFunction(function=_nodes)])


def _nodes(context: LaunchContext) -> list[Node]:
    typed, warn = [word.partition(":=")[0] for word in context.argv], get_logger("contour_tracker").warning
    return nodes(claim_arguments(context.launch_configurations, _passed(context), typed, warn))


def _passed(context: LaunchContext) -> list[str]:
    """The names of the arguments that this file was included with. Launch tells that nowhere but on the call stack."""
    for caller in inspect.stack(0):
        if isinstance(include := caller.frame.f_locals.get("entity"), IncludeLaunchDescription):
            names = (normalize_to_list_of_substitutions(name) for name, _ in include.launch_arguments)
            return [perform_substitutions(context, name) for name in names]
    return list(ARGUMENTS)
