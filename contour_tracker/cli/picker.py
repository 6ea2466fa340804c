"""The window in which the user clicks on objects, or drags boxes around them, and sees their masks at once."""

import math
import os
import sys
from dataclasses import replace
from typing import Any, NamedTuple

import cv2
import numpy as np

from contour_tracker.cli.prompt_files import Item
from contour_tracker.errors import InputError
from contour_tracker.geometry.box import Box
from contour_tracker.geometry.contours import Contour
from contour_tracker.io.overlay import Drawing, draw_overlay, label_colour
from contour_tracker.io.recordings import Shot
from contour_tracker.measurement.frame import Frame
from contour_tracker.models.model import Model
from contour_tracker.tracking.prompts import Point, first_region
from contour_tracker.tracking.roster import MAX_TARGETS

_HELP = (
    "Left click: on the object.    Right click: off it.    Drag: a box around it.\n"
    "N: next object.    U: undo.    Enter: start tracking.    Esc: cancel."
)
_REMEDY = "pass --box X,Y,W,H, --point X,Y, --mask PNG or --prompts FILE"
_SHORTEST_DRAG = 6  # screen pixels; a hand that moves less has clicked
_LEFT, _RIGHT = 1, 3


class _Object(NamedTuple):
    item: Item
    contours: list[Contour]


class Selection:
    """The objects marked so far on one frame. New marks go to the last of them."""

    def __init__(self, shot: Shot, model: Model) -> None:
        self.frame = Frame(shot.image)  # which keeps the encoded image from one click to the next
        self._number, self._model = shot.number, model
        self._history = [[self._blank(1)]]

    @property
    def items(self) -> list[Item]:
        return [marked.item for marked in self._history[-1] if marked.item.prompts()]

    @property
    def current(self) -> Item:
        return self._history[-1][-1].item

    def click(self, point: Point, is_on: bool) -> None:
        """Adds a click. It replaces an earlier one on the same pixel."""
        item = self.current
        if not (is_on or item.prompts()):
            raise InputError("click on the object first, or drag a box around it")
        include, exclude = ([other for other in points if other != point] for points in (item.include, item.exclude))
        (include if is_on else exclude).append(point)
        if not (include or item.shape):
            raise InputError("that is the only click on the object: press U to undo it")
        self._change(replace(item, include=include, exclude=exclude))

    def drag(self, box: Box) -> None:
        """Gives the object a box, in place of any that it had."""
        self._change(replace(self.current, shape=box))

    def next_object(self) -> None:
        objects = self._history[-1]
        if len(objects) >= MAX_TARGETS:
            raise InputError(f"{MAX_TARGETS} objects are the limit: press Enter")
        if self.current.prompts():
            self._history.append([*objects, self._blank(len(objects) + 1)])

    def undo(self) -> None:
        if len(self._history) > 1:
            self._history.pop()

    def drawings(self) -> list[Drawing]:
        """Each marked object, in the colour that it will have in the overlay."""
        marked = enumerate(self._history[-1], 1)
        return [Drawing(label_colour(label), item.id, contours) for label, (item, contours) in marked if contours]

    def _blank(self, number: int) -> _Object:
        return _Object(Item(self._number, f"target_{number}"), [])

    def _change(self, item: Item) -> None:
        (prompt,) = item.prompts()
        region, _ = first_region(prompt, self.frame, self._model)
        self._history.append([*self._history[-1][:-1], _Object(item, region.contours())])


class Picker:
    """Shows a selection in a matplotlib figure, and changes it by the mouse and the keys."""

    def __init__(self, figure: Any, selection: Selection) -> None:
        from matplotlib.patches import Rectangle

        self.is_confirmed = False
        self._canvas, self._selection, self._pressed = figure.canvas, selection, None
        self._axes = figure.add_axes((0.01, 0.07, 0.98, 0.82))
        self._axes.set_axis_off()
        self._picture = self._axes.imshow(selection.frame.image)
        self._axes.set_autoscale_on(False)
        (self._included,) = self._axes.plot([], [], "P", color="lime", markeredgecolor="black", markersize=10)
        (self._excluded,) = self._axes.plot([], [], "X", color="red", markeredgecolor="white", markersize=10)
        self._box = self._axes.add_patch(Rectangle((0, 0), 0, 0, fill=False, edgecolor="yellow", linestyle="--"))
        figure.text(0.5, 0.945, _HELP, ha="center", va="center", linespacing=1.5)
        self._status = figure.text(0.5, 0.035, "", ha="center", va="center", wrap=True)
        self._canvas.mpl_connect("button_press_event", self._on_press)
        self._canvas.mpl_connect("motion_notify_event", self._on_motion)
        self._canvas.mpl_connect("button_release_event", self._on_release)
        self._canvas.mpl_connect("key_press_event", self._on_key)
        self._canvas.mpl_connect("close_event", lambda _: self._canvas.stop_event_loop())
        self._show()

    def _on_press(self, event: Any) -> None:
        is_ours = event.inaxes is self._axes and not self._canvas.widgetlock.locked()  # the zoom tool takes the lock
        self._pressed = event if is_ours and event.button in (_LEFT, _RIGHT) else None

    def _on_motion(self, event: Any) -> None:
        if box := self._dragged(event):
            self._show_box(box)
            self._canvas.draw_idle()

    def _on_release(self, event: Any) -> None:
        box, pressed, self._pressed = self._dragged(event), self._pressed, None
        try:
            if box:
                self._selection.drag(box)
            elif pressed is not None:
                self._selection.click(self._pixel(pressed), is_on=pressed.button == _LEFT)
        except InputError as error:
            self._show(str(error))
        else:
            self._show()

    def _on_key(self, event: Any) -> None:
        key = (event.key or "").lower()
        try:
            if key == "n":
                self._selection.next_object()
            elif key in ("u", "backspace", "ctrl+z"):
                self._selection.undo()
            elif key in ("enter", " ") and not self._selection.items:
                raise InputError("mark an object first, or press Esc to cancel")
            elif key in ("enter", " ", "escape"):
                self.is_confirmed = key != "escape"
                self._canvas.stop_event_loop()
        except InputError as error:
            self._show(str(error))
        else:
            self._show()

    def _dragged(self, event: Any) -> Box | None:
        """The box from where the left button went down to this event, if the mouse has gone far enough for a drag."""
        start = self._pressed
        if start is None or start.button != _LEFT or math.hypot(event.x - start.x, event.y - start.y) < _SHORTEST_DRAG:
            return None
        (left, right), (top, bottom) = np.sort([self._pixel(start), self._pixel(event)], axis=0).T.tolist()
        return Box(left, top, right - left + 1, bottom - top + 1)

    def _pixel(self, event: Any) -> Point:
        """The image's pixel that is nearest to the mouse, which may have left the image."""
        position = self._axes.transData.inverted().transform((event.x, event.y))
        return Point(
            *np.clip(np.round(position), 0, np.array(self._selection.frame.shape[::-1]) - 1).astype(int).tolist()
        )

    def _show(self, problem: str = "") -> None:
        item, overlay = self._selection.current, draw_overlay(self._selection.frame.image, self._selection.drawings())
        self._picture.set_data(cv2.cvtColor(overlay, cv2.COLOR_BGR2RGB))
        self._included.set_data(*np.reshape(item.include, (-1, 2)).T)
        self._excluded.set_data(*np.reshape(item.exclude, (-1, 2)).T)
        self._show_box(item.shape if isinstance(item.shape, Box) else None)
        self._status.set(text=f"{item.id}: {problem}" if problem else f"Marking {item.id}")
        self._status.set(color="red" if problem else "black")
        self._canvas.draw_idle()

    def _show_box(self, box: Box | None) -> None:
        self._box.set_visible(box is not None)
        if box:
            self._box.set_bounds(box.x - 0.5, box.y - 0.5, box.width, box.height)


def pick_objects(shot: Shot, model: Model) -> list[Item]:
    """Opens the window on a frame, and returns what the user has marked in it."""
    if sys.platform == "linux" and not (os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")):
        raise InputError(f"no object was given, and there is no display to click on: {_REMEDY}")
    # matplotlib, because OpenCV's headless build has no windows and its other builds abort without a working display.
    from matplotlib import pyplot

    try:
        figure: Any = pyplot.figure(f"contour-tracker: frame {shot.number}", figsize=(10, 7))
    except ImportError:
        figure = None
    if figure is None or not figure.canvas.required_interactive_framework:
        raise InputError(f"no object was given, and no window can be opened: install python3-tk, or {_REMEDY}")
    figure.canvas.mpl_disconnect(figure.canvas.manager.key_press_handler_id)  # matplotlib's own keys
    selection = Selection(shot, model)
    picker = Picker(figure, selection)
    try:
        figure.show()
        figure.canvas.start_event_loop()
    finally:
        pyplot.close(figure)
    if not picker.is_confirmed:
        raise InputError(f"no object was chosen: mark one and press Enter, or {_REMEDY}")
    return selection.items
