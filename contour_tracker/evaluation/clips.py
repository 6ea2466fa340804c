"""Recordings paired with their true masks, from files, from a bag's topic, or simulated."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from contour_tracker.arrays import Array, Labels
from contour_tracker.errors import InputError
from contour_tracker.evaluation.mask_folders import MaskFolder, without_warnings
from contour_tracker.evaluation.scenes import SCENES, Scene
from contour_tracker.io.masks import Numbering, read_labels, to_labels
from contour_tracker.io.recordings import (
    DEFAULT_FRAME_ID,
    BagTopic,
    Loader,
    Recording,
    Shot,
    open_recording,
    stamp_at,
)

Sample = tuple[Shot, Labels | None]  # a frame, with its truth if there is any

_STAMP_TOLERANCE_NS = 1_000_000  # between an image and its mask

logger = logging.getLogger(__name__)


class Clip(ABC):
    """Frames with truth, read afresh on each iteration. It can be sent to another process."""

    name: str
    recording: Recording
    measure = "J"  # the score that ranks frames and trackers

    @abstractmethod
    def __iter__(self) -> Iterator[Sample]: ...


class SceneClip(Clip, Recording):
    """A simulated scene, which also serves as a recording."""

    def __init__(self, scene: Scene, fps: float | None = None) -> None:
        self.name, self.length, self._scene, self._fps = scene.name, len(scene), scene, fps
        self.recording = self

    def __iter__(self) -> Iterator[Sample]:
        for number, rendering in enumerate(self._scene):
            yield Shot(number, stamp_at(number, self._fps), DEFAULT_FRAME_ID, rendering.image), rendering.labels

    def _loaders(self) -> Iterator[Loader]:
        return (partial(self._load, shot) for shot, _ in self)

    @staticmethod
    def _load(shot: Shot) -> tuple[int, str, Array]:
        return shot.stamp_ns, shot.frame_id, shot.image


class FolderTruthClip(Clip):
    """Truth as a folder of mask files."""

    def __init__(self, name: str, recording: Recording, truth: Path) -> None:
        self.name, self.recording, self._masks = name, recording, MaskFolder(truth, recording)
        if self._only_introduces_objects():
            cause = "masks only where objects first appear, as a test or validation split has"
            raise InputError(f"{name} has nothing to score: {truth} has {cause}; use a split with later masks too")

    def __iter__(self) -> Iterator[Sample]:
        numbering: Numbering = {}
        for shot in self.recording.shots():
            labels = read_labels(path, numbering) if (path := self._masks.file_for(shot)) else None
            if labels is not None and labels.shape == shot.image.shape[:2] and labels.min() == labels.max() != 0:
                logger.warning("the mask %s marks every pixel, and counts as a frame with no label", path)
                labels = None
            yield shot, labels

    def _only_introduces_objects(self) -> bool:
        """Whether every mask holds only objects that no other mask has. Full truth shows otherwise by its second."""
        numbering: Numbering = {}
        seen: set[int] = set()
        for path in self._masks.files:
            with without_warnings():
                present = set(np.unique(read_labels(path, numbering)).tolist()) - {0}
            if not present or present & seen:
                return False
            seen |= present
        return True


class TopicTruthClip(Clip):
    """Truth as a topic of masks in the images' own bag, paired by their stamps."""

    def __init__(self, path: Path, topic: str | None, truth_topic: str) -> None:
        self.name, self._truth = path.name, BagTopic(path, truth_topic)
        self.recording = BagTopic(path, topic, besides=self._truth.topic)

    def __iter__(self) -> Iterator[Sample]:
        numbering: Numbering = {}
        masks = self._truth.shots(as_8_bit=False)
        mask = next(masks, None)
        for shot in self.recording.shots():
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
