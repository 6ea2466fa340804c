"""Dense optical flow between two views."""

import cv2
import numpy as np

from contour_tracker.arrays import Field, Image

_SMALLEST_SIDE = 48  # DIS needs room for its patches on its coarsest level


def dense_flow(first: Image, second: Image) -> Field:
    """H x W x 2: for each cell of the first grey image, the (x, y) offset to the same point in the second.

    By dense inverse search (Kroeger et al. 2016).
    """
    height, width = first.shape
    padding = (0, max(_SMALLEST_SIDE - height, 0), 0, max(_SMALLEST_SIDE - width, 0))
    first, second = (cv2.copyMakeBorder(image, *padding, cv2.BORDER_REPLICATE) for image in (first, second))
    search = cv2.DISOpticalFlow_create(cv2.DISOPTICAL_FLOW_PRESET_FAST)
    search.setFinestScale(1)
    search.setVariationalRefinementIterations(0)
    return np.ascontiguousarray(search.calc(first, second, None)[:height, :width])
