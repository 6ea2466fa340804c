"""The 3D poses and boxes that the node would give, from a bag's depth, CameraInfo and TF."""

import logging
import re
from functools import cached_property
from typing import Any

from contour_tracker.arrays import Array, Vector
from contour_tracker.errors import InputError, unknown
from contour_tracker.geometry.transform_tree import Link
from contour_tracker.io.bags.depth import InStep, find_depth, find_info, infos
from contour_tracker.io.bags.images import ImageTopic
from contour_tracker.io.bags.messages import CAMERA_INFO
from contour_tracker.io.bags.transforms import BagTransforms
from contour_tracker.io.recordings import BagTopic, Shot
from contour_tracker.io.stamps import SECOND, from_time
from contour_tracker.spatial.localiser import Localiser
from contour_tracker.spatial.registration import DepthImage
from contour_tracker.spatial.sensors import Calibration, ImageHeader
from contour_tracker.tracking.settings import NodeParameters
from contour_tracker.tracking.snapshot import Snapshot

_NO_DEPTH = "the bag has no depth images: record some"
_NO_DISTANCE = f"{_NO_DEPTH}, or set target_depth or target_size"

logger = logging.getLogger(__name__)


class Replay3d:
    """Runs the localiser on a bag. What stands in the way of a pose is warned of once, and stops nothing.

    Attributes:
        note: For a bag with no depth at all, which deserves no warning, why it gives no 3D pose. Else empty.
    """

    def __init__(
        self, images: BagTopic, parameters: NodeParameters, depth: str | None, info: str | None, tf: str | None = None
    ) -> None:
        self._sensors = sensors = BagSensors(images, depth, info, tf)
        self._localiser = Localiser(sensors, self._warn)
        self._localiser.configure(parameters)
        self._said: set[str] = set()
        self._number = 0
        is_explained = parameters.pose_model == "rigid" or parameters.target_depth or parameters.target_size
        self.note = _NO_DISTANCE if sensors.why_no_depth == _NO_DEPTH and not is_explained else ""
        if self.note and (self._localiser.target_frame or info):
            logger.warning("no 3D pose: %s", self.note)

    def places(self, shot: Shot) -> dict[str, Vector]:
        """By id, the pixels of the next frame at which the still objects should appear."""
        self._number = shot.number
        return self._localiser.places(_header(shot), shot.image.shape[:2])

    def place(self, shot: Shot, snapshot: Snapshot, dt: float) -> Snapshot:
        """The snapshot with its targets' 3D poses and boxes. Call it for each frame in turn."""
        self._number = shot.number
        located = self._localiser.locate(_header(shot), snapshot.image, snapshot.targets, dt)
        placed = self._localiser.place(located) if located.frame else None
        if placed and self._localiser.target_frame:
            placed = placed._replace(links=self._sensors.links(placed.frame_id, shot.frame_id, shot.stamp_ns))
        return snapshot.in_space(located, placed)

    def _warn(self, text: str, kind: str) -> None:
        if kind not in self._said:
            self._said.add(kind)
            logger.warning("%s (first on frame %d)", text, self._number)


class BagSensors:
    """The localiser's `Sensors` in a bag. Topics that are not named are found. Frames must be asked about in order."""

    def __init__(self, images: BagTopic, depth: str | None, info: str | None, tf: str | None) -> None:
        self._bag, self._topic = images.bag, images.topic
        self.depth_source = self._bag.choose_topic(depth) if depth else ""
        try:
            self.depth_source = self.depth_source or find_depth(self._bag, self._topic) or ""
            self.why_no_depth = "" if self.depth_source else _NO_DEPTH
        except InputError as error:
            self.why_no_depth = "the bag's is of no use"
            logger.warning("not using the bag's depth: %s", error)
        self._named_info = info and self._choose_info(info)
        self._transforms = BagTransforms(self._bag, self._topic, tf)

    def calibration(self, header: ImageHeader) -> Calibration:
        if not self._info_topic:
            raise InputError(f"the bag has no CameraInfo for {self._topic}: name one with --info-topic")
        if (info := self._infos.nearest(header.stamp_ns)) is None:
            raise InputError("no CameraInfo in the bag can be read: copy or record it again")
        return Calibration(info, self._info_topic, _is_rectified(self._topic))

    def depth(self, header: ImageHeader) -> tuple[DepthImage, float]:
        if (frame := self._depths.nearest(header.stamp_ns)) is None:
            raise InputError("none of its messages can be read: copy or record the bag again")
        info = self._depth_infos.nearest(frame.stamp_ns)
        image = DepthImage(frame.pixels(), frame.frame_id, info, _is_rectified(self.depth_source))
        return image, abs(frame.stamp_ns - header.stamp_ns) / SECOND

    def lookup(self, target: str, source: str, stamp_ns: int) -> Array:
        try:
            return self._transforms.lookup(target, source, stamp_ns)
        except InputError as error:
            raise InputError(f"{error}: record /tf and /tf_static, and check the frame's name") from None

    def links(self, target: str, source: str, stamp_ns: int) -> list[Link]:
        """Those that the last look-up at this stamp went through, or none if it failed."""
        try:
            return self._transforms.links(target, source, stamp_ns)
        except InputError:
            return []

    @cached_property
    def _info_topic(self) -> str | None:
        return self._named_info or find_info(self._bag, self._topic)

    @cached_property
    def _infos(self) -> InStep[Any]:
        return self._read_infos(self._info_topic)

    @cached_property
    def _depths(self) -> InStep[Any]:
        frames = ImageTopic(self._bag, self.depth_source, quiet=True)
        return InStep((frame for frame in frames if frame.stamp_ns), lambda frame: frame.stamp_ns)

    @cached_property
    def _depth_infos(self) -> InStep[Any]:
        return self._read_infos(find_info(self._bag, self.depth_source))

    def _choose_info(self, wanted: str) -> str:
        topics = {topic.strip("/"): topic for topic in sorted(self._bag.topics_of(CAMERA_INFO))}
        if not topics:
            raise InputError(f"the bag {self._bag.path} has no CameraInfo: leave out --info-topic")
        if wanted.strip("/") not in topics:
            raise unknown("CameraInfo topic", wanted, topics.values())
        return topics[wanted.strip("/")]

    def _read_infos(self, topic: str | None) -> InStep[Any]:
        return InStep(infos(self._bag, topic) if topic else (), lambda info: from_time(info.header.stamp))


def _header(shot: Shot) -> ImageHeader:
    return ImageHeader(shot.frame_id, shot.stamp_ns, shot.stamp_ns)


def _is_rectified(topic: str) -> bool:
    return bool(re.search(r"(?<![a-z])rect", topic.lower()))
