"""Recovers what a mask's maker drew, from what lossy compression or a dataset's conventions have made of it."""

from collections.abc import Sequence

import cv2
import numpy as np
from scipy.ndimage import find_objects

from contour_tracker.arrays import Array, Mask

MOST_COLOURS = 16  # of a drawing; more make a photo

_APART = 0.16  # of the brightest value: colours that differ by less are one
_ALIKE = 0.4  # of that difference: how far a colour's own pixels stray
_PEAKED = 0.6  # of the flat pixels near a colour must be alike, or they are part of a gradient
_SMALLEST_PATCH = 9  # flat pixels
_RARE = 0.1  # of a colour's area: the most that a shade of it fills
_OFF_HUE = 0.25  # of a colour's contrast: the most by which a shade is not just a fainter form of it
_BLED = 0.3  # of a vivid colour's strength: the most that bleeds into the background
_SMEAR = 2  # pixels over which an edge is blurred
# Chroma is blurred more, and counts half.
_TO_LUMA_AND_CHROMA = np.array([[0.3, 0.59, 0.11], [0.25, -0.21, -0.04], [-0.08, -0.17, 0.25]], np.float32).T
_WIDEST_BORDER, _WIDEST_SHARE = 8, 0.02  # pixels, or of the mask's longer side
_SURROUNDED = 0.6  # of an object's outline
_SMALLEST_OUTLINE = 12  # pixels, of an object that has a border
_FAINTEST = 32  # a whole value below this is an id, and not a brightness
_BLUR_REACH = 3  # pixels from a shade to the next, where the mask has been enlarged
_SOFT_OUTLINE = 0.05  # the fewest pixels of shades, as a share of those on either side of an edge
_SQUARE = np.ones((3, 3), np.uint8)


def is_soft_edged(codes: Array, brightest: float) -> bool:
    """Whether a lossless picture has the shades of a blurred or noisy edge, and not only ids.

    An id may be as small or as thin as a shade. But shades make up most of the values, and line a fair part of the
    edges. Each is spread out, and either lies between a lower and a higher value or is scattered as noise.
    """
    ids = np.unique(codes[codes != 0])
    if len(ids) <= 2 or (brightest < _FAINTEST and not (ids % 1).any()):
        return False
    if 2 * len(solid := solid_values(codes)) >= len(ids):
        return False
    values, ranks, counts = np.unique(codes, return_inverse=True, return_counts=True)
    field = (ranks := ranks.reshape(codes.shape)).astype(np.float32)
    lowest, highest = (spread(field, _SQUARE, iterations=_BLUR_REACH) for spread in (cv2.erode, cv2.dilate))
    is_between = 2 * np.bincount(ranks[(lowest < field) & (field < highest)], minlength=len(values)) >= counts
    is_shade = (
        ~np.isin(values, [0, *solid]) & ~_are_specks(ranks, counts) & (is_between | _are_scattered(ranks, counts))
    )
    edges = np.count_nonzero(cv2.morphologyEx(field, cv2.MORPH_GRADIENT, _SQUARE))
    return bool(2 * is_shade.sum() > len(ids) and counts[is_shade].sum() >= _SOFT_OUTLINE * edges)


def solid_values(codes: Array) -> Array:
    """The nonzero values that fill patches. Shades lie in thin lines, so few of their pixels have equal neighbours."""
    values, inner = np.unique(codes[:-1, :-1][_is_flat(codes) & (codes[:-1, :-1] != 0)], return_counts=True)
    every, counts = np.unique(codes[codes != 0], return_counts=True)
    return values[inner > counts[np.searchsorted(every, values)] / 2]


def plain_colours(picture: Array) -> tuple[Array, Array]:
    """The colours that fill patches of a noisy H x W x 3 picture, N x 3, and each pixel's patch, or else -1."""
    apart, picture = colour_step(picture), cv2.medianBlur(picture, 5)  # which takes the ripples, and leaves the edges
    is_flat = cv2.morphologyEx(picture, cv2.MORPH_GRADIENT, _SQUARE).max(axis=2) <= apart / 2
    flat = picture[is_flat]
    patches, unseen = np.full(len(flat), -1, np.int8), np.ones(len(flat), bool)
    colours: list[Array] = []
    for _ in range(4 * MOST_COLOURS):
        if unseen.sum() < _SMALLEST_PATCH:
            break
        rest = flat[unseen]
        sample, counts = np.unique(rest[:: len(rest) // 2000 + 1], axis=0, return_counts=True)
        distance = np.abs(flat - (colour := sample[counts.argmax()])).max(axis=1)
        near, alike = distance < apart, distance <= _ALIKE * apart
        if alike.sum() >= max(_PEAKED * near.sum(), _SMALLEST_PATCH):
            patches[alike] = len(colours)
            colours.append(colour)
        unseen &= ~near
    patch_of = np.full(picture.shape[:2], -1, np.int8)
    patch_of[is_flat] = patches
    kept = [index for index in range(len(colours)) if not _is_shade(index, colours, patch_of)]
    renumbered = np.full(len(colours) + 1, -1, np.int8)
    renumbered[kept] = range(len(kept))
    return np.reshape(colours, (-1, 3))[kept], renumbered[patch_of]


def colour_step(picture: Array) -> float:
    """The least difference, in any channel, between two colours that were meant to differ."""
    return max(_APART * float(picture.max()), 0.9)


def nearest_colours(picture: Array, colours: Array, patch_of: Array, background: int) -> Array:
    """Each pixel's index in `colours`. A blurred edge may pass through any colour, so only those nearby compete."""
    reaches = [
        cv2.distanceTransform(np.uint8(patch_of != index), cv2.DIST_L2, 3) * (index != background)
        for index in range(len(colours))
    ]
    nearest = np.min([reach for index, reach in enumerate(reaches) if index != background], axis=0)
    shades = picture @ _TO_LUMA_AND_CHROMA
    costs = [
        np.where(reach <= nearest + _SMEAR, np.square(shades - colour @ _TO_LUMA_AND_CHROMA).sum(axis=2), np.inf)
        for colour, reach in zip(colours, reaches, strict=True)
    ]
    return np.argmin(costs, axis=0)


def without_borders(codes: Array, suspects: Sequence[float]) -> Array:
    """Makes background of each suspect value that is only a thin band around objects, and so means "ignore"."""
    for value in suspects:
        if (band := codes == value).any() and _is_border(band, codes):
            codes = np.where(band, 0, codes).astype(codes.dtype)
    return codes


def _is_flat(codes: Array) -> Mask:
    """Whether each block of 2 x 2 pixels has one value."""
    corner = codes[:-1, :-1]
    return (corner == codes[1:, :-1]) & (corner == codes[:-1, 1:]) & (corner == codes[1:, 1:])


def _are_specks(ranks: Array, counts: Array) -> Mask:
    """For each rank, whether its pixels keep together, and are somewhere two thick."""
    specks = np.zeros(len(counts), bool)
    boxes = find_objects(ranks + 1)
    for rank in np.unique(ranks[:-1, :-1][_is_flat(ranks)]):
        specks[rank] = ranks[boxes[rank]].size <= 4 * counts[rank]
    return specks


def _are_scattered(ranks: Array, counts: Array) -> Mask:
    """For each rank, whether it lies in several pieces that are mostly one pixel thick."""
    above = np.pad(ranks, 1, constant_values=-1)
    is_first = np.all(
        [ranks != part for part in (above[1:-1, :-2], above[:-2, :-2], above[:-2, 1:-1], above[:-2, 2:])], axis=0
    )
    pieces, blocks = (
        np.bincount(own, minlength=len(counts)) for own in (ranks[is_first], ranks[:-1, :-1][_is_flat(ranks)])
    )
    return (pieces > 2) & (4 * blocks < counts)


def _is_shade(index: int, colours: list[Array], patch_of: Array) -> bool:
    """Whether a colour is only what a much commoner one has become in thin parts, by bleeding or by rounding."""
    areas = np.bincount(patch_of[patch_of >= 0], minlength=len(colours))
    is_thin = not cv2.erode(np.uint8(patch_of == index), _SQUARE, iterations=2).any()
    contrasts = np.array(colours) - colours[areas.argmax()]  # with the background
    own = contrasts[index]
    for other in contrasts[(areas[index] < _RARE * areas) & contrasts.any(axis=1)]:
        strength, full = np.clip(own @ other / (other @ other), 0, 1), np.abs(other).max()
        is_fainter = np.abs(own - strength * other).max() < _OFF_HUE * full
        has_bled = strength < _BLED and np.ptp(other) > full / 2
        if np.abs(own - other).max() <= 1 or (is_fainter and (is_thin or has_bled)):
            return True
    return False


def _is_border(band: Mask, codes: Array) -> bool:
    objects, width = (codes != 0) & ~band, max(_WIDEST_BORDER, _WIDEST_SHARE * max(codes.shape))
    if not objects.any() or _within(objects, width)[band].mean() < 0.5:
        return False
    is_lined = _within(band, 1.5) & _within(codes == 0, width + 1)
    is_outline = objects & _within(~objects, 1.5)
    outlines = (is_lined[is_outline & (codes == value)] for value in np.unique(codes[is_outline]))
    return any(len(lined) >= _SMALLEST_OUTLINE and lined.mean() >= _SURROUNDED for lined in outlines)


def _within(pixels: Mask, distance: float) -> Mask:
    return cv2.distanceTransform(np.uint8(~pixels), cv2.DIST_L2, 3) <= distance
