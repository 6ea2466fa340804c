"""Image and mask files, as people save them."""

import re
import warnings
from pathlib import Path

import cv2
import numpy as np
from PIL import Image as Pillow
from PIL import ImageOps

from contour_tracker.arrays import Array, Labels
from contour_tracker.errors import InputError
from contour_tracker.io.compressed import decode_file_bytes
from contour_tracker.io.intensity import check_size

IMAGE_SUFFIXES = {".bmp", ".jp2", ".jpe", ".jpeg", ".jpg", ".pbm", ".pgm", ".png", ".ppm", ".tif", ".tiff", ".webp"}


def natural_key(name: str) -> tuple[list[int | str], str]:
    """Sorts frame2 before frame10."""
    return [int(part) if i % 2 else part for i, part in enumerate(re.split(r"(\d+)", name.casefold()))], name


def image_files(folder: Path) -> list[Path]:
    """A folder's images in natural order, without hidden and stray files."""
    paths = (p for p in folder.iterdir() if p.suffix.lower() in IMAGE_SUFFIXES and not p.name.startswith("."))
    return sorted((p for p in paths if p.is_file()), key=lambda p: natural_key(p.stem))


def read_image(path: Path) -> Array:
    """Grey or BGR at the file's own depth, turned as its EXIF data says."""
    try:
        return decode_file_bytes(path.read_bytes(), upright=True)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the path") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def write_image(path: Path, image: Array) -> None:
    """Writes a file whole or not at all, so that an interrupted run leaves no broken one."""
    partial = path.with_name(f".{path.name}.part")
    partial.write_bytes(cv2.imencode(path.suffix, image)[1].tobytes())
    partial.replace(path)


def read_labels(path: Path) -> Labels:
    """Reads a mask: 0 is the background and each object has its own value.

    Grey values and palette indices are kept. Colours and 16-bit values are numbered from 1. A mask with soft edges,
    such as a JPEG, is one object: what is above half its brightest value. Transparent pixels are background.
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
        return to_labels(colours)  # an optimised palette, in which index 0 is not the background
    pixels = np.asarray(picture.convert("RGBA") if picture.mode in ("CMYK", "YCbCr", "LA", "PA") else picture)
    return to_labels(pixels, lossy=lossy)


def to_labels(pixels: Array, lossy: bool = False) -> Labels:
    """`read_labels` for pixels in memory: H x W, or H x W x 3 or 4 with alpha last."""
    pixels = np.nan_to_num(pixels)
    if pixels.ndim == 3 and pixels.shape[2] == 4 and (alpha := pixels[..., 3]).min() < alpha.max():
        return (alpha > alpha.max() / 2).astype(np.uint8)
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
    labels = np.zeros(codes.shape, np.uint8)
    labels[marked] = which + 1
    return labels


def _soft_edged(codes: Array, values: Array) -> bool:
    """Whether the values are the shades of one blurred object. Unlike objects, shades fill no patch of their own."""
    corner = codes[:-1, :-1]
    flat = (corner == codes[1:, :-1]) & (corner == codes[:-1, 1:]) & (corner == codes[1:, 1:])
    shades = ~np.isin(values, corner[flat])
    return bool(shades.sum() > len(values) / 2)
