"""A boundary's standard deviation in pixels, from the width of the band of doubt about it.

That width is the expected number of misjudged cells for each cell of boundary. The last of each segmenter's terms
stands for gross errors, such as missed parts. `python -m tools.experiments.bands` fits it to real video.
"""

import cv2
import numpy as np

from contour_tracker.arrays import Field
from contour_tracker.geometry.region import Region
from contour_tracker.models.weights import SAM2

SAM2_TERMS, LEARNED_TERMS = (0.2, 3.2), (0.25, 0.8, 7.5)  # cells

_SPAN = 7  # cells over which doubt about the boundary is gathered
_USUAL_WIDTHS = 0.2, 0.32  # cells: between these, the learned segmenter begins to make gross errors


def segmenter_sigma(name: str, region: Region) -> Field:
    """For a region that the segmenter of this name has drawn."""
    return sam2_sigma(region) if name == SAM2.name else learned_sigma(region)


def sam2_sigma(region: Region) -> Field:
    constant, gross = SAM2_TERMS
    return region.window.step * (constant + gross * _width(region) ** 2)


def learned_sigma(region: Region) -> Field:
    """A band that is wide all round warns of gross errors."""
    width = _width(region)
    usual = cv2.mean(width, cv2.morphologyEx(region.mask.view(np.uint8), cv2.MORPH_GRADIENT, None))[0]
    constant, linear, gross = (region.window.step * term for term in LEARNED_TERMS)
    return constant + width * (linear + gross * float(np.interp(usual, _USUAL_WIDTHS, (0, 1))))


def _width(region: Region) -> Field:
    return _SPAN * cv2.blur(1 / (1 + np.exp(np.abs(region.log_odds).clip(0, 30))), (_SPAN, _SPAN))
