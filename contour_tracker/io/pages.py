"""Image files that hold several frames: TIFF stacks, and animated PNG and WebP."""

import itertools
import logging
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import cv2
import numpy as np
from PIL import Image as Pillow
from PIL import ImageOps

from contour_tracker.arrays import Array
from contour_tracker.errors import InputError
from contour_tracker.io.intensity import check_size
from contour_tracker.io.quiet import quiet

_SUBFILE_TYPE, _THUMBNAIL_OR_MASK = 254, 0b101  # a TIFF tag, and its bits for pages that are no frames

logger = logging.getLogger(__name__)


def frame_pages(path: Path) -> list[int]:
    """The numbers of a file's pages that are frames. Empty where it has no more than one page, or does not open."""
    pages: list[int] = []
    number = 0
    try:
        with _hushed(), Pillow.open(path) as file:
            if file.format != "TIFF":
                pages = list(range(file.n_frames)) if file.format in ("PNG", "WEBP") else []
                return pages if len(pages) > 1 else []
            for number in itertools.count():
                file.seek(number)
                if not file.tag_v2.get(_SUBFILE_TYPE, 0) & _THUMBNAIL_OR_MASK:
                    pages.append(number)
    except EOFError:
        pass
    except Exception:  # Pillow's readers raise many kinds on damaged headers
        if number:
            logger.warning("%s is truncated or damaged after page %d", path, number)
    return [] if pages == [0] else pages


def page_readers(path: Path, pages: list[int]) -> Iterator[Callable[[], Array]]:
    """For each page, a function that gives it as grey or BGR. The file stays open, since finding a page is slow."""
    with _hushed():
        file = Pillow.open(path)
    with file:
        yield from (partial(_read_page, path, file, page) for page in pages)


def _read_page(path: Path, file: Pillow.Image, page: int) -> Array:
    try:
        with _hushed():
            file.seek(page)
            check_size(*file.size)
            picture = ImageOps.exif_transpose(file)
            if not picture.mode.startswith(("L", "I", "F")) or picture.mode in ("LA", "LAB"):
                return cv2.cvtColor(np.asarray(picture.convert("RGB")), cv2.COLOR_RGB2BGR)
            pixels = np.asarray(picture)
    except Exception as error:
        raise InputError(f"cannot read page {page + 1} of {path} ({error}): save it again") from None
    return pixels.astype(pixels.dtype.newbyteorder("="))


@contextmanager
def _hushed() -> Iterator[None]:
    with warnings.catch_warnings(), quiet():
        warnings.simplefilter("ignore")
        yield
