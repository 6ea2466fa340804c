"""Picks the arguments of tracker.launch.py from the one set of names that all of a launch's files share."""

from collections.abc import Callable, Collection

from contour_tracker.errors import InputError
from contour_tracker.ros.launching import describe_nodes, is_argument, nearest_argument

_INHERITED = {  # these are also taken from a parent launch file that does not pass them on
    *("image", "camera_info", "depth", "depth_camera_info", "detections", "box", "point", "mask", "tracker", "model"),
    *("target_frame", "autostart", "params_file", "namespace", "image_transport", "use_sim_time"),
    *("input", "input_topic", "loop"),
}
_REMEDY = "use launch_tracker or include.launch.py, which take only what they are given"


class _Spent(str):
    """The value of an argument that was passed to an earlier include of our launch file."""


def claim_arguments(
    configurations: dict[str, str], passed: Collection[str], typed: Collection[str], warn: Callable[[str], None]
) -> dict[str, str]:
    """The arguments that are meant for this include of our launch file.

    Launch keeps an include's arguments for the rest of its parent, where the next include would find them. So they are
    marked in `configurations`, which does not change what the parent reads there.

    Args:
        configurations: The parent's launch configurations.
        passed: The names of the arguments that this include was given.
        typed: The names of those on the command line.
        warn: Is told of names that seem misspelt, and of values that may be another launch file's.
    """
    named = {*passed, *typed}
    for name in sorted(named):
        if not is_argument(name) and (name in passed or "." in name) and (nearest := nearest_argument(name)):
            warn(f"{name} is not an argument, and is ignored: did you mean {nearest}?")
    meant = {
        name: text
        for name, text in configurations.items()
        if is_argument(name) and not isinstance(text, _Spent) and (name in named or name in _INHERITED or "." in name)
    }
    configurations.update({name: _Spent(text) for name, text in meant.items() if name in passed})

    pushed = str(configurations.get("ros_namespace", "")).rstrip("/")
    if "namespace" not in passed and pushed.endswith(f"/{meant.get('namespace', '').strip('/')}"):
        del meant["namespace"]  # the parent has applied it already
    inherited = {name: text for name, text in meant.items() if name not in named and text and name != "use_sim_time"}
    for name, text in list(inherited.items()):
        try:
            describe_nodes({name: text})
        except InputError as error:
            cause = str(error).partition(": ")[0]  # its remedy is for a value that was meant for us
            warn(f"ignoring {name}:={text} of the including launch file, since {cause}")
            del meant[name], inherited[name]
    if inherited:
        listed = ", ".join(f"{name}:={text}" for name, text in inherited.items())
        warn(f"taking {listed} from the including launch file: if that is not meant, {_REMEDY}")
    return meant
