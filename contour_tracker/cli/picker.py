"""Lets the user drag a box on an image."""

import os
import sys

import cv2

from contour_tracker.arrays import Image
from contour_tracker.errors import InputError
from contour_tracker.geometry.box import Box
from contour_tracker.targets.prompts import whole_box

_TITLE = "Drag a box around the object, then press Enter"
_REMEDY = "pass --box X,Y,W,H or --mask PNG"


def pick_box(image: Image) -> Box:
    if sys.platform == "linux" and not (os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")):
        raise InputError(f"no object was given, and there is no display to drag a box on: {_REMEDY}")
    # matplotlib, because OpenCV's headless build has no windows and its other builds abort without a working display.
    from matplotlib import pyplot
    from matplotlib.widgets import RectangleSelector

    try:
        figure, axes = pyplot.subplots(num=_TITLE)
    except ImportError:
        figure = None
    if figure is None or not figure.canvas.required_interactive_framework:
        raise InputError(f"no object was given, and no window can be opened: install python3-tk, or {_REMEDY}")
    axes.imshow(cv2.cvtColor(image, cv2.COLOR_GRAY2RGB if image.ndim == 2 else cv2.COLOR_BGR2RGB))
    axes.set_title(_TITLE)
    selector = RectangleSelector(axes, lambda *_: None, interactive=True, useblit=True)
    confirmed = []

    def on_key(event: object) -> None:
        if (key := getattr(event, "key", None)) in ("enter", " ", "escape"):
            confirmed.append(key != "escape")
            pyplot.close(figure)

    figure.canvas.mpl_connect("key_press_event", on_key)
    pyplot.show()
    left, right, top, bottom = selector.extents
    if not any(confirmed) or min(right - left, bottom - top) < 1:
        raise InputError(f"no box was chosen: drag one and press Enter, or {_REMEDY}")
    box = whole_box(left + 0.5, top + 0.5, right - left, bottom - top)
    print(f"To repeat this run, pass --box {box}")
    return box
