"""What the localiser needs besides the images: calibration, depth and TF. They come live or from a bag."""

from typing import Any, NamedTuple, Protocol

from contour_tracker.arrays import Array
from contour_tracker.spatial.registration import DepthImage


class ImageHeader(NamedTuple):
    """`time_ns` is the stamp, unless the stamps are of no use."""

    frame_id: str
    stamp_ns: int
    time_ns: int

    @property
    def tf_stamp_ns(self) -> int:
        """Zero, which asks for the latest transform, where the stamps are of no use."""
        return max(self.stamp_ns, 0) if self.time_ns == self.stamp_ns else 0


class Calibration(NamedTuple):
    """A CameraInfo, the topic that it came on, and whether the image topic's name says that it is rectified."""

    info: Any
    topic: str
    is_named_rectified: bool


class Sensors(Protocol):
    """Each method raises `InputError`, with the cause and the remedy, if it has nothing to give."""

    @property
    def depth_source(self) -> str:
        """Names the depth's topic in warnings."""

    @property
    def why_no_depth(self) -> str:
        """Empty if there is a stream of depth images, and else the cause and the remedy."""

    def calibration(self, header: ImageHeader) -> Calibration:
        """The image's own."""

    def depth(self, header: ImageHeader) -> tuple[DepthImage, float]:
        """The depth image that is nearest to the image in time, and the seconds between the two."""

    def lookup(self, target: str, source: str, stamp_ns: int) -> Array:
        """The 4 x 4 transform that takes points in `source` into `target`. A stamp of zero is the latest."""
