"""The tracker as an action for a Python launch file. Our own launch files are built on it."""

from collections.abc import Mapping

from launch.actions import OpaqueFunction
from launch.events.process import ProcessExited
from launch.utilities import normalize_to_list_of_substitutions, perform_substitutions
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from contour_tracker.ros.launching import check_names, describe_nodes
from launch import Action, LaunchContext, Substitution

_RESPAWN_DELAY = 1.0  # seconds


def launch_tracker(**arguments: object) -> Action:
    """Starts the tracker with these launch arguments, and takes none from the launch file that it stands in.

    A value is text, a number, a truth value, a path, a list, or substitutions. Give a tracker's own parameter as
    `**{"fusion.crop_size": 160}`. Raises `InputError` for a name that is not an argument.
    """
    check_names(arguments)
    return OpaqueFunction(function=lambda context: nodes({k: _text(context, v) for k, v in arguments.items()}))


def nodes(arguments: Mapping[str, str]) -> list[Node]:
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
            respawn=node.respawn,
            respawn_delay=_RESPAWN_DELAY,
        )
        for node in describe_nodes(arguments)
    ]


def _text(context: LaunchContext, value: object) -> str:
    """A value as it would be typed. A list that holds a substitution is one text, as everywhere in launch."""
    items = value if isinstance(value, list | tuple) else [] if value is None else [value]
    if any(isinstance(item, Substitution) for item in items):
        return perform_substitutions(context, normalize_to_list_of_substitutions(items))
    return ",".join(map(str, items))


def _end_if_failed(event: ProcessExited, context: LaunchContext) -> None:
    """Raises, since launch exits with 0 after a Shutdown action."""
    if event.returncode and not context.is_shutdown:
        raise RuntimeError("the player has failed, so there is nothing to track: see its error above")
