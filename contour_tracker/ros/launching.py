"""What our launch files start, as plain functions of their arguments."""

import difflib
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from contour_tracker.errors import InputError
from contour_tracker.io.parameter_files import read_parameter_file
from contour_tracker.parameters import Spec
from contour_tracker.ros.topics import info_topic
from contour_tracker.tracking.prompts import parse_box, parse_point
from contour_tracker.tracking.settings import NodeParameters, Settings, all_specs

_PREFIX = "tracker/"  # of the arguments of include.launch.py
_LOG_LEVELS = Spec("", "", choices=("debug", "info", "warn", "error", "fatal"))
_OWN = {
    "image": "The image topic. Default: image.",
    "camera_info": "The CameraInfo topic. Default: camera_info beside the image topic.",
    "depth": "The depth topic. Default: depth.",
    "depth_camera_info": "The CameraInfo of depth that is not aligned. Default: camera_info beside the depth topic.",
    "detections": "A detector's topic. Default: detections.",
    "box": "Start a target in this box on the first frame: X,Y,W,H.",
    "point": "Start a target from a click here on the first frame: X,Y.",
    "mask": "Start a target for each value in this mask file.",
    "tracker": "The tracking method. Its own parameters are arguments too, such as fusion.crop_size.",
    "model": "The pretrained models: auto, none, or the folder that holds them.",
    "target_frame": "The frame of the 3D outputs. Default: the image's.",
    "autostart": "false to leave the node unconfigured, for a lifecycle manager.",
    "params_file": "A YAML file of parameters. The other arguments win over it.",
    "namespace": "The nodes' namespace.",
    "image_transport": "raw, compressed, ffmpeg or foxglove.",
    "use_sim_time": "true to take the time from /clock.",
    "input": "Also play this bag, video, folder of images or simulated scene on the image topic.",
    "input_topic": "The image topic to play, where the bag has several.",
    "loop": "true to play the input again and again.",
    "name": "The tracker node's name. Default: contour_tracker.",
    "log_level": f"The least severity that is logged: {_LOG_LEVELS.allowed}.",
    "respawn": "true to start the tracker node again whenever it ends.",
}
_PARAMETERS = {name: spec for name, spec in NodeParameters.specs().items() if not name.startswith("initial_")}
# Each is empty unless given, which leaves the choice to params_file or to the node.
ARGUMENTS = _OWN | {name: spec.meaning for name, spec in _PARAMETERS.items() if name not in _OWN}
_TOPICS = {name: name for name in ("image", "camera_info", "depth", "detections")} | {
    "depth_camera_info": "depth/camera_info"
}


class NodeDescription(NamedTuple):
    """The arguments of a launch_ros Node. `files` load first, and `values` win over them."""

    executable: str
    namespace: str
    files: list[str]
    values: dict[str, Any]
    remappings: list[tuple[str, str]]
    name: str = ""
    log_level: str = ""
    respawn: bool = False


def is_argument(name: str) -> bool:
    """Besides `ARGUMENTS`, each tracker's own parameters are, as `<tracker>.<parameter>`."""
    return name in ARGUMENTS or ("." in name and name in all_specs())


def nearest_argument(name: str) -> str | None:
    """The argument that a name which is none may have been meant as."""
    known = [*ARGUMENTS, *(parameter for parameter in all_specs() if "." in parameter)]
    same = [other for other in known if name.removeprefix("initial_") in (other, other.partition(".")[2])]
    siblings = [other for other in known if other.startswith(f"{name.partition('.')[0]}.")]
    close = difflib.get_close_matches(name, siblings or known, n=1, cutoff=0 if siblings else 0.75)
    return next(iter(same + close), None)


def check_names(names: Iterable[str]) -> None:
    for name in names:
        if not is_argument(name):
            nearest = nearest_argument(name)
            remedy = f"did you mean {nearest}?" if nearest else "`tracker.launch.py --show-args` lists them"
            raise InputError(f"{name} is not one of the tracker's launch arguments: {remedy}")


def take_prefixed(configurations: dict[str, str]) -> dict[str, str]:
    """Takes the arguments of include.launch.py out of the launch configurations, so that the next include has none."""
    names = [name for name in configurations if name.startswith(_PREFIX)]
    return {name.removeprefix(_PREFIX): configurations.pop(name) for name in names}


def describe_nodes(arguments: Mapping[str, str]) -> list[NodeDescription]:
    """The tracker, and the player if there is an input. Bad arguments are refused here, before anything starts."""
    given = {name: text.strip() for name, text in arguments.items() if is_argument(name) and text.strip()}
    namespace, files = given.get("namespace", ""), [_file(given, "params_file")] if "params_file" in given else []
    values: dict[str, Any] = {name: text for name, text in given.items() if name in _PARAMETERS or "." in name}
    if "box" in given:
        # As text. Where a parameter is given twice in different types, rclpy keeps the text, whichever came last.
        values["initial_box"] = str(parse_box(given["box"]))
    if "point" in given:
        values["initial_point"] = str(parse_point(given["point"]))
    if "model" in given:
        values["model"] = _model(given["model"])
    if "mask" in given:
        values["initial_mask"] = _file(given, "mask")
    values = dict(Settings().with_values(values, as_text=True).changed)
    if "use_sim_time" in given:
        values["use_sim_time"] = _flag(given, "use_sim_time")
    node_name, log_level = given.get("name", ""), given.get("log_level", "").lower()
    if node_name and not re.fullmatch(r"[A-Za-z_]\w*", node_name, re.ASCII):
        raise InputError(
            f"name:={node_name} is no node's name: use letters, digits and underscores, and a letter first"
        )
    if log_level:
        _LOG_LEVELS.check("log_level", log_level)

    if "image" in given:
        given.setdefault("camera_info", info_topic(given["image"]))
    remappings = [(topic, given[name]) for name, topic in _TOPICS.items() if given.get(name, topic) != topic]
    respawn = "respawn" in given and _flag(given, "respawn")
    nodes = [NodeDescription("tracker_node", namespace, files, values, remappings, node_name, log_level, respawn)]
    if "input" in given:
        playing = {
            "input": given["input"],
            "topic": given.get("input_topic", ""),
            "loop": "loop" in given and _flag(given, "loop"),
            "image_transport": given.get("image_transport") or _transport_in(files),
        }
        player_name = node_name and f"{node_name}_player"
        played = [remapping for remapping in remappings if remapping[0] in ("image", "camera_info", "depth")]
        nodes.append(NodeDescription("player", namespace, [], playing, played, player_name, log_level))
    return nodes


def _transport_in(files: list[str]) -> str:
    return next((read_parameter_file(Path(file)).get("image_transport", "raw") for file in files), "raw")


def _file(given: Mapping[str, str], name: str) -> str:
    if not (path := Path(given[name]).expanduser()).is_file():
        raise InputError(f"{name}:={given[name]} is not a file: check the path")
    return str(path.resolve())


def _model(setting: str) -> str:
    if setting.lower() in ("auto", "none"):
        return setting
    if not (folder := Path(setting).expanduser()).is_dir():
        raise InputError(f"model:={setting} is not a folder: run `contour-tracker fetch-model --to {setting}`")
    return str(folder.resolve())


def _flag(given: Mapping[str, str], name: str) -> bool:
    return bool(Spec(False, "").parse(name, given[name]))
