"""Recordings paired with their true masks, from files, from a bag's topic, or simulated."""

import re
from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from contour_tracker.arrays import Array, Labels
from contour_tracker.errors import InputError
from contour_tracker.evaluation.scenes import SCENES, Scene
from contour_tracker.io.files import image_files
from contour_tracker.io.masks import Numbering, read_labels, to_labels
from contour_tracker.io.recordings import (
    DEFAULT_FRAME_ID,
    BagTopic,
    ImageFiles,
    Loader,
    Recording,
    Shot,
    open_recording,
    stamp_at,
)

Sample = tuple[Shot, Labels | None]  # a frame, with its truth if there is any

_STAMP_TOLERANCE_NS = 1_000_000  # between an image and its mask
_STAMP_DIGITS = 12  # a mask file whose number is this long is named by a stamp in nanoseconds


class Clip(ABC):
    """Frames with truth, read afresh on each iteration. It can be sent to another process."""

    name: str

    @abstractmethod
    def __iter__(self) -> Iterator[Sample]: ...


class SceneClip(Clip, Recording):
    """A simulated scene, which also serves as a recording."""

    def __init__(self, scene: Scene, fps: float | None = None) -> None:
        self.name, self.length, self._scene, self._fps = scene.name, len(scene), scene, fps

    def __iter__(self) -> Iterator[Sample]:
        for number, rendering in enumerate(self._scene):
            yield Shot(number, stamp_at(number, self._fps), DEFAULT_FRAME_ID, rendering.image), rendering.labels

    def _loaders(self) -> Iterator[Loader]:
        return (partial(self._load, shot) for shot, _ in self)

    @staticmethod
    def _load(shot: Shot) -> tuple[int, str, Array]:
        return shot.stamp_ns, shot.frame_id, shot.image


class FolderTruthClip(Clip):
    """Truth as mask files, each named like its image, or by its frame's number from 0, or by its stamp in ns."""

    def __init__(self, name: str, recording: Recording, truth: Path) -> None:
        if not truth.is_dir() or not (masks := image_files(truth)):
            raise InputError(f"{truth} is not a folder of masks: give the folder that the mask files are in")
        self.name, self._recording = name, recording
        self._by_number: dict[int, Path] = {}
        self._by_stamp: dict[int, Path] = {}
        frames = recording.files if isinstance(recording, ImageFiles) else []
        numbers = {path.stem: number for number, path in enumerate(frames)}
        # Where the images have numbers of their own, such as frame7.jpg, mask7.png means that one.
        own = {int(digits): number for stem, number in numbers.items() if (digits := _last_digits(stem))}
        for path in masks:
            digits = _last_digits(path.stem)
            if path.stem in numbers:
                self._by_number[numbers[path.stem]] = path
            elif digits and own:
                if int(digits) in own:
                    self._by_number[own[int(digits)]] = path
            elif digits:
                (self._by_stamp if len(digits.lstrip("0")) >= _STAMP_DIGITS else self._by_number)[int(digits)] = path
        if not (self._by_number or self._by_stamp):
            raise InputError(f"no mask in {truth} matches a frame: name each like its image, or by its frame's number")

    def __iter__(self) -> Iterator[Sample]:
        numbering: Numbering = {}
        for shot in self._recording.shots():
            path = self._by_number.get(shot.number) or self._by_stamp.get(shot.stamp_ns)
            yield shot, read_labels(path, numbering) if path else None


class TopicTruthClip(Clip):
    """Truth as a topic of masks in the images' own bag, paired by their stamps."""

    def __init__(self, path: Path, topic: str | None, truth_topic: str) -> None:
        self.name, self._truth = path.name, BagTopic(path, truth_topic)
        self._images = BagTopic(path, topic, besides=self._truth.topic)

    def __iter__(self) -> Iterator[Sample]:
        numbering: Numbering = {}
        masks = self._truth.shots(as_8_bit=False)
        mask = next(masks, None)
        for shot in self._images.shots():
            while mask and mask.stamp_ns < shot.stamp_ns - _STAMP_TOLERANCE_NS:
                mask = next(masks, None)
            if mask and mask.stamp_ns <= shot.stamp_ns + _STAMP_TOLERANCE_NS:
                yield shot, to_labels(mask.image, numbering)
                mask = next(masks, None)
            else:
                yield shot, None


def open_source(source: str, topic: str | None = None, fps: float | None = None) -> Recording:
    """A recording by its path, or a simulated scene by its name."""
    if scene := scene_named(source):
        return SceneClip(scene, fps)
    if not (path := Path(source).expanduser()).exists():
        raise InputError(f"{path} does not exist: give a bag, video, folder of images or scene ({', '.join(SCENES)})")
    return open_recording(path, topic, fps)


def scene_named(source: str) -> Scene | None:
    return Scene(source) if source in SCENES and not Path(source).exists() else None


def _last_digits(stem: str) -> str:
    return "".join(re.findall(r"\d+", stem)[-1:])
