"""What the readers of videos, bags and image files all give: frames that are decoded only if they are wanted."""

from collections.abc import Callable
from typing import NamedTuple, NoReturn

from contour_tracker.arrays import Array
from contour_tracker.errors import InputError
from contour_tracker.io.stamps import SECOND

DEFAULT_FPS = 30.0
DEFAULT_FRAME_ID = "camera"
DAMAGED_VIDEO = "the video is damaged here: copy or encode it again"


class Undecoded(NamedTuple):
    """`pixels` raises `InputError` if the frame cannot be read. Call it before asking for the next frame."""

    stamp_ns: int
    pixels: Callable[[], Array]
    frame_id: str = DEFAULT_FRAME_ID


def stamp_at(number: int, fps: float | None) -> int:
    return round(number * SECOND / (fps or DEFAULT_FPS))


def unreadable(problem: str) -> Undecoded:
    """Holds the place of a frame, so that those after it keep their numbers."""

    def refuse() -> NoReturn:
        raise InputError(problem)

    return Undecoded(0, refuse)
