"""Streams the frames of a bag, a video file or a folder of images, one at a time."""

import itertools
import logging
import math
import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, NoReturn

import cv2

from contour_tracker.arrays import Array
from contour_tracker.errors import InputError
from contour_tracker.io.bags import require_rosbags
from contour_tracker.io.files import IMAGE_SUFFIXES, bag_files, image_files, naming_examples, read_image
from contour_tracker.io.intensity import IntensityScale
from contour_tracker.io.quiet import quiet
from contour_tracker.io.stamps import SECOND, from_time

DEFAULT_FPS = 30.0
DEFAULT_FRAME_ID = "camera"

_MOST_DAMAGED_FRAMES = 100  # in a row

logger = logging.getLogger(__name__)


class Shot(NamedTuple):
    """One frame of a recording. `number` counts from 0, and counts unreadable frames too."""

    number: int
    stamp_ns: int
    frame_id: str
    image: Array


Loader = Callable[[], tuple[int, str, Array]]  # gives a frame's stamp, frame id and pixels


class Recording(ABC):
    """A sequence of frames. `length` is their number, or None if it is not known."""

    name: str
    length: int | None

    def shots(self, first: int = 0, last: int | None = None, as_8_bit: bool = True) -> Iterator[Shot]:
        """The frames from `first` to `last`, both included. One that cannot be read is skipped with a warning."""
        scale, found = IntensityScale(), False
        problem = f"it has no frame {first}, and frames count from 0"
        for number, load in itertools.islice(enumerate(self._loaders()), first, None if last is None else last + 1):
            try:
                stamp_ns, frame_id, pixels = load()
                shot = Shot(number, stamp_ns, frame_id, scale(pixels) if as_8_bit else pixels)
            except InputError as error:
                problem = str(error)
                if self.length != 1:
                    logger.warning("skipped frame %d of %s: %s", number, self.name, error)
                continue
            found = True
            yield shot
        if not found:
            raise InputError(f"nothing to read in {self.name}: {problem}")

    @abstractmethod
    def _loaders(self) -> Iterator[Loader]:
        """For each frame, a function that decodes it. Frames that nobody wants are never decoded."""


def stamp_at(number: int, fps: float | None) -> int:
    return round(number * SECOND / (fps or DEFAULT_FPS))


class ImageFiles(Recording):
    def __init__(self, name: str, files: list[Path], fps: float | None) -> None:
        self.name, self.files, self.length, self._fps = name, files, len(files), fps

    def leave_out(self, path: Path) -> None:
        """For a mask that was saved among the frames."""
        if others := [file for file in self.files if not file.samefile(path)]:
            self.files, self.length = others, len(others)

    def _loaders(self) -> Iterator[Loader]:
        if len(examples := naming_examples(self.files)) > 1:
            names = " and ".join(file.name for file in examples[:3])
            logger.warning("%s mixes names like %s: move out the images that are not frames", self.name, names)
        return (partial(self._load, number) for number in range(len(self.files)))

    def _load(self, number: int) -> tuple[int, str, Array]:
        return stamp_at(number, self._fps), DEFAULT_FRAME_ID, read_image(self.files[number])


class Video(Recording):
    def __init__(self, path: Path, fps: float | None) -> None:
        os.environ.setdefault("OPENCV_FFMPEG_LOGLEVEL", "-8")  # we report problems ourselves, in one line
        self.name, self._path = str(path), str(path.resolve())
        with quiet():
            capture = cv2.VideoCapture(self._path, cv2.CAP_FFMPEG)
        if not capture.isOpened() or not capture.grab():
            raise InputError(f"cannot read {path} as a video: it is cut short, damaged or another kind of file")
        count, rate = capture.get(cv2.CAP_PROP_FRAME_COUNT), capture.get(cv2.CAP_PROP_FPS)
        capture.release()
        self.length = int(count) if 0 < count < 1e9 else None
        self._fps = fps or (rate if math.isfinite(rate) and 0 < rate < 1000 else None)

    def _loaders(self) -> Iterator[Loader]:
        capture, number, misses = cv2.VideoCapture(self._path, cv2.CAP_FFMPEG), 0, 0
        capture.set(cv2.CAP_PROP_ORIENTATION_AUTO, 1)  # turns a phone's video upright; 4.11 has it off
        try:
            while misses < _MOST_DAMAGED_FRAMES:  # a damaged frame and the end look alike, until a good one follows
                if not capture.grab():
                    misses += 1
                    continue
                yield from [_damaged_frame] * misses
                number += misses
                yield partial(self._load, capture, number)
                number, misses = number + 1, 0
        finally:
            capture.release()
        if self.length and number < 0.9 * self.length - 2:  # containers only estimate the count
            logger.warning("%s is truncated: it ends after %d of %d frames", self.name, number, self.length)

    def _load(self, capture: cv2.VideoCapture, number: int) -> tuple[int, str, Array]:
        decoded, pixels = capture.retrieve()
        if not decoded:
            _damaged_frame()
        return stamp_at(number, self._fps), DEFAULT_FRAME_ID, pixels


def _damaged_frame() -> NoReturn:
    raise InputError("the video is damaged here: copy or encode it again")


class BagTopic(Recording):
    """An image topic, stamped by its headers, or by the time of recording where those are zero."""

    def __init__(self, path: Path, topic: str | None, besides: str | None = None) -> None:
        require_rosbags()
        from contour_tracker.io.bags.reader import Bag

        self._bag = Bag(path)
        self.topic = self._bag.choose_topic(topic, besides)
        self.name, self.length = f"{path} {self.topic}", self._bag.topics[self.topic]

    def _loaders(self) -> Iterator[Loader]:
        for record in self._bag.records(self.topic):
            yield partial(self._load, record)

    def _load(self, record: Any) -> tuple[int, str, Array]:
        header, pixels = self._bag.decode(record)
        return from_time(header.stamp) or record.time_ns, header.frame_id, pixels


def open_recording(path: Path, topic: str | None = None, fps: float | None = None) -> Recording:
    """Opens whatever is at the path. `fps` stamps a folder's frames, and overrides a video's own rate."""
    if not path.exists():
        raise InputError(f"{path} does not exist: give the path of a bag, a video file or a folder of images")
    if path.name == "metadata.yaml":
        path = path.parent
    if bag_files(path):
        return BagTopic(path, topic)
    if topic:
        raise InputError(f"{path} is not a bag, so it has no topic {topic!r}: leave the topic out")
    if path.is_file():
        return ImageFiles(str(path), [path], fps) if path.suffix.lower() in IMAGE_SUFFIXES else Video(path, fps)
    if not (files := image_files(path)):
        kinds = "JPEG, PNG, TIFF, BMP, WebP or PNM"
        raise InputError(f"the folder {path} holds no images ({kinds}) and no bag: give the one that the frames are in")
    return ImageFiles(str(path), files, fps)
