"""Reads masks in the forms that people save them: 0/1, 0/255, palette, RGB, alpha, 16-bit or JPEG."""

import warnings
from pathlib import Path

import numpy as np
from PIL import Image as Pillow
from PIL import ImageOps

from contour_tracker.arrays import Array, Labels
from contour_tracker.errors import InputError
from contour_tracker.io.intensity import check_size

Numbering = dict[float, int]  # from a colour or a deep value to its label

_MOST_COLOURS = 16


def read_labels(path: Path, numbering: Numbering | None = None) -> Labels:
    """Reads a mask: 0 is the background and each object has its own value.

    Grey values and palette indices are kept. Colours and 16-bit values are numbered from 1. A mask with soft edges,
    such as a JPEG, is one object: what is above half its brightest value. Transparent pixels are background.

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
    if picture.mode == "P":
        colours = np.asarray(picture.convert("RGBA"))
        background = (colours[..., 3] == 0) | (colours[..., :3].max(axis=2) == 0)
        if not background.any() or np.array_equal(background, np.asarray(picture) == 0):
            return np.array(picture)
        return to_labels(colours, numbering)  # an optimised palette, in which index 0 is not the background
    pixels = np.asarray(picture.convert("RGBA") if picture.mode in ("CMYK", "YCbCr", "LA", "PA") else picture)
    return to_labels(pixels, numbering, lossy)


def to_labels(pixels: Array, numbering: Numbering | None = None, lossy: bool = False) -> Labels:
    """`read_labels` for pixels in memory: H x W, or H x W x 3 or 4 with alpha last."""
    pixels = np.nan_to_num(pixels)
    if pixels.ndim == 3 and pixels.shape[2] == 4 and (alpha := pixels[..., 3]).min() < alpha.max():
        opaque = alpha > alpha.max() / 2
        painted = to_labels(pixels[..., :3] * opaque[..., None], numbering)
        is_drawing = painted[opaque].all() and len(np.unique(painted)) <= _MOST_COLOURS  # and not a photo, cut out
        return painted if is_drawing else opaque.astype(np.uint8)
    brightness = codes = pixels
    if pixels.ndim == 3:
        brightness = codes = pixels[..., :3].max(axis=2)
        if (pixels[..., :3].min(axis=2) != brightness).any():
            codes = pixels[..., :3].astype(np.int64) @ (1 << 32, 1 << 16, 1)
    marked = codes != 0
    values, which = np.unique(codes[marked], return_inverse=True)
    if lossy or len(values) > 255 or (len(values) > 1 and _soft_edged(codes, values)):
        return (brightness > max(brightness.max() / 2, 0)).astype(np.uint8)
    if codes.dtype.kind in "biu" and codes.min() >= 0 and codes.max() <= 255:
        return codes.astype(np.uint8)
    numbering = {} if numbering is None else numbering
    labels = np.zeros(codes.shape, np.uint8)
    labels[marked] = np.array([numbering.setdefault(v, min(len(numbering) + 1, 255)) for v in values.tolist()])[which]
    return labels


def _soft_edged(codes: Array, values: Array) -> bool:
    """Whether the values are the shades of one blurred object. Unlike objects, shades fill no patch of their own."""
    corner = codes[:-1, :-1]
    flat = (corner == codes[1:, :-1]) & (corner == codes[:-1, 1:]) & (corner == codes[1:, 1:])
    shades = ~np.isin(values, corner[flat])
    return bool(shades.sum() > len(values) / 2)
