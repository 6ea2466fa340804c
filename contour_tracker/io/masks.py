"""Reads masks in the forms that people save them: 0/1, 0/255, palette, RGB, alpha, 16-bit or lossy."""

import itertools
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
from contour_tracker.io.mask_repair import (
    MOST_COLOURS,
    colour_step,
    is_soft_edged,
    nearest_colours,
    plain_colours,
    solid_values,
    without_borders,
)
from contour_tracker.io.pages import frame_pages
from contour_tracker.io.quiet import quiet

Numbering = dict[float, int]  # from the code of a colour or a value to its label

_WHITE = 255
_CODE = (1 << 32, 1 << 16, 1)  # makes one number of a colour
_GREY = sum(_CODE)  # times a grey level is its code, which no other colour has
_IGNORE_COLOURS = np.array([(255, 255, 255), (224, 224, 192)])  # the second is PASCAL VOC's and DAVIS's
_IGNORE_CODES = (65535 * _GREY, -1, *(_IGNORE_COLOURS @ _CODE).tolist())
_UNSURE_GREYS = (127 * _GREY, 128 * _GREY)  # of a trimap
_NOISE = 8  # grey levels between the shades that compression makes of one colour

logger = logging.getLogger(__name__)


def read_labels(path: Path, numbering: Numbering | None = None) -> Labels:
    """Reads a mask: 0 is the background and each object has its own label. With over 255, they take more than a byte.

    Grey values and palette indices are kept, but white alone is 1. Colours, 16-bit values and the shades of a lossy
    file are numbered from 1. A thin "ignore" border is background.
    Pass one `numbering` with all the masks of a video, so that each colour keeps its label, and no other gets it.
    """
    numbering = {} if numbering is None else numbering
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
    if _is_photo(picture, pixels) and (lossy or is_soft_edged(_values(pixels), pixels.max())):
        logger.warning("the mask %s looks like a photograph, and its brighter parts are taken: check the path", path)
    if lossy and 0 < pixels.max() <= _NOISE:
        logger.warning("the labels in the mask %s are too faint to survive lossy compression: save it as a PNG", path)
    if picture.mode == "P":
        pixels = _indices_or_colours(np.array(picture), pixels, numbering)
    return to_labels(pixels, numbering, lossy)


def label_of(value: int, numbering: Numbering) -> int | None:
    """The label that a grey value or a palette index was given, if a mask had it."""
    return numbering.get(_grey_code(value))


def to_labels(pixels: Array, numbering: Numbering | None = None, lossy: bool = False) -> Labels:
    """`read_labels` for pixels in memory: H x W, or H x W x 3 or 4 with alpha last."""
    pixels, numbering = np.nan_to_num(pixels), {} if numbering is None else numbering
    if pixels.ndim == 3 and pixels.shape[2] == 4 and (alpha := pixels[..., 3]).min() < alpha.max():
        return _opaque_labels(pixels[..., :3], alpha > alpha.max() / 2, numbering)

    brightness, codes = pixels if pixels.ndim == 2 else pixels[..., :3].max(axis=2), _values(pixels)
    if is_coloured := _is_coloured(pixels):
        corners = pixels[[0, 0, -1, -1], [0, -1, 0, -1], :3]
        canvas = np.median(corners, axis=0)
        if codes.all() and codes.min() < codes.max() and (corners == canvas).all(axis=1).sum() > 2:
            brightness = np.abs(pixels[..., :3] - canvas).max(axis=2)  # painted on another colour than black
            codes = codes * (brightness > 0)
    if lossy or is_soft_edged(codes, brightest=brightness.max()):
        picture = (pixels[..., :3] if pixels.ndim == 3 else np.dstack([pixels] * 3)).astype(np.float32)
        colours, patch_of = plain_colours(picture)
        solid = np.isin(codes, [0, *solid_values(codes)])
        if not lossy and _are_distinct(picture[solid], codes[solid], at_least=max(len(colours), 3)):
            codes = codes[tuple(distance_transform_edt(~solid, return_distances=False, return_indices=True))]
        elif (restored := _restored(picture, colours, patch_of, numbering)) is not None:
            codes, is_coloured = restored, True
        else:
            return (brightness > max(brightness.max() / 2, 0)).astype(np.uint8)
    found = {value: value if is_coloured else _grey_code(value) for value in np.unique(codes[codes != 0]).tolist()}
    present = {*found.values(), *numbering}
    suspects = {*_IGNORE_CODES, *(_UNSURE_GREYS if _WHITE * _GREY in present else ())} - numbering.keys()
    # Where the ids run up to such a value, it is one more of them.
    codes = without_borders(codes, [v for v, code in found.items() if code in suspects and code - _GREY not in present])
    return _numbered(codes, numbering, is_coloured)


def _is_coloured(pixels: Array) -> bool:
    return pixels.ndim == 3 and any((pixels[..., 0] != pixels[..., channel]).any() for channel in (1, 2))


def _values(pixels: Array) -> Array:
    """One number for each pixel: the code of its colour, or in a grey picture its own value."""
    if _is_coloured(pixels):
        return pixels[..., :3].astype(np.int64) @ _CODE
    return pixels if pixels.ndim == 2 else pixels[..., 0]


def _grey_code(value: float) -> float:
    """A grey has the same code in a grey file as in a coloured one."""
    return int(value) * _GREY if 0 <= value < 1 << 16 and value % 1 == 0 else value


def _indices_or_colours(indices: Array, colours: Array, numbering: Numbering) -> Array:
    """Of a palette image: the indices if they are ids, and the H x W x 4 colours if they only number those."""
    used, firsts = np.unique(indices, return_index=True)
    entries = colours.reshape(-1, 4)[firsts]
    is_blank, is_id = (entries[:, 3] == 0) | ~entries[:, :3].any(axis=1), (entries[:, 3] != 0) & (used != 0)
    starts_blank = is_blank[0] if used[0] == 0 else not is_blank.any()
    shares_colours = len(np.unique(entries[is_id], axis=0)) < is_id.sum()
    if not (starts_blank or shares_colours) or is_soft_edged(indices, entries[:, :3].max()):
        return colours
    ids, white = {*map(_grey_code, used[is_id].tolist()), *numbering}, _grey_code(_WHITE)
    if ids - {white} and white - _GREY not in ids and white not in numbering:
        is_id &= used != _WHITE  # beside other objects, it is DAVIS's mark for pixels that have no label
    return indices if is_id[used != 0].all() else indices * np.isin(indices, used[is_id])


def _opaque_labels(colours: Array, opaque: Array, numbering: Numbering) -> Labels:
    """Each colour of a drawing is an object. The opaque part of anything else is one."""
    is_black = opaque & ~colours.any(axis=2)
    colours = np.where(is_black[..., None], 1, colours) * opaque[..., None]  # here, black is no background
    tried = dict(numbering)
    if not (painted := to_labels(colours, tried))[opaque].all():
        return opaque.astype(np.uint8)
    numbering |= tried
    return painted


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


def _numbered(picture: Array, numbering: Numbering, is_coloured: bool) -> Labels:
    """Each new code gets a label that no other has had. Where the values are bytes, that is its own if it is free."""
    marked = picture != 0
    values, which = np.unique(picture[marked], return_inverse=True)
    codes = [value if is_coloured else _grey_code(value) for value in values.tolist()]
    if not is_coloured and picture.dtype.kind in "biu" and ((values > 0) & (values <= _WHITE)).all():
        taken = set(numbering.values())
        own = [1] if values.tolist() == [_WHITE] and 1 not in taken else map(int, values)
        numbering |= {
            c: label for c, label in zip(codes, own, strict=True) if c not in numbering and label not in taken
        }
    taken = set(numbering.values())
    free = (label for label in itertools.count(1) if label not in taken)
    numbering |= {code: next(free) for code in codes if code not in numbering}
    numbers = [numbering[code] for code in codes]
    labels = np.zeros(picture.shape, np.min_scalar_type(max(numbers, default=0)))
    labels[marked] = np.array(numbers, labels.dtype)[which]
    return labels


def _is_photo(picture: Pillow.Image, pixels: Array) -> bool:
    """Whether it has no transparency to mark an object, and no few shades that make up most of it."""
    if picture.mode not in ("L", "P", "RGB", "RGBA") or (pixels.shape[2:] == (4,) and pixels[..., 3].min() < _WHITE):
        return False
    counts = sorted(picture.convert("L").histogram())
    return 2 * sum(counts[-MOST_COLOURS:]) < sum(counts)
