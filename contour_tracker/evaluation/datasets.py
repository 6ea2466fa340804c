"""Works out what kind of dataset a path holds, and opens its clips."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from contour_tracker.errors import InputError, unknown
from contour_tracker.evaluation.box_clips import BoxClip, box_sequences, open_box_clip
from contour_tracker.evaluation.clips import Clip, FolderTruthClip, SceneClip, TopicTruthClip, scene_named
from contour_tracker.evaluation.scenes import SCENES
from contour_tracker.io.files import bag_files, natural_key
from contour_tracker.io.recordings import open_recording

Openers = dict[str, Callable[[], Clip | BoxClip]]  # by name, so that a sequence which nobody wants is never read


def open_clips(
    source: str,
    sequences: Sequence[str] = (),
    topic: str | None = None,
    truth: Path | None = None,
    truth_topic: str | None = None,
) -> list[Clip | BoxClip]:
    """The clips of a dataset, a scene, or a recording with its truth: all, or those named. NAME covers NAME.1."""
    openers = _openers(source, topic, truth, truth_topic)
    names = {name: {name, name.rpartition(".")[0]} for name in openers}
    if stray := set(sequences).difference(*names.values()):
        raise unknown("sequence", min(stray), openers)
    return [opener() for name, opener in openers.items() if not sequences or names[name].intersection(sequences)]


def _openers(source: str, topic: str | None, truth: Path | None, truth_topic: str | None) -> Openers:
    path = Path(source).expanduser()
    if scene := scene_named(source):
        return {scene.name: partial(SceneClip, scene)}
    if not path.exists():
        raise InputError(f"{path} does not exist: give a dataset, a recording, or a scene ({', '.join(SCENES)})")
    if truth:
        if not truth.exists():
            raise InputError(f"{truth} does not exist: give --truth a folder of masks or a file of boxes")
        name, kind = path.resolve().name, BoxClip if truth.is_file() else FolderTruthClip
        return {name: partial(kind, name, open_recording(path, topic), truth)}
    if truth_topic and bag_files(path):
        return {path.name: partial(TopicTruthClip, path, topic, truth_topic)}
    if path.is_dir() and (openers := _davis_sequences(path) or _box_sequences(path, topic)):
        return openers
    if bag_files(path):
        raise InputError(f"the bag {path} needs truth to score against: pass --truth-topic TOPIC or --truth PATH")
    if path.is_file():
        raise InputError(f"{path} is one file: give its sequence's folder, or a recording with --truth PATH")
    kinds = "JPEGImages/NAME with Annotations/NAME, boxes.txt, groundtruth.txt or groundtruth_rect.txt"
    raise InputError(f"{path} has no {kinds}: lay it out so, or pass --truth PATH")


def _box_sequences(path: Path, topic: str | None) -> Openers:
    return {name: partial(open_box_clip, name, file, topic) for name, file in box_sequences(path).items()}


def _davis_sequences(path: Path) -> Openers:
    images, masks = _at_one_resolution(path / "JPEGImages"), _at_one_resolution(path / "Annotations")
    names = sorted((folder.name for folder in _folders(images) if (masks / folder.name).is_dir()), key=natural_key)

    def open_sequence(name: str) -> Clip:
        return FolderTruthClip(name, open_recording(images / name), masks / name)

    return {name: partial(open_sequence, name) for name in names}


def _folders(path: Path) -> list[Path]:
    return [p for p in path.iterdir() if p.is_dir() and not p.name.startswith(".")] if path.is_dir() else []


def _at_one_resolution(path: Path) -> Path:
    """DAVIS as published has a folder for each resolution above the sequences."""
    levels = (path / name for name in ("480p", "1080p", "Full-Resolution"))
    return next((level for level in levels if _folders(level)), path)
