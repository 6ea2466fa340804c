"""Works out what kind of dataset a path holds, and opens its clips."""

import logging
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from contour_tracker.errors import InputError, unknown
from contour_tracker.evaluation.box_clips import BoxClip, box_clips, box_sequences, open_box_clips
from contour_tracker.evaluation.clips import Clip, FolderTruthClip, SceneClip, TopicTruthClip, scene_named
from contour_tracker.evaluation.scenes import SCENES
from contour_tracker.io.files import bag_files, natural_key
from contour_tracker.io.recordings import open_recording

Openers = dict[str, Callable[[], Sequence[Clip | BoxClip]]]  # by name, so that an unwanted sequence is never read

logger = logging.getLogger(__name__)


def open_clips(
    source: str,
    sequences: Sequence[str] = (),
    topic: str | None = None,
    truth: Path | None = None,
    truth_topic: str | None = None,
) -> list[Clip | BoxClip]:
    """The clips of a dataset, a scene, or a recording with its truth: all, or those named. NAME covers NAME.1."""
    openers = _openers(source, topic, truth, truth_topic)
    if not sequences:
        return [clip for opener in openers.values() for clip in opener()]
    wanted = [name for name in openers if any(_covers(asked, name) or _covers(name, asked) for asked in sequences)]
    clips = [clip for name in wanted for clip in openers[name]()]
    if stray := [asked for asked in sequences if not any(_covers(asked, clip.name) for clip in clips)]:
        raise unknown("sequence", stray[0], dict.fromkeys([*openers, *(clip.name for clip in clips)]))
    return [clip for clip in clips if any(_covers(asked, clip.name) for asked in sequences)]


def _covers(name: str, other: str) -> bool:
    return name in (other, other.rpartition(".")[0])


def _openers(source: str, topic: str | None, truth: Path | None, truth_topic: str | None) -> Openers:
    path = Path(source).expanduser()
    if scene := scene_named(source):
        _warn_of_unused("a scene", {"--topic": topic, "--truth": truth, "--truth-topic": truth_topic})
        return {scene.name: lambda: [SceneClip(scene)]}
    if not path.exists():
        raise InputError(f"{path} does not exist: give a dataset, a recording, or a scene ({', '.join(SCENES)})")
    if truth:
        if not truth.exists():
            raise InputError(f"{truth} does not exist: give --truth a folder of masks or a file of boxes")
        name, recording = path.resolve().name, open_recording(path, topic)
        if truth.is_file():
            return {name: partial(box_clips, name, recording, truth)}
        return {name: lambda: [FolderTruthClip(name, recording, truth)]}
    if truth_topic and bag_files(path):
        return {path.name: lambda: [TopicTruthClip(path, topic, truth_topic)]}
    _warn_of_unused(f"{path}, which is not a bag", {"--truth-topic": truth_topic})
    if path.is_dir() and (openers := _davis_sequences(path)):
        _warn_of_unused("folders of images", {"--topic": topic})
        return openers
    if path.is_dir() and (openers := _box_sequences(path, topic)):
        return openers
    if bag_files(path):
        raise InputError(f"the bag {path} needs truth to score against: pass --truth-topic TOPIC or --truth PATH")
    if path.is_file():
        raise InputError(f"{path} is one file: give its sequence's folder, or a recording with --truth PATH")
    kinds = "JPEGImages/NAME with Annotations/NAME, boxes.txt, groundtruth.txt, groundtruth_rect.txt or gt/gt.txt"
    raise InputError(f"{path} has no {kinds}: lay it out so, or pass --truth PATH")


def _warn_of_unused(where: str, options: dict[str, object]) -> None:
    for option in filter(options.get, options):
        logger.warning("%s has no effect on %s", option, where)


def _box_sequences(path: Path, topic: str | None) -> Openers:
    return {name: partial(open_box_clips, name, file, topic) for name, file in box_sequences(path).items()}


def _davis_sequences(path: Path) -> Openers:
    images, masks = _at_one_resolution(path / "JPEGImages"), _at_one_resolution(path / "Annotations")
    with_images, with_masks = ({folder.name for folder in _folders(kind)} for kind in (images, masks))
    names = sorted(with_images & with_masks, key=natural_key)
    if names and (halves := sorted(with_images ^ with_masks)):
        logger.warning("%s lacks its images or its masks, and is left out (%d in all)", halves[0], len(halves))

    def open_sequence(name: str) -> list[Clip]:
        return [FolderTruthClip(name, open_recording(images / name), masks / name)]

    return {name: partial(open_sequence, name) for name in names}


def _folders(path: Path) -> list[Path]:
    return [p for p in path.iterdir() if p.is_dir() and not p.name.startswith(".")] if path.is_dir() else []


def _at_one_resolution(path: Path) -> Path:
    """DAVIS as published has a folder for each resolution above the sequences."""
    levels = (path / name for name in ("480p", "1080p", "Full-Resolution"))
    return next((level for level in levels if _folders(level)), path)
