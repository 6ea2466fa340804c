"""A prompt on its way to a track, and the checks on it that take no time."""

from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, field

import numpy as np

from contour_tracker.arrays import Shape
from contour_tracker.errors import InputError
from contour_tracker.measurement.frame import Frame
from contour_tracker.models.model import Model
from contour_tracker.spatial.body import Body
from contour_tracker.tracking.frames import Stamped
from contour_tracker.tracking.prompts import Polygon, Prompt, as_clicks, first_region
from contour_tracker.tracking.track import Track
from contour_tracker.tracking.views import ObjectView


@dataclass(frozen=True, eq=False)
class Remembered:
    """An object that is known from earlier. As a prompt, it starts a track that is LOST and is searched for."""

    views: tuple[ObjectView, ...]
    category: str = ""
    body: Body = field(default_factory=Body)


@dataclass(eq=False)
class Request:
    """It comes from a service, a click, a parameter, a prompts file, a detection or a saved target.

    Attributes:
        name: The target's id. If it is empty, the target gets a new one.
        stamp_ns: The frame that the prompt was drawn on. Zero is the newest, and None is the next to come.
        label: The value in the label image that a new target gets, if it is free.
        corrects: Whether the target keeps its track. If not, it starts afresh.
        interpret: Completes a request whose meaning depends on the masks, once the earlier ones have had their effect.
        wanted: Has the last word on the new track, once that has caught up.
        frame: The prompt's frame, once that has come. Whoever has the frame may give it in place of a stamp.
        is_awaited: Whether the answer to its frame waits for it, as that does while there is no other target.
        outcome: Gets the id or an `InputError`, and is cancelled if the track is not wanted.
    """

    prompt: Prompt | Remembered
    name: str = ""
    stamp_ns: int | None = 0
    label: int | None = None
    corrects: bool = False
    from_detector: bool = False
    interpret: Callable[["Request"], None] | None = None
    wanted: Callable[[Track], bool] = lambda _: True
    frame: Stamped | None = None
    is_awaited: bool = False
    outcome: "Future[str]" = field(default_factory=Future)


def cause_of(error: BaseException) -> str:
    return str(error) if isinstance(error, InputError) else f"the tracker failed with {error!r}; please report this"


def refuse_misfit(prompt: Prompt | Remembered, frame: Stamped | None) -> None:
    """Raises for a prompt that lies off the image. The segmenter words the error, and does no work for such a one."""
    if frame and not isinstance(prompt, Remembered) and not _fits(prompt, frame.image.shape[:2]):
        first_region(prompt, Frame(frame.image), Model())


def _fits(prompt: Prompt, shape: Shape) -> bool:
    if clicks := as_clicks(prompt):
        on_image = all(-0.5 <= x <= shape[1] and -0.5 <= y <= shape[0] for x, y in (*clicks.include, *clicks.exclude))
        return on_image and (clicks.box is None or clicks.box.clipped(shape).area > 0)
    if isinstance(prompt, Polygon):
        return bool((prompt.points.max(axis=0) >= 0).all() and (prompt.points.min(axis=0) < shape[::-1]).all())
    return not isinstance(prompt, np.ndarray) or prompt.shape == shape
