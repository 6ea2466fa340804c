"""What all uses of PyAV share. ROS distributions lack it, so nothing imports it until it is needed."""

from functools import cache
from typing import Any

import numpy as np

from contour_tracker.arrays import Array
from contour_tracker.errors import InputError
from contour_tracker.io.intensity import MAX_PIXELS, check_size

INSTALL_PYAV = "run `pip install --upgrade av`"

_OLDEST = [17, 1]  # as in setup.py; 17.0 crashes on a file that lists no stream in its header


@cache
def has_pyav() -> bool:
    try:
        import av
    except ImportError:
        return False
    return [int(part) for part in av.__version__.split(".")[:2]] >= _OLDEST


def restrain(decoder: Any) -> None:
    """Keeps a codec context to one thread, which also holds back no frame, and to our limit on an image's size."""
    decoder.thread_count = 1
    decoder.options = {"max_pixels": str(MAX_PIXELS)}


class PixelReader:
    """Turns one stream's VideoFrames into arrays: BGR, or grey at the frame's own depth."""

    def __init__(self) -> None:
        from av.video.reformatter import VideoReformatter

        self._reformatter: Any = VideoReformatter()  # setting one up costs more than a frame does

    def __call__(self, frame: Any) -> Array:
        from av import FFmpegError

        check_size(frame.width, frame.height)
        layout = "bgr24"
        if frame.format.name.startswith(("gray", "ya")):
            layout = "gray" if frame.format.components[0].bits <= 8 else "gray16le"
        try:
            converted = self._reformatter.reformat(frame, format=layout, src_color_range=frame.color_range, threads=1)
        except FFmpegError as error:
            raise InputError(f"cannot convert a {frame.format.name} frame ({error}): encode it as yuv420p") from None
        return np.ascontiguousarray(converted.to_ndarray())
