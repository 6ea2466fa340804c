"""The ways to point at an object: a click, a box, a polygon or a mask."""

import logging
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from contour_tracker.arrays import Array, Points, Shape
from contour_tracker.errors import InputError
from contour_tracker.geometry.box import Box
from contour_tracker.geometry.region import Region
from contour_tracker.geometry.window import Window
from contour_tracker.measurement.frame import Frame
from contour_tracker.measurement.prompts.box import segment_box
from contour_tracker.measurement.prompts.click import box_around_click, part_by_colour
from contour_tracker.measurement.prompts.correcting import corrected
from contour_tracker.measurement.prompts.sam2 import clicked_part, segment_boxed, segment_clicked
from contour_tracker.models.model import Model
from contour_tracker.recognition.objectness import box_of_clicked, objectness

MAX_POLYGON_POINTS, MAX_CLICKS = 100_000, 100
_POLYGON_CELLS = 250_000

logger = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Polygon:
    """An outline of the object: N x 2 points, (x, y) in pixels, or one of OpenCV's N x 1 x 2 contours."""

    points: Points


class Point(NamedTuple):
    """One click on the object, in pixels."""

    x: float
    y: float

    def __str__(self) -> str:
        """As the command line takes it."""
        return f"{self.x:g},{self.y:g}"


@dataclass(frozen=True, eq=False)
class Clicks:
    """Points (x, y) on the object and points off it, in pixels, and perhaps a box around it."""

    include: Sequence[Sequence[float]] | Points
    exclude: Sequence[Sequence[float]] | Points = ()
    box: Box | None = None

    def followed_by(self, later: "Clicks") -> "Clicks":
        """These checked clicks and some later ones, which win where both are on one pixel. The box is left out."""
        newer = {_pixel(point) for point in [*later.include, *later.exclude]}
        include, exclude = ([p for p in points if _pixel(p) not in newer] for points in (self.include, self.exclude))
        return Clicks([*include, *later.include][-MAX_CLICKS:], [*exclude, *later.exclude][-MAX_CLICKS:])


Prompt = Box | Point | Clicks | Polygon | Array


def parse_point(text: str) -> Point:
    """Reads X,Y as people type it."""
    if len(numbers := _numbers(text)) != 2 or not all(map(math.isfinite, numbers)):
        raise InputError(f"cannot read the point {text!r}: give two numbers X,Y in pixels, such as 150,120")
    if max(numbers) < 1 and min(numbers) > 0:
        raise InputError(f"the point {text!r} looks like fractions of the image: give X,Y in pixels")
    return Point(*numbers)


def parse_box(text: str) -> Box:
    """Reads X,Y,W,H as people type it: with spaces, semicolons, brackets or decimals."""
    if len(numbers := _numbers(text)) != 4:
        raise InputError(f"cannot read the box {text!r}: give four numbers X,Y,W,H in pixels, such as 120,80,64,96")
    if max(numbers) <= 1 and any(number % 1 for number in numbers):
        raise InputError(f"the box {text!r} looks like fractions of the image: give X,Y,W,H in pixels")
    return whole_box(*numbers)


def whole_box(x: float, y: float, width: float, height: float) -> Box:
    """The box with these sides, rounded to whole pixels."""
    try:
        box = Box(*(math.floor(side + 0.5) for side in (x, y, width, height)))
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"the box {x},{y},{width},{height} must be four finite numbers X,Y,W,H") from None
    if box.width < 1 or box.height < 1:
        raise InputError(f"the box {x:g},{y:g},{width:g},{height:g} is empty: give X,Y,W,H with W and H at least 1")
    return box


def checked(prompt: Prompt) -> Prompt:
    """A prompt in its plain form, after every check that needs no image."""
    if isinstance(prompt, Box):
        return whole_box(*prompt)
    if isinstance(prompt, Point):
        return _finite_point(*prompt)
    if isinstance(prompt, Clicks):
        return _checked_clicks(prompt)
    try:
        values = np.asarray(prompt.points, float) if isinstance(prompt, Polygon) else np.asarray(prompt)
    except (TypeError, ValueError):
        raise InputError(
            "the prompt is not an array of numbers: give an H x W mask, a Box, a Point or a Polygon"
        ) from None
    if isinstance(prompt, Polygon):
        if values.shape in ((1, 2), (1, 1, 2)):
            return _finite_point(*values.ravel())
        if values.shape[1:] not in ((2,), (1, 2)) or not 3 <= len(values) <= MAX_POLYGON_POINTS:
            raise InputError(f"a polygon needs one point (x, y), or from 3 to {MAX_POLYGON_POINTS}, as an N x 2 array")
        if not np.isfinite(values).all():
            raise InputError("the polygon has a point that is not finite: give pixel coordinates")
        return Polygon(values.reshape(-1, 2).clip(-1e6, 1e6))
    if values.ndim not in (2, 3) or values.dtype.kind not in "buif":
        raise InputError("a mask must be an H x W array of numbers; for a box, pass Box(x, y, width, height)")
    mask = np.nan_to_num(values) != 0
    if not mask.any():
        raise InputError("the mask is empty: make it nonzero on the object")
    return mask if mask.ndim == 2 else mask[..., :3].any(axis=2)


def as_clicks(prompt: Prompt) -> Clicks | None:
    """The checked clicks that a prompt amounts to. None for a mask or an outline."""
    prompt = checked(prompt)
    if isinstance(prompt, Point | Box):
        return Clicks([prompt]) if isinstance(prompt, Point) else Clicks([], box=prompt)
    return prompt if isinstance(prompt, Clicks) else None


def first_region(prompt: Prompt, frame: Frame, model: Model, before: Region | None = None) -> tuple[Region, Box | None]:
    """The region that a prompt marks on a frame, and its box if the region is only a guess inside one.

    Clicks refine their box's region, or else the region `before` if there is one.
    """
    prompt, size = checked(prompt), _size(frame.shape)
    if clicks := as_clicks(prompt):
        return _segmented(clicks, frame, model, None if clicks.box else before)
    if isinstance(prompt, Polygon):
        (left, top), (right, bottom) = np.floor(prompt.points.min(axis=0)), np.ceil(prompt.points.max(axis=0))
        box = Box(int(left), int(top), int(right - left) + 1, int(bottom - top) + 1).clipped(frame.shape)
        window = Window.around(box, 1, _POLYGON_CELLS)
        region = Region.from_polygons([prompt.points], window).within(window.on_image(frame.shape))
        if region.empty:
            raise InputError(f"the polygon covers no pixel of the {size} image: draw it around the object")
        return region, None
    assert isinstance(prompt, np.ndarray)
    if prompt.shape != frame.shape:
        raise InputError(f"the mask is {_size(prompt.shape)} but the image is {size}: give a mask of the image's size")
    return Region.from_mask(prompt), None


def _segmented(clicks: Clicks, frame: Frame, model: Model, before: Region | None) -> tuple[Region, Box | None]:
    include, exclude = (_on_image(points, frame.shape) for points in (clicks.include, clicks.exclude))
    box = clicks.box and _box_on_image(clicks.box, frame.shape)
    if not (box or before or len(include)):
        raise InputError("there is no mask to take the excluded points from: give a point on the object, or a box")
    first, guessed_in = (before, None) if before else _object_at(frame, model, box or Point(*include[0]))
    find = partial(clicked_part, model.sam2, frame) if model.sam2 else partial(part_by_colour, frame)
    region = corrected(first, include, exclude, frame.shape, find)
    if region.empty:
        raise InputError("the excluded points leave nothing of the mask: add a point on the object")
    return region, guessed_in if region is first else None


def _object_at(frame: Frame, model: Model, place: Box | Point) -> tuple[Region, Box | None]:
    if network := model.sam2:
        region = (
            segment_boxed(network, frame, place)
            if isinstance(place, Box)
            else segment_clicked(network, frame, np.array(place))
        )
        if not region.empty:
            return region, None
    return _guessed(frame, model, place)


def _guessed(frame: Frame, model: Model, place: Box | Point) -> tuple[Region, Box]:
    """Without SAM 2: the object in a box or under a click, and the box. The frame keeps it for the next who asks."""
    known, network = frame.shared(_guesses), model.dinov2
    if (place, network) not in known:
        box = place
        if not isinstance(box, Box):
            box = box_of_clicked(network, frame, np.array(box)) if network else box_around_click(frame, np.array(box))
        known[place, network] = segment_box(frame, box, partial(objectness, network, frame) if network else None), box
    return known[place, network]


def _guesses(frame: Frame) -> dict[tuple[Box | Point, object], tuple[Region, Box]]:
    return {}


def _on_image(points: Sequence[Sequence[float]] | Points, shape: Shape) -> Points:
    for x, y in points:
        if not (-0.5 <= x <= shape[1] and -0.5 <= y <= shape[0]):
            raise InputError(f"the point {Point(x, y)} lies outside the {_size(shape)} image: give X,Y on the object")
    return np.minimum(np.reshape(points, (-1, 2)), np.array(shape[::-1]) - 1.0)


def _box_on_image(box: Box, shape: Shape) -> Box:
    if not (clipped := box.clipped(shape)).area:
        raise InputError(f"the box {box} lies outside the {_size(shape)} image: give one inside it")
    if 2 * clipped.area < box.area:
        logger.warning(
            "most of the box %s lies outside the %s image: it is X,Y,W,H, not two corners", box, _size(shape)
        )
    return clipped


def _checked_clicks(clicks: Clicks) -> Clicks:
    include, exclude = _point_list(clicks.include, "include"), _point_list(clicks.exclude, "exclude")
    if not (include or exclude or clicks.box is not None):
        raise InputError("there is no click: give a point to include or to exclude")
    if both := {_pixel(point) for point in include} & {_pixel(point) for point in exclude}:
        raise InputError(f"the pixel {min(both)} is both included and excluded: leave one click out")
    try:
        return Clicks(include, exclude, None if clicks.box is None else whole_box(*clicks.box))
    except TypeError:
        raise InputError(f"the box {clicks.box!r} must be four finite numbers X,Y,W,H") from None


def _point_list(points: Sequence[Sequence[float]] | Points, name: str) -> list[Point]:
    """Takes one point, or a list of them."""
    try:
        values = np.asarray(points, float)
    except (TypeError, ValueError):
        values = np.zeros(1)
    if values.size and (values.ndim not in (1, 2) or values.shape[-1] != 2):
        raise InputError(f"{name} must be a list of points (x, y), such as [(150, 120), (170, 90)]")
    if values.size > 2 * MAX_CLICKS:
        raise InputError(f"{name} has {len(values)} points: give at most {MAX_CLICKS}")
    return [_finite_point(x, y) for x, y in values.reshape(-1, 2)]


def _pixel(point: Sequence[float]) -> Point:
    return Point(math.floor(point[0] + 0.5), math.floor(point[1] + 0.5))


def _numbers(text: str) -> list[float]:
    try:
        return [float(word) for word in re.split(r"\s*[,;]\s*|\s+", text.strip().strip("()[]{}'\"").strip())]
    except ValueError:
        return []


def _finite_point(x: float, y: float) -> Point:
    try:
        if math.isfinite(x) and math.isfinite(y):
            return Point(float(x), float(y))
    except (TypeError, OverflowError):
        pass
    raise InputError(f"the point {x},{y} must be two finite numbers X,Y")


def _size(shape: Shape) -> str:
    return f"{shape[1]} x {shape[0]}"
