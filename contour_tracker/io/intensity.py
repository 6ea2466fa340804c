"""Arrays of any depth to the 8-bit grey or BGR images that trackers take."""

import cv2
import numpy as np

from contour_tracker.arrays import Array, Image
from contour_tracker.errors import InputError

MAX_SIDE = 16_384
MAX_PIXELS = 64_000_000  # about twice 8K

_RANGE_SAMPLES = 20_000
_HEADROOM = 0.1  # of the range, on each side: room for a target that warms or brightens
_DRIFT = 0.03  # the share of the way that the range moves per frame, once the scene has outgrown it
_TOO_LOOSE = 4  # the range shrinks once it is this many times what the scene fills
_MARGIN = 4  # rows or columns along an edge, in which a camera may send telemetry
_RUN = 5  # pixels on a diagonal, whose median sees through dead pixels and dead lines
_FENCE = 0.5  # of the scene's range: a value further beyond it is wild


def check_size(width: int, height: int) -> None:
    """Refuses an image by its size, before any memory goes to it."""
    if width < 1 or height < 1:
        raise InputError(f"the image is empty ({width} x {height}): check the camera or the file")
    if max(width, height) > MAX_SIDE or width * height > MAX_PIXELS:
        limit = f"{MAX_PIXELS // 1_000_000} megapixels and {MAX_SIDE} pixels a side"
        raise InputError(f"the image is {width} x {height}, past the limit of {limit}: scale it down")


class IntensityScale:
    """Maps one stream's deep images to 8 bits by the range that they really fill.

    A thermal camera uses a sliver of 16 bits. The range is taken from the first frame and holds while the scene fits
    it, then drifts after the scene, so that a target's grey level does not jump between frames.
    """

    def __init__(self) -> None:
        self._range: Array | None = None

    def __call__(self, pixels: Array) -> Image:
        """Takes H x W, or H x W x 1, 3 (BGR) or 4 (BGRA). An 8-bit grey or BGR image is returned as it is."""
        if not isinstance(pixels, np.ndarray) or pixels.dtype.kind not in "buif":
            found = pixels.dtype if isinstance(pixels, np.ndarray) else type(pixels).__name__
            raise InputError(f"the image must be a NumPy array of numbers, not {found}: check that it was read")
        if pixels.ndim not in (2, 3) or pixels.shape[2:] not in ((), (1,), (3,), (4,)):
            raise InputError(f"the image has shape {pixels.shape}: give H x W grey or H x W x 3 BGR")
        check_size(pixels.shape[1], pixels.shape[0])
        if pixels.ndim == 3:
            pixels = pixels[..., 0] if pixels.shape[2] == 1 else pixels[..., :3]
        return np.ascontiguousarray(pixels) if pixels.dtype == np.uint8 else self._scale(pixels)

    def _scale(self, pixels: Array) -> Image:
        stride = max(int((pixels.size / _RANGE_SAMPLES) ** 0.5), 1)
        values = pixels[::stride, ::stride]
        values = values[np.isfinite(values)].astype(float)
        if not (values := values[np.abs(values) < 1e30]).size:
            raise InputError("the image holds no finite value (all NaN or infinite): check the camera's driver")
        ordered = np.sort(_without_wild(values, pixels, stride), axis=None)
        skip = min(2, (len(ordered) - 1) // 4)  # no more, since a small hot target must count
        if ordered[skip] < ordered[-1 - skip]:
            self._follow(ordered[skip], ordered[-1 - skip])
        low, high = (values.min() - 1, values.max() + 1) if self._range is None else self._range
        with np.errstate(all="ignore"):
            scaled = (pixels.astype(np.float32) - np.float32(low)) * np.float32(255 / (high - low))
        return cv2.convertScaleAbs(np.fmin(np.fmax(scaled, 0), 255))

    def _follow(self, low: float, high: float) -> None:
        wanted = np.array([low, high]) + _HEADROOM * (high - low) * np.array([-1, 1])
        if self._range is None or high < self._range[0] or low > self._range[1]:
            self._range = wanted  # nothing of this frame would show: the camera has changed its mode
        elif low < self._range[0] or high > self._range[1] or np.ptp(self._range) > _TOO_LOOSE * np.ptp(wanted):
            self._range = self._range + _DRIFT * (wanted - self._range)


def _without_wild(values: Array, pixels: Array, stride: int) -> Array:
    """The sampled values, less those far beyond what any patch inside the image shows."""
    inner = pixels[_MARGIN:-_MARGIN, _MARGIN:-_MARGIN]
    height, width = inner.shape[0] - _RUN, inner.shape[1] - _RUN
    if min(height, width) < 1:
        return values
    runs = np.stack([inner[k : k + height : stride, k : k + width : stride] for k in range(_RUN)], axis=-1)
    medians = np.sort(runs)[..., _RUN // 2]
    medians = medians[np.isfinite(medians)].astype(float)
    if not (medians := medians[np.abs(medians) < 1e30]).size or not (span := np.ptp(medians)):
        return values
    tame = values[(values >= medians.min() - _FENCE * span) & (values <= medians.max() + _FENCE * span)]
    return tame if tame.size else values
