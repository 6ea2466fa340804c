"""Reads masks in the forms that people save them: 0/1, 0/255, palette, RGB, alpha, 16-bit or lossy."""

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
from contour_tracker.io.mask_repair import MOST_COLOURS, colour_step, nearest_colours, plain_colours, without_borders
from contour_tracker.io.pages import frame_pages
from contour_tracker.io.quiet import quiet

Numbering = dict[float, int]  # from a colour or a value to its label

_WHITE = 255
_CODE = (1 << 32, 1 << 16, 1)  # makes one number of a colour
_IGNORE_COLOURS = np.array([(255, 255, 255), (224, 224, 192)])  # the second is PASCAL VOC's and DAVIS's
_IGNORE_CODES = (255, 65535, -1, *(_IGNORE_COLOURS @ _CODE).tolist())
_UNSURE_GREYS = (127, 128)  # of a trimap
_NOISE = 8  # grey levels between the shades that compression makes of one colour

logger = logging.getLogger(__name__)


def read_labels(path: Path, numbering: Numbering | None = None) -> Labels:
    """Reads a mask: 0 is the background and each object has its own value.

    Grey values and palette indices are kept, but white alone is 1. Colours, 16-bit values and the shades of a lossy
    file are numbered from 1. A thin "ignore" border is background.
    Pass one `numbering` with all the masks of a video, so that each colour keeps its number.
    """
    try:
        with warnings.catch_warnings(), quiet():
            warnings.simplefilter("ignore")
            with Pillow.open(path) as file:
                check_size(*file.size)
                lossy, picture = _is_lossy(file, path), ImageOps.exif_transpose(file)
    except FileNotFoundError:
        raise InputError(f"the mask {path} does not exist: check the path") from None
    except Exception as error:  # Pillow's readers raise many kinds on damaged headers
        raise InputError(f"cannot read the mask {path} ({error}): save it as a PNG") from None
    pixels = np.asarray(picture.convert("RGBA") if picture.mode in ("CMYK", "YCbCr", "LA", "P", "PA") else picture)
    if len(pages := frame_pages(path)) > 1:
        logger.warning("the mask %s has %d pages, and only the first is read", path, len(pages))
    if _is_photo(picture, pixels):
        logger.warning("the mask %s looks like a photograph, and its brighter parts are taken: check the path", path)
    if lossy and 0 < pixels.max() <= _NOISE:
        logger.warning("the labels in the mask %s are too faint to survive lossy compression: save it as a PNG", path)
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
        is_drawing = painted[opaque].all() and len(np.unique(painted)) <= MOST_COLOURS
        return painted if is_drawing else opaque.astype(np.uint8)

    brightness = codes = pixels
    if pixels.ndim == 3:
        brightness = codes = pixels[..., :3].max(axis=2)
        if (pixels[..., :3].min(axis=2) != brightness).any():
            codes = pixels[..., :3].astype(np.int64) @ _CODE
            corners = pixels[[0, 0, -1, -1], [0, -1, 0, -1], :3]
            canvas = np.median(corners, axis=0)
            if codes.all() and codes.min() < codes.max() and (corners == canvas).all(axis=1).sum() > 2:
                brightness = np.abs(pixels[..., :3] - canvas).max(axis=2)  # painted on another colour than black
                codes = codes * (brightness > 0)
    if lossy or _is_soft_edged(codes):
        picture = (pixels[..., :3] if pixels.ndim == 3 else np.dstack([pixels] * 3)).astype(np.float32)
        colours, patch_of = plain_colours(picture)
        solid = np.isin(codes, [0, *_solid_values(codes)])
        if not lossy and _are_distinct(picture[solid], codes[solid], at_least=max(len(colours), 3)):
            codes = codes[tuple(distance_transform_edt(~solid, return_distances=False, return_indices=True))]
        elif (restored := _restored(picture, colours, patch_of, numbering)) is not None:
            codes = restored
        else:
            return (brightness > max(brightness.max() / 2, 0)).astype(np.uint8)
    suspects = [*_IGNORE_CODES, *(_UNSURE_GREYS if (codes == _WHITE).any() else ())]
    return _numbered(without_borders(codes, [code for code in suspects if code not in numbering]), numbering)


def _is_lossy(file: Pillow.Image, path: Path) -> bool:
    """Where the format says so. Otherwise only the noise shows it."""
    if file.format == "WEBP":
        return b"VP8L" not in path.read_bytes()
    return file.format in ("JPEG", "MPO", "AVIF") or "jpeg" in str(file.info.get("compression"))


def _are_distinct(colours: Array, codes: Array, at_least: int) -> bool:
    """Whether these pixels have a few clearly different colours, and not the shades that noise makes of fewer."""
    colours = colours[np.unique(codes, return_index=True)[1]]
    if not at_least <= len(colours) <= MOST_COLOURS:
        return False
    return bool((np.abs(colours[:, None] - colours).max(axis=2) <= _NOISE).sum() == len(colours))


def _restored(picture: Array, colours: Array, patch_of: Array, numbering: Numbering) -> Array | None:
    """The codes of a noisy drawing's colours, with zero for its background. None where it shows no plain objects."""
    if not 2 <= len(colours) <= MOST_COLOURS or np.abs(picture).max() > _WHITE:
        return None
    step, background = colour_step(picture), int(colours.max(axis=1).argmin())
    if colours[background].max() >= step and np.ptp(colours, axis=1).max() >= step:  # painted on another colour
        canvas = np.median(picture[[0, 0, -1, -1], [0, -1, 0, -1]], axis=0)
        background = int(np.abs(colours - canvas).max(axis=1).argmin())
    known = np.array([*(np.array([int(code)] * 3) // _CODE % (1 << 16) for code in numbering), *_IGNORE_COLOURS])
    errors = np.abs(colours[:, None] - known).max(axis=2)  # a colour comes out a little different in each file
    exact = np.where(errors.min(axis=1, keepdims=True) < step / 2, known[errors.argmin(axis=1)], np.rint(colours))
    codes = exact.astype(np.int64) @ _CODE
    codes[background] = 0
    return codes[nearest_colours(picture, colours, patch_of, background)]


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
    return 2 * sum(counts[-MOST_COLOURS:]) < sum(counts)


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
