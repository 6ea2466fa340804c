"""Reads masks in the forms that people save them: 0/1, 0/255, palette, RGB, alpha, 16-bit or JPEG."""

import logging
import warnings
from pathlib import Path

import numpy as np
from PIL import Image as Pillow
from PIL import ImageOps
from scipy.ndimage import distance_transform_edt

from contour_tracker.arrays import Array, Labels
from contour_tracker.errors import InputError
from contour_tracker.io.intensity import check_size

Numbering = dict[float, int]  # from a colour or a value to its label

_MOST_COLOURS = 16  # of a drawing; more make a photo
_WHITE = 255

logger = logging.getLogger(__name__)


def read_labels(path: Path, numbering: Numbering | None = None) -> Labels:
    """Reads a mask: 0 is the background and each object has its own value.

    Grey values and palette indices are kept, but white alone is 1. Colours and 16-bit values are numbered from 1.
    Pass one `numbering` with all the masks of a video, so that each colour keeps its number.
    """
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            with Pillow.open(path) as file:
                check_size(*file.size)
                lossy, picture = file.format in ("JPEG", "MPO"), ImageOps.exif_transpose(file)
    except FileNotFoundError:
        raise InputError(f"the mask {path} does not exist: check the path") from None
    except (OSError, SyntaxError, ValueError, Pillow.DecompressionBombError) as error:
        raise InputError(f"cannot read the mask {path} ({error}): save it as a PNG") from None
    pixels = np.asarray(picture.convert("RGBA") if picture.mode in ("CMYK", "YCbCr", "LA", "P", "PA") else picture)
    if _is_photo(picture, pixels):
        logger.warning("the mask %s looks like a photograph, and its brighter parts are taken: check the path", path)
    if picture.mode == "P":
        indices, is_blank = np.array(picture), (pixels[..., 3] == 0) | (pixels[..., :3].max(axis=2) == 0)
        if np.array_equal(is_blank, indices == 0) and not _is_soft_edged(indices):  # else the indices mean nothing
            if (indices % _WHITE).any():
                indices[indices == _WHITE] = 0  # beside objects, it is DAVIS's mark for pixels that have no label
            pixels = indices
    return to_labels(pixels, numbering, lossy)


def to_labels(pixels: Array, numbering: Numbering | None = None, lossy: bool = False) -> Labels:
    """`read_labels` for pixels in memory: H x W, or H x W x 3 or 4 with alpha last."""
    pixels, numbering = np.nan_to_num(pixels), {} if numbering is None else numbering
    if pixels.ndim == 3 and pixels.shape[2] == 4 and (alpha := pixels[..., 3]).min() < alpha.max():
        opaque = alpha > alpha.max() / 2
        painted = to_labels(pixels[..., :3] * opaque[..., None], numbering)
        is_drawing = painted[opaque].all() and len(np.unique(painted)) <= _MOST_COLOURS
        return painted if is_drawing else opaque.astype(np.uint8)

    brightness = codes = pixels
    if pixels.ndim == 3:
        brightness = codes = pixels[..., :3].max(axis=2)
        if (pixels[..., :3].min(axis=2) != brightness).any():
            codes = pixels[..., :3].astype(np.int64) @ (1 << 32, 1 << 16, 1)
            corners = pixels[[0, 0, -1, -1], [0, -1, 0, -1], :3]
            canvas = np.median(corners, axis=0)
            if codes.all() and codes.min() < codes.max() and (corners == canvas).all(axis=1).sum() > 2:
                brightness = np.abs(pixels[..., :3] - canvas).max(axis=2)  # painted on another colour than black
                codes = codes * (brightness > 0)
    if lossy or _is_soft_edged(codes):
        solid = np.isin(codes, [0, *_solid_values(codes)])
        if lossy or not 2 < len(np.unique(codes[solid])) <= _MOST_COLOURS:
            return (brightness > max(brightness.max() / 2, 0)).astype(np.uint8)
        codes = codes[tuple(distance_transform_edt(~solid, return_distances=False, return_indices=True))]
    return _numbered(codes, numbering)


def _numbered(codes: Array, numbering: Numbering) -> Labels:
    marked = codes != 0
    values, which = np.unique(codes[marked], return_inverse=True)
    if codes.dtype.kind in "biu" and codes.min() >= 0 and codes.max() <= _WHITE:
        numbers = [numbering.setdefault(v, 1 if values.tolist() == [_WHITE] else int(v)) for v in values.tolist()]
    else:
        numbers = [numbering.setdefault(v, min(len(numbering) + 1, _WHITE)) for v in values.tolist()]
    labels = np.zeros(codes.shape, np.uint8)
    labels[marked] = np.array(numbers, np.uint8)[which]
    return labels


def _is_photo(picture: Pillow.Image, pixels: Array) -> bool:
    """Whether it has no transparency to mark an object, and no few shades that make up most of it."""
    if picture.mode not in ("L", "P", "RGB", "RGBA") or (pixels.shape[2:] == (4,) and pixels[..., 3].min() < _WHITE):
        return False
    counts = sorted(picture.convert("L").histogram())
    return 2 * sum(counts[-_MOST_COLOURS:]) < sum(counts)


def _is_soft_edged(codes: Array) -> bool:
    """Whether most of the values are the shades of a blurred edge."""
    count = len(np.unique(codes[codes != 0]))
    return count > _WHITE or (count > 2 and len(_solid_values(codes)) < count / 2)


def _solid_values(codes: Array) -> Array:
    """The nonzero values that fill patches. Shades lie in thin lines, so few of their pixels have equal neighbours."""
    corner = codes[:-1, :-1]
    flat = (corner != 0) & (corner == codes[1:, :-1]) & (corner == codes[:-1, 1:]) & (corner == codes[1:, 1:])
    values, inner = np.unique(corner[flat], return_counts=True)
    every, counts = np.unique(codes[codes != 0], return_counts=True)
    return values[inner > counts[np.searchsorted(every, values)] / 2]
