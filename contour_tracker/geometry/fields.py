"""Operations on fields and masks over a grid."""

from collections.abc import Sequence

import cv2
import numpy as np

from contour_tracker.arrays import Array, Field, Mask, Points, Shape

_REMAP_LIMIT = 32_000  # cv2.remap takes maps of under 32,767 columns
_SUPERSAMPLING = 4


def signed_distance(mask: Mask) -> Field:
    """Distance in cells to the mask's boundary, which runs between cells. Positive inside."""
    inner, outer = (cv2.distanceTransform(side.view(np.uint8), cv2.DIST_L2, 5) for side in (mask, ~mask))
    reach = sum(mask.shape)  # stands in for infinity where the mask is empty or full
    return np.clip(inner - outer, -reach, reach) + (np.float32(0.5) - mask)


def sample(field: Field, points: Points) -> Array:
    """Bilinear values of a field at points (... x 2). Beyond its edge, the field repeats its border."""
    flat = np.ascontiguousarray(points, np.float32).reshape(1, -1, 2)
    parts = [
        cv2.remap(field, flat[:, i : i + _REMAP_LIMIT], None, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)[0]
        for i in range(0, flat.shape[1], _REMAP_LIMIT)
    ]
    values = np.concatenate(parts) if parts else np.empty(0, field.dtype)
    return values.reshape(*np.shape(points)[:-1], *field.shape[2:])


def coverage(polygons: Sequence[Points], shape: Shape) -> Field:
    """The share of each cell that lies inside closed polygons. One that lies inside another cuts a hole."""
    k, bits = _SUPERSAMPLING, 4
    canvas = np.zeros((shape[0] * k, shape[1] * k), np.uint8)
    fixed_point = [np.round(((p + 0.5) * k - 0.5).clip(-1e6, 1e6) * 2**bits).astype(np.int32) for p in polygons]
    cv2.fillPoly(canvas, fixed_point, 255, shift=bits)
    cv2.polylines(canvas, fixed_point, True, 128, shift=bits)  # OpenCV fills the outline too, though half is outside
    return cv2.resize(canvas, shape[::-1], interpolation=cv2.INTER_AREA).astype(np.float32) / 255


def connected_to(mask: Mask, anchor: Mask, share: float = 0.1) -> Mask:
    """The pieces of a mask that have at least `share` of their cells on the anchor."""
    count, labels = cv2.connectedComponents(mask.view(np.uint8))
    if count <= 2:  # the usual single piece, which needs no counting by label
        return mask & (np.count_nonzero(mask & anchor) >= share * np.count_nonzero(mask))
    keep = np.bincount(labels[anchor & mask], minlength=count) >= share * np.bincount(labels[mask], minlength=count)
    keep[0] = False
    return keep.take(labels)


def large_pieces(mask: Mask, share: float = 0.05) -> Mask:
    """The pieces of a mask that have at least `share` of the largest one's area."""
    count, labels = cv2.connectedComponents(mask.view(np.uint8))
    if count <= 2:
        return mask
    areas = np.bincount(labels[mask])
    return (areas >= share * areas.max()).take(labels)


def mask_overlap(first: Mask, second: Mask) -> float:
    """Intersection over union; 0 if both are empty."""
    return np.count_nonzero(first & second) / max(np.count_nonzero(first | second), 1)
