"""ros2 launch contour_tracker tracker.launch.py image:=/camera/image_raw box:=120,80,64,96"""

from launch.actions import DeclareLaunchArgument, GroupAction, OpaqueFunction
from launch.events.process import ProcessExited
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from contour_tracker.ros.launching import ARGUMENTS, describe_nodes
from launch import LaunchContext, LaunchDescription


def generate_launch_description() -> LaunchDescription:
    arguments = [DeclareLaunchArgument(name, default_value="", description=text) for name, text in ARGUMENTS.items()]
    # The group keeps our empty defaults from a launch file that includes this one.
    return LaunchDescription([GroupAction([*arguments, OpaqueFunction(function=_nodes)])])


def _nodes(context: LaunchContext) -> list[Node]:
    return [
        Node(
            package="contour_tracker",
            executable=node.executable,
            namespace=node.namespace or None,
            # Text stays text: a folder called 2024 is not a number.
            parameters=[
                *node.files,
                {k: ParameterValue(v, value_type=str) if isinstance(v, str) else v for k, v in node.values.items()},
            ],
            remappings=node.remappings,
            output="screen",
            on_exit=_end_if_failed if node.executable == "player" else None,
        )
        for node in describe_nodes({name: LaunchConfiguration(name).perform(context) for name in ARGUMENTS})
    ]


def _end_if_failed(event: ProcessExited, context: LaunchContext) -> None:
    """Raises, since launch exits with 0 after a Shutdown action."""
    if event.returncode and not context.is_shutdown:
        raise RuntimeError("the player has failed, so there is nothing to track: see its error above")
