"""ros2 launch contour_tracker tracker.launch.py image:=/camera/image_raw box:=120,80,64,96"""

from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from contour_tracker.ros.launching import ARGUMENTS, describe_nodes
from launch import LaunchContext, LaunchDescription


def generate_launch_description() -> LaunchDescription:
    arguments = [DeclareLaunchArgument(name, default_value="", description=text) for name, text in ARGUMENTS.items()]
    return LaunchDescription([*arguments, OpaqueFunction(function=_nodes)])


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
        )
        for node in describe_nodes({name: LaunchConfiguration(name).perform(context) for name in ARGUMENTS})
    ]
