"""ros2 launch contour_tracker tracker.launch.py image:=/camera/image_raw box:=120,80,64,96"""

import inspect

from launch.actions import DeclareLaunchArgument, GroupAction, IncludeLaunchDescription, OpaqueFunction
from launch.events.process import ProcessExited
from launch.utilities import normalize_to_list_of_substitutions, perform_substitutions
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from contour_tracker.ros.launching import ARGUMENTS, claim_arguments, describe_nodes
from launch import LaunchContext, LaunchDescription


def generate_launch_description() -> LaunchDescription:
    arguments = [DeclareLaunchArgument(name, default_value="", description=text) for name, text in ARGUMENTS.items()]
    # The group keeps our empty defaults from a launch file that includes this one.
    return LaunchDescription([GroupAction(arguments), OpaqueFunction(function=_nodes)])


def _nodes(context: LaunchContext) -> list[Node]:
    typed = [word.partition(":=")[0] for word in context.argv]
    arguments = claim_arguments(context.launch_configurations, _passed(context), typed)
    return [
        Node(
            package="contour_tracker",
            executable=node.executable,
            name=node.name or None,
            namespace=node.namespace or None,
            # Text stays text: a folder called 2024 is not a number.
            parameters=[
                *node.files,
                {k: ParameterValue(v, value_type=str) if isinstance(v, str) else v for k, v in node.values.items()},
            ],
            remappings=node.remappings,
            ros_arguments=["--log-level", node.log_level] if node.log_level else None,
            output="screen",
            on_exit=_end_if_failed if node.executable == "player" else None,
        )
        for node in describe_nodes(arguments)
    ]


def _passed(context: LaunchContext) -> list[str]:
    """The names of the arguments that this file was included with. Launch tells that nowhere but on the call stack."""
    for caller in inspect.stack(0):
        if isinstance(include := caller.frame.f_locals.get("entity"), IncludeLaunchDescription):
            names = (normalize_to_list_of_substitutions(name) for name, _ in include.launch_arguments)
            return [perform_substitutions(context, name) for name in names]
    return list(ARGUMENTS)


def _end_if_failed(event: ProcessExited, context: LaunchContext) -> None:
    """Raises, since launch exits with 0 after a Shutdown action."""
    if event.returncode and not context.is_shutdown:
        raise RuntimeError("the player has failed, so there is nothing to track: see its error above")
