"""Reads a target's folder, which anything may have happened to, within limits."""

import io
import logging
import struct
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import lru_cache
from pathlib import Path, PureWindowsPath
from typing import Any, TypeVar

import cv2
import numpy as np
from PIL import Image as Pillow

from contour_tracker.arrays import Array, Image, Mask
from contour_tracker.errors import InputError, unknown
from contour_tracker.io.intensity import MAX_SIDE
from contour_tracker.io.yaml_files import read_data
from contour_tracker.spatial.rigid.records import StoredKeyframe, StoredModel
from contour_tracker.tracking.roster import MAX_ID_LENGTH, is_valid_id
from contour_tracker.tracking.saved.target import SavedTarget
from contour_tracker.tracking.saved.writing import DESCRIPTION, FORMAT
from contour_tracker.tracking.views import ObjectView

T = TypeVar("T")

MOST_VIEWS, MOST_KEYFRAMES = 24, 64
VIEW_PIXELS, KEYFRAME_PIXELS = 1280 * 1024, 512 * 512
_YAML_BYTES, _PNG_BYTES = 1 << 20, 8 << 20

_KEYS = "format", "id", "class", "label", "created", "autosaved", "initial_prompts", "views", "rigid"
_SOURCES = "photo", "prompt", "tracker"
_PNG_START = struct.Struct(">16sII")  # the signature, the header's length and name, and the width and height
_PNG_MARK = b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR"
_ATTEMPTS = 20  # to read a target that is being saved
_RESTORE = "restore it from a copy, or teach the target again"

logger = logging.getLogger(__name__)


def read_description(folder: Path) -> SavedTarget:
    """The target without its views and its rigid model. It is quick, once the file has been read."""
    return _description(folder, version_of(folder))[0]


def read_target(folder: Path, with_model: bool = True) -> SavedTarget:
    """Raises `InputError` with the cause. If a save takes files away meanwhile, it reads the new version."""
    for _ in range(_ATTEMPTS):
        version = version_of(folder)
        try:
            target, fields = _description(folder, version)
            views = tuple(replace(view, number=n) for n, view in enumerate(fields.each("views", MOST_VIEWS, _view)))
            has_model = with_model and fields.text("rigid", "")
            return replace(target, views=views, rigid=_model(fields.file("rigid", _YAML_BYTES)) if has_model else None)
        except InputError:
            if version_of(folder) == version:
                raise
    raise InputError("it changes faster than it can be read: try again")


class _Fields:
    """A mapping in a YAML file. Its values are still text, and the files that it names are in `folder`."""

    def __init__(self, values: Any, folder: Path) -> None:
        if not isinstance(values, dict):
            raise InputError(f"it has no keys and values: {_RESTORE}")
        self.values, self._folder = {str(key).strip().lower(): value for key, value in values.items()}, folder

    @classmethod
    def of_file(cls, path: Path) -> "_Fields":
        values = read_data(path, "saved target")
        with _place(path.name):
            return cls(values, path.parent)

    def text(self, key: str, default: str | None = None) -> str:
        value = self._value(key, default)
        if not isinstance(value, str):
            raise InputError(f"`{key}` must be a single value: remove the brackets, or put it in quotes")
        return value

    def texts(self, key: str) -> tuple[str, ...]:
        values = self._value(key, [])
        if not (isinstance(values, list) and all(isinstance(value, str) for value in values)):
            raise InputError(f"`{key}` must be a list of texts: mend it, or remove it")
        return tuple(values)

    def number(self, key: str, low: float, high: float, default: str | None = None) -> float:
        if not low <= (value := _array(text := self.text(key, default))) <= high:
            raise InputError(f"`{key}` is {text[:40]!r}: give a number from {low:g} to {high:g}")
        return float(value)

    def array(self, key: str, *shape: int) -> Array:
        values = _array(self._value(key, None))
        if values.shape != shape or not (np.abs(values) < 1e9).all():
            raise InputError(f"`{key}` is not {' x '.join(map(str, shape))} numbers: {_RESTORE}")
        return values

    def each(self, key: str, most: int, read: Callable[["_Fields"], T]) -> Iterator[T]:
        items = self._value(key, None)
        if not (isinstance(items, list) and items):
            raise InputError(f"`{key}` is not a list of one or more items: {_RESTORE}")
        if len(items) > most:
            raise InputError(f"it has {len(items)} {key}, and {most} are the limit: remove some")
        for number, item in enumerate(items, 1):
            with _place(f"item {number} of `{key}`"):
                yield read(_Fields(item, self._folder))

    def file(self, key: str, most_bytes: int) -> Path:
        name = self.text(key).removeprefix("./")
        if PureWindowsPath(name).name != name or not name.isprintable():
            raise InputError(f"`{key}` is {name[:200]!r}: give the name of a file in the target's own folder")
        return _checked_file(self._folder / name, most_bytes)

    def _value(self, key: str, default: Any) -> Any:
        value = self.values.get(key)
        if value is None and default is None:
            raise InputError(f"it has no `{key}`: {_RESTORE}")
        return default if value is None else value


@contextmanager
def _place(where: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{where}: {error}") from None


def version_of(folder: Path) -> tuple[int, ...]:
    """What changes when the description does."""
    try:
        status = (folder / DESCRIPTION).stat()
    except OSError:
        return ()
    return status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


@lru_cache(1024)
def _description(folder: Path, version: tuple[int, ...]) -> tuple[SavedTarget, _Fields]:
    fields = _Fields.of_file(_checked_file(folder / DESCRIPTION, _YAML_BYTES))
    with _place(DESCRIPTION):
        if (number := fields.number("format", 1, 1e9)) > FORMAT:
            raise InputError(f"its format is {number:g}, newer than this release's {FORMAT}: update contour_tracker")
        if not ((name := fields.text("id")) and is_valid_id(name)):
            raise InputError(f"the id must be 1 to {MAX_ID_LENGTH} printable characters: choose another")
        target = SavedTarget(
            name,
            category=fields.text("class", ""),
            label=int(fields.number("label", 0, 255, "0")) or None,
            created=fields.text("created", ""),
            is_autosaved=fields.text("autosaved", "").lower() in ("true", "yes", "on"),
            initial_prompts=fields.texts("initial_prompts"),
        )
    if stray := [key for key in fields.values if key not in _KEYS]:
        problem = unknown("key", stray[0][:40], _KEYS)
        logger.warning("%s has a line that is not used, and that saving will drop: %s", folder / DESCRIPTION, problem)
    return target, fields


def _view(fields: _Fields) -> ObjectView:
    if (source := fields.text("source", "photo").lower()) not in _SOURCES:
        raise unknown("source", source[:40], _SOURCES)
    image, mask = _masked_image(fields, VIEW_PIXELS)
    return ObjectView(image, mask, fields.number("coverage", 1e-4, 1, "1"), source != "tracker", source == "photo")


def _model(path: Path) -> StoredModel:
    fields = _Fields.of_file(path)
    with _place(path.name):
        box = fields.array("size", 3), fields.array("box_in_object", 4, 4), fields.array("box_sigmas", 3)
        return StoredModel(tuple(fields.each("keyframes", MOST_KEYFRAMES, _keyframe)), *box)


def _keyframe(fields: _Fields) -> StoredKeyframe:
    image, mask = _masked_image(fields, KEYFRAME_PIXELS)
    depth = _png(path := fields.file("depth", _PNG_BYTES), KEYFRAME_PIXELS)
    if not depth.mode.startswith("I"):
        raise InputError(f"{path.name} is not 16-bit grey: {_RESTORE}")
    metres = (np.asarray(depth) * fields.number("depth_unit", 1e-6, 1)).astype(np.float32)
    matrices = fields.array("camera_matrix", 3, 3), fields.array("pose", 4, 4), fields.array("covariance", 6, 6)
    return StoredKeyframe(image if image.ndim == 3 else np.dstack([image] * 3), mask, metres, *matrices)


def _masked_image(fields: _Fields, most_pixels: int) -> tuple[Image, Mask]:
    paths = fields.file("image", _PNG_BYTES), fields.file("mask", _PNG_BYTES)
    picture, marks = (_png(path, most_pixels) for path in paths)
    if picture.size != marks.size:
        sizes = f"{marks.width} x {marks.height}, but {paths[0].name} is {picture.width} x {picture.height}"
        raise InputError(f"{paths[1].name} is {sizes}: give a mask of the image's size")
    if picture.mode.startswith("I"):
        raise InputError(f"{paths[0].name} has 16 bits: save it with 8")
    if marks.mode.startswith("I"):
        brightness = np.asarray(marks)
    else:  # an editor may have saved it with colour, a palette or transparency
        colours = np.asarray(marks.convert("RGBA"))
        brightness = np.minimum(colours[..., :3].max(axis=2), colours[..., 3])
    if not (mask := brightness > brightness.max() // 2).any():
        raise InputError(f"{paths[1].name} is empty: make it white on the object")
    if picture.mode == "L":
        return np.array(picture), mask
    return cv2.cvtColor(np.asarray(picture.convert("RGBA")), cv2.COLOR_RGBA2BGR), mask


def _png(path: Path, most_pixels: int) -> Pillow.Image:
    """Pillow decodes it, since OpenCV's complaints can be silenced only for all threads at once."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path.name} ({error.strerror}): check its permissions") from None
    mark, width, height = _PNG_START.unpack_from(data.ljust(_PNG_START.size))
    if mark != _PNG_MARK:
        raise InputError(f"{path.name} is not a PNG: {_RESTORE}")
    if width * height > most_pixels or max(width, height) > MAX_SIDE:
        raise InputError(f"{path.name} is {width} x {height}, past the limit of {most_pixels:,} pixels: scale it down")
    try:
        Pillow.open(io.BytesIO(data), formats=["PNG"]).verify()  # decoding alone does not check the checksums
        picture = Pillow.open(io.BytesIO(data), formats=["PNG"])
        if picture.size != (width, height):
            raise ValueError("it has a second header")
        picture.load()
    except Exception:  # Pillow's readers raise many kinds on damaged data
        raise InputError(f"{path.name} is truncated or damaged: {_RESTORE}") from None
    return picture


def _checked_file(path: Path, most_bytes: int) -> Path:
    try:
        if not path.is_file():
            raise InputError(f"{path.name} is missing: {_RESTORE}")
        if path.stat().st_size > most_bytes:
            raise InputError(f"{path.name} is larger than the limit of {most_bytes >> 20} MiB: {_RESTORE}")
    except OSError as error:
        raise InputError(f"cannot read {path.name[:200]} ({error.strerror}): check its name and permissions") from None
    return path


def _array(texts: Any) -> Array:
    """NaN for whatever is not numbers."""
    try:
        return np.array(texts, float)
    except (TypeError, ValueError):
        return np.array(np.nan)
