"""The player's parameters, apart from the node so that the docs can list them with no ROS."""

from dataclasses import dataclass

from contour_tracker.parameters import ParameterSet, parameter


@dataclass(frozen=True)
class PlayerParameters(ParameterSet):
    input: str = parameter("", "A bag, a video file, a folder of images, or the name of a simulated scene.")
    topic: str = parameter("", "The image topic, where a bag has several.")
    fps: float = parameter(0.0, "Frames a second; 0 is the recording's own, and 30 for a folder.", limits=(0, 10_000))
    loop: bool = parameter(False, "Start again at the end.")
    lockstep: bool = parameter(False, "Wait for the tracker's answer to each frame, so that it skips none.")
    frame_id: str = parameter("", "For the headers; empty is the bag's own, or `camera`.")
    image_transport: str = parameter(
        "raw", "Publish `image`, or JPEG on `image/compressed`.", choices=("raw", "compressed")
    )
