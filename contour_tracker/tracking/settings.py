"""Everything that can be set, under the node's parameter names. The command line reads the same."""

import dataclasses
import logging
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from contour_tracker.errors import InputError, unknown
from contour_tracker.geometry.box import Box
from contour_tracker.io.masks import read_labels
from contour_tracker.parameters import ParameterSet, Spec, parameter
from contour_tracker.trackers import DEFAULT_TRACKER, method_class, tracker_names
from contour_tracker.trackers.base import TrackerParameters
from contour_tracker.tracking.budget import DEFAULT_BUDGET
from contour_tracker.tracking.prompts import Point, Prompt, parse_box, parse_point
from contour_tracker.tracking.roster import MAX_TARGETS

_ROS_OWN = ("use_sim_time", "start_type_description_service", "qos_overrides.")

logger = logging.getLogger(__name__)


def parse_size(text: str) -> tuple[int, int]:
    """Reads a width and a height, as in 640,480 or 640x480."""
    match = re.fullmatch(r"[\[( ]*(\d{1,6})(?:\.0*)?\s*[,x ]\s*(\d{1,6})(?:\.0*)?[\]) ]*", text)
    if not (match and int(match[1]) and int(match[2])):
        raise InputError(f"cannot read the size {text!r}: give a width and a height in pixels, such as 640,640")
    return int(match[1]), int(match[2])


def _names(text: str) -> str:
    return ",".join(name.strip().strip("'\"") for name in text.strip("[] ").split(","))


_LISTS: dict[str, Callable[[str], object]] = {  # text parameters that also take a list, and what checks each
    "initial_box": parse_box,
    "initial_point": parse_point,
    "detection_classes": _names,
    "detection_names": _names,
    "detection_size": lambda text: ",".join(map(str, parse_size(text))),
}


@dataclass(frozen=True)
class NodeParameters(ParameterSet):
    tracker: str = parameter(DEFAULT_TRACKER, "The tracking method.", choices=tuple(tracker_names()))
    model: str = parameter(
        "auto", "The pretrained models: auto (those that have been fetched), none, or the folder that holds them."
    )
    model_budget: float = parameter(
        DEFAULT_BUDGET,
        "DINOv2's work for all targets together. Verifying one target counts 1, and a search 2 to 4.",
        unit="queries/s",
        limits=(0.1, 1000),
    )
    frame_budget: float = parameter(
        0.08,
        "The node's time for segmenting one frame, over all targets. Those that have waited longest go first.",
        unit="s",
        limits=(0.001, 60),
    )
    threads: int = parameter(
        1,
        "How many cores share the targets and the networks. More take less time and more CPU.",
        limits=(1, 64),
    )
    initial_box: str = parameter(
        "", "Starts a target in this box: [x, y, width, height], or the text X,Y,W,H.", unit="px"
    )
    initial_point: str = parameter("", "Starts a target from a click here: [x, y], or the text X,Y.", unit="px")
    initial_mask: str = parameter("", "Starts a target for each value in this mask file, which has the image's size.")
    image_transport: str = parameter(
        "raw",
        "Whether to listen to `image` or to `image/<transport>`.",
        choices=("raw", "compressed", "ffmpeg", "foxglove"),
    )
    depth_transport: str = parameter(
        "raw", "Whether to listen to `depth` or to `depth/compressedDepth`.", choices=("raw", "compressedDepth")
    )
    image_geometry: str = parameter(
        "auto",
        "Whether images are raw (K and D apply) or rectified (P applies); auto looks for `rect` in the topic's name.",
        choices=("auto", "raw", "rectified"),
    )
    depth_tolerance: float = parameter(
        0.05, "Greatest difference between the stamps of an image and its depth.", unit="s", limits=(0, 10)
    )
    target_depth: float = parameter(
        0.0, "The targets' distance along z, for when there is no depth image; 0 if unknown.", unit="m", limits=(0, 1e5)
    )
    target_size: float = parameter(
        0.0,
        "The length of the targets' major axis, for when there is no depth; 0 if unknown.",
        unit="m",
        limits=(0, 1e4),
    )
    target_frame: str = parameter(
        "", "The frame of `~/pose`, `/tf`, `~/detections_3d` and `~/markers`; empty is the image's."
    )
    pose_model: str = parameter(
        "surface",
        "What the 3D pose describes: the visible `surface`, or a frame that is fixed to a `rigid` object.",
        choices=("surface", "rigid"),
    )
    pose_target: str = parameter("", "The id of the target that `~/pose` follows; empty is the oldest.")
    detection_classes: str = parameter("", "The classes of `detections` to follow: a list, or A,B. Empty is all.")
    detection_score: float = parameter(0.5, "The least score of a detection that counts.", limits=(0, 100))
    detection_timeout: float = parameter(
        5.0,
        "A target that a detector started is removed once it has been lost for this long; 0 is never.",
        unit="s",
        limits=(0, 1e6),
    )
    detection_misses: int = parameter(
        3,
        "A target that was detected only once is removed when this many detection messages have missed it; 0 is never.",
        limits=(0, 1e6),
    )
    detection_names: str = parameter(
        "", "Names for numbered classes: a list in the order of their numbers, or such text as 0=person,41=cup."
    )
    detection_size: str = parameter(
        "",
        "The image size that the boxes refer to: [width, height], or the text W,H. Empty is the camera's.",
        unit="px",
    )
    detection_fit: str = parameter(
        "stretch",
        "How the detector brought the image to `detection_size`: by stretching, or by even padding or cropping.",
        choices=("stretch", "pad", "crop"),
    )
    targets_folder: str = parameter("", "The folder of saved targets, which are loaded at start. Empty is none.")
    autosave: bool = parameter(False, "Whether the node keeps `targets_folder` up to date with its users' targets.")
    autostart: bool = parameter(True, "Whether the node configures and activates itself at start.")
    history_seconds: float = parameter(5.0, "How old a prompt's frame may be.", unit="s", limits=(0, 60))
    history_megabytes: float = parameter(256.0, "Most memory that old frames may take.", unit="MB", limits=(0, 16_000))


def all_specs() -> dict[str, Spec]:
    """Every parameter by its full name: the node's own, then `<tracker>.<parameter>`."""
    specs = NodeParameters.specs()
    for tracker in tracker_names():
        specs |= {f"{tracker}.{name}": spec for name, spec in method_class(tracker).Parameters.specs().items()}
    return specs


def is_ros_own(name: str) -> bool:
    """Whether every ROS node has this parameter."""
    return name.startswith(_ROS_OWN)


@dataclass(frozen=True)
class Settings:
    """A valid value for every parameter. `changed` has those that were set, by full name."""

    changed: Mapping[str, Any] = field(default_factory=dict)

    @property
    def node(self) -> NodeParameters:
        return NodeParameters(**{name: value for name, value in self.changed.items() if "." not in name})

    def parameters(self, tracker: str) -> TrackerParameters:
        prefix = f"{tracker}."
        values = {name.removeprefix(prefix): value for name, value in self.changed.items() if name.startswith(prefix)}
        return method_class(tracker).Parameters(**values)

    def with_values(self, values: Mapping[str, Any], as_text: bool = False) -> "Settings":
        """These settings with some changes. With `as_text`, values are text as typed, to be read by their types."""
        specs, changed = all_specs(), dict(self.changed)
        for name, value in values.items():
            if is_ros_own(name):
                continue
            if name not in specs:
                tracker = name.partition(".")[0]
                siblings = [known for known in specs if known.startswith(f"{tracker}.")]
                if "." in name and not siblings:
                    raise unknown("tracker", tracker, tracker_names())
                raise unknown("parameter", name, siblings or NodeParameters.specs())
            if name in _LISTS:
                changed[name] = _list_text(name, value)
            elif as_text and isinstance(value, str):
                changed[name] = specs[name].parse(name, value)
            else:
                changed[name] = specs[name].check(name, value)
        settings = dataclasses.replace(self, changed=changed)
        for tracker in {name.partition(".")[0] for name in values} & set(tracker_names()):
            settings.parameters(tracker)  # a tracker may refuse a combination
        return settings


def initial_prompts(places: Sequence[Box | Point], mask_file: Path | None) -> list[tuple[Prompt, int | None]]:
    """A prompt for each value of the mask, with that value as its label, and one for each box or point."""
    prompts: list[tuple[Prompt, int | None]] = []
    if mask_file:
        labels = read_labels(mask_file)
        values = [int(value) for value in np.unique(labels) if value]
        if not values:
            raise InputError(f"the mask {mask_file} is empty: make it nonzero on the object")
        if len(values) > MAX_TARGETS:
            raise InputError(f"the mask {mask_file} has {len(values)} values: mark at most {MAX_TARGETS} targets")
        if np.concatenate([labels[0], labels[-1], labels[:, 0], labels[:, -1]]).all() and np.ptp(labels):
            logger.warning("the mask %s marks the image's whole border: make its background black", mask_file)
        prompts += [(labels == value, value) for value in values]
    return prompts + [(place, None) for place in places]


def _list_text(name: str, value: Any) -> str:
    """Its items, joined by commas; empty for none."""
    if value is None:  # ROS gives [] as no value
        return ""
    if not isinstance(value, str):
        value = ",".join(map(str, value if isinstance(value, Iterable) else [value]))
    try:
        return str(_LISTS[name](value)) if value.strip("[] ") else ""
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
