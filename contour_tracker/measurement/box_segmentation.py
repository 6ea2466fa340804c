"""A first guess at the object inside a box."""

import cv2
import numpy as np

from contour_tracker.geometry.box import Box
from contour_tracker.geometry.region import Region
from contour_tracker.geometry.window import Window
from contour_tracker.measurement.frame import Frame

_CELLS = 12_000
_FEWEST_CELLS = 25  # GrabCut fits five Gaussians to each side
_LEAST_SHARE = 0.1  # of the box; a smaller result means that GrabCut found nothing


def segment_box(frame: Frame, box: Box) -> Region:
    """Segments inside a box by GrabCut. Where that tells nothing apart, it gives the box's inscribed ellipse."""
    window = Window.around(box, 0.3 * box.area**0.5 + 2, _CELLS)
    view = frame.view(window)
    centre, half = (box.x + (box.width - 1) / 2, box.y + (box.height - 1) / 2), (box.width / 2, box.height / 2)
    offset = (window.to_image(window.grid()) - centre) / half
    inside = np.abs(offset).max(axis=2) <= 1
    if min(inside.sum(), (~inside & view.valid).sum()) >= _FEWEST_CELLS:
        labels = np.where(inside, cv2.GC_PR_FGD, cv2.GC_BGD).astype(np.uint8)
        cv2.setRNGSeed(0)
        cv2.grabCut(view.bgr, labels, None, None, None, 3, cv2.GC_INIT_WITH_MASK)
        if (found := labels == cv2.GC_PR_FGD).sum() >= _LEAST_SHARE * inside.sum():
            return Region.from_mask(found, window)
    ellipse = (offset**2).sum(axis=2) <= 1
    if ellipse.any():
        return Region.from_mask(ellipse, window)
    return Region.from_mask(np.ones((box.height, box.width), bool), Window.of_box(box))
