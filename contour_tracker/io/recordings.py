"""Streams the frames of a bag, a video file or a folder of images, one at a time."""

import itertools
import logging
from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from contour_tracker.arrays import Array
from contour_tracker.errors import InputError
from contour_tracker.io.bags.requirement import require_rosbags
from contour_tracker.io.files import (
    IMAGE_SUFFIXES,
    TIFF_SUFFIXES,
    bag_files,
    image_files,
    missing_parts,
    naming_examples,
    read_image,
)
from contour_tracker.io.frames import DEFAULT_FRAME_ID, Undecoded, stamp_at
from contour_tracker.io.intensity import IntensityScale
from contour_tracker.io.pages import frame_pages, page_readers
from contour_tracker.io.pyav import has_pyav
from contour_tracker.io.video_opencv import OpenCvVideo

__all__ = ["DEFAULT_FRAME_ID", "BagTopic", "ImageFiles", "Loader", "Recording", "Shot", "open_recording", "stamp_at"]

logger = logging.getLogger(__name__)


class Shot(NamedTuple):
    """One frame of a recording. `number` counts from 0, and counts unreadable frames too."""

    number: int
    stamp_ns: int
    frame_id: str
    image: Array


Loader = Callable[[], tuple[int, str, Array]]  # gives a frame's stamp, frame id and pixels


class Recording(ABC):
    """A sequence of frames. `length` is their number, or None if it is not known. A video's is an estimate."""

    name: str
    length: int | None

    def shots(self, first: int = 0, last: int | None = None, as_8_bit: bool = True) -> Generator[Shot, None, None]:
        """The frames from `first` to `last`, both included. One that cannot be read is skipped with a warning."""
        scale, found = IntensityScale(), False
        skipped: list[tuple[int, str]] = []  # told of once a frame follows: if none does, one line says why
        for number, load in itertools.islice(enumerate(self._loaders()), first, None if last is None else last + 1):
            try:
                stamp_ns, frame_id, pixels = load()
                shot = Shot(number, stamp_ns, frame_id, scale(pixels) if as_8_bit else pixels)
            except InputError as error:
                skipped.append((number, str(error)))
                continue
            self._warn_of(skipped)
            found, skipped = True, []
            yield shot
        if not found:
            problem = skipped[0][1] if skipped else f"it has no frame {first}, and frames count from 0"
            raise InputError(f"nothing to read in {self.name}: {problem}")
        self._warn_of(skipped)

    def frame_names(self) -> Callable[[int], str]:
        """Gives a file name for each frame number: the frame's own, or else one made of the number."""
        return "{:05d}.png".format

    @abstractmethod
    def _loaders(self) -> Iterator[Loader]:
        """For each frame, a function that decodes it. Frames that nobody wants are never decoded."""

    def _warn_of(self, skipped: list[tuple[int, str]]) -> None:
        for problem, group in itertools.groupby(skipped, key=lambda frame: frame[1]):
            first, *more = (number for number, _ in group)
            which = f"frames {first} to {more[-1]}" if more else f"frame {first}"
            logger.warning("skipped %s of %s: %s", which, self.name, problem)


class ImageFiles(Recording):
    """Each file is a frame, or each of its pages."""

    def __init__(self, name: str, files: list[Path], fps: float | None) -> None:
        self.name, self._fps = name, fps
        may_have_pages = IMAGE_SUFFIXES if len(files) == 1 else TIFF_SUFFIXES
        self._take({file: frame_pages(file) if file.suffix.lower() in may_have_pages else [] for file in files})

    @property
    def files(self) -> list[Path]:
        """The file of each frame; none where frames share files."""
        return list(self._pages) if len(self._pages) == self.length else []

    def frame_names(self) -> Callable[[int], str]:
        names = [file.name for file in self.files]
        return names.__getitem__ if names else super().frame_names()

    def leave_out(self, path: Path) -> None:
        """For a mask that was saved among the frames."""
        self._take({file: pages for file, pages in self._pages.items() if not file.samefile(path)} or self._pages)

    def _take(self, pages: dict[Path, list[int]]) -> None:
        self._pages, self.length = pages, sum(len(numbers) or 1 for numbers in pages.values())

    def _loaders(self) -> Iterator[Loader]:
        if len(examples := naming_examples(list(self._pages))) > 1:
            names = " and ".join(file.name for file in examples[:3])
            logger.warning("%s mixes names like %s: move out the images that are not frames", self.name, names)
        return (_loader(Undecoded(stamp_at(number, self._fps), read)) for number, read in enumerate(self._readers()))

    def _readers(self) -> Iterator[Callable[[], Array]]:
        for file, pages in self._pages.items():
            yield from page_readers(file, pages) if pages else [partial(read_image, file)]


class Video(Recording):
    def __init__(self, path: Path, fps: float | None) -> None:
        self._frames: Any
        if has_pyav():
            from contour_tracker.io.video_pyav import PyAvVideo

            self._frames = PyAvVideo(path)
        else:
            self._frames = OpenCvVideo(path)
        self.name, self.length, self._fps = str(path), self._frames.length, fps

    def _loaders(self) -> Iterator[Loader]:
        for number, frame in enumerate(self._frames):
            yield _loader(frame._replace(stamp_ns=stamp_at(number, self._fps)) if self._fps else frame)


class BagTopic(Recording):
    """An image topic, stamped by its headers, or by the time of recording where those are of no use."""

    def __init__(self, path: Path, topic: str | None, besides: str | None = None) -> None:
        require_rosbags()
        from contour_tracker.io.bags.depth import find_pictures
        from contour_tracker.io.bags.images import ImageTopic
        from contour_tracker.io.bags.reader import Bag

        self.bag = Bag(path)
        self.topic = self.bag.choose_topic(topic or find_pictures(self.bag, besides), besides)
        self.name, self.length = f"{path} {self.topic}", self.bag.topics[self.topic]
        self._frames = ImageTopic(self.bag, self.topic)

    def _loaders(self) -> Iterator[Loader]:
        return map(_loader, self._frames)


def open_recording(path: Path, topic: str | None = None, fps: float | None = None) -> Recording:
    """Opens whatever is at the path. `fps` stamps a folder's frames, and overrides a video's own times."""
    if not path.exists():
        raise InputError(f"{path} does not exist: give the path of a bag, a video file or a folder of images")
    if path.name == "metadata.yaml":
        path = path.parent
    if bag_files(path):
        return BagTopic(path, topic)
    if (missing := missing_parts(path)) and not image_files(path):
        raise InputError(f"the bag {path} lacks {', '.join(missing)}, which its metadata.yaml lists: copy it again")
    if topic:
        raise InputError(f"{path} is not a bag, so it has no topic {topic!r}: leave the topic out")
    if path.is_file():
        return ImageFiles(str(path), [path], fps) if path.suffix.lower() in IMAGE_SUFFIXES else Video(path, fps)
    if not path.is_dir():
        raise InputError(f"{path} is a device or a pipe: record it to a file first, or use the ROS node")
    if not (files := image_files(path)):
        kinds = "JPEG, PNG, TIFF, BMP, WebP or PNM"
        raise InputError(f"the folder {path} holds no images ({kinds}) and no bag: give the one that the frames are in")
    return ImageFiles(str(path), files, fps)


def _loader(frame: Undecoded) -> Loader:
    return lambda: (frame.stamp_ns, frame.frame_id, frame.pixels())
