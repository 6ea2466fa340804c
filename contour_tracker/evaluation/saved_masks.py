"""Scores the masks that another tool, or `contour-tracker track`, has saved."""

import logging
import math
from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np

from contour_tracker.arrays import Image, Labels
from contour_tracker.errors import InputError
from contour_tracker.evaluation.box_clips import BoxClip
from contour_tracker.evaluation.clips import Clip
from contour_tracker.evaluation.keeping import RIGHT_FROM
from contour_tracker.evaluation.mask_folders import MaskFolder, without_warnings
from contour_tracker.evaluation.scoring import Answer, Run
from contour_tracker.evaluation.truth import TrueMasks, Truth, labelled_frames
from contour_tracker.geometry.region import Region
from contour_tracker.io.files import image_files
from contour_tracker.io.masks import Numbering, read_labels
from contour_tracker.io.overlay import Drawing, draw_overlay, label_colour
from contour_tracker.io.recordings import Shot
from contour_tracker.trackers.estimate import State

_LEVELS = ("", "Annotations", "480p", "Annotations/480p")  # what tools put between their folder and the sequences

logger = logging.getLogger(__name__)


class SavedMasks:
    """One tool's masks for one clip. `name` stands for the tool in the results."""

    def __init__(self, name: str, root: Path, clip: Clip | BoxClip, is_only_video: bool) -> None:
        self.name, self._clip = name, clip
        self._folder = _clip_folder(root, clip.name, is_only_video)
        self._masks = MaskFolder(self._folder, clip.recording)
        with without_warnings():  # masks of the wrong size are refused now, and not after the trackers have run
            self._read(next(iter(clip))[0], {})

    def score(self) -> Run:
        """Scores the frames on which a tracker would be scored. A frame without a file counts as an empty mask."""
        run, started = Run(self.name, self._clip.name, "", self._clip.measure, is_saved=True), set[int]()
        numbering: Numbering = {}
        pairs: dict[int, int] = {}
        missing = []
        for (shot, truth), is_scored in labelled_frames(self._clip):
            if not truth:
                continue
            saved = self._read(shot, numbering)
            labels = np.zeros(shot.image.shape[:2], np.uint8) if saved is None else saved
            _pair_up(pairs, truth, labels)
            if started and is_scored:
                answers = [_answer(label, labels, pairs) for label in sorted(started)]
                run.add(shot.number, truth, answers, partial(_overlay, shot.image, answers))
                missing += [shot.number] * (saved is None)
            started |= truth.present()
        if missing:
            text = "%s has no mask for frame %d, which counts as empty (%d frames in all)"
            logger.warning(text, self._folder, missing[0], len(missing))
        return run.finished()

    def _read(self, shot: Shot, numbering: Numbering) -> Labels | None:
        if not (path := self._masks.file_for(shot)):
            return None
        labels = read_labels(path, numbering)
        if labels.shape != shot.image.shape[:2]:
            sizes = "{1} x {0}, but its image is {3} x {2}".format(*labels.shape, *shot.image.shape)
            raise InputError(f"the mask {path} is {sizes}: save the masks at the images' size")
        return labels


def tool_names(folders: Sequence[Path], taken: Iterable[str]) -> dict[str, Path]:
    """Names each folder of saved masks by the shortest end of its path that no tracker or other folder has."""
    paths = list(dict.fromkeys(folder.resolve() for folder in folders))
    names = {}
    for path in paths:
        others = [*map(Path, taken), *(other for other in paths if other != path)]
        ends = (path.parts[-count:] for count in range(1, len(path.parts) + 1))
        end = next(end for end in ends if all(other.parts[-len(end) :] != end for other in others))
        names[Path(*end).as_posix()] = path
    return names


def _clip_folder(root: Path, name: str, is_only_video: bool) -> Path:
    """A sequence's masks are in a folder of its name. The targets NAME.1 and NAME.2 may share the folder NAME."""
    names = [name, name.rpartition(".")[0] or name, *[""] * is_only_video]
    for folder in (root / level / own / inner for own in names for level in _LEVELS for inner in ("masks", "")):
        with suppress(FileNotFoundError, NotADirectoryError):
            if image_files(folder):
                return folder
    raise InputError(f"{root} has no masks for {name}: put them in {root / name}, or choose others with --sequence")


def _pair_up(pairs: dict[int, int], truth: Truth, labels: Labels) -> None:
    """Gives each true object the saved label that first covers it. A pair is for good, so swapped ids cost score."""
    if not (unpaired := truth.present() - set(pairs)):
        return
    free = TrueMasks(labels).present() - set(pairs.values())
    # Against a box, a mask can overlap without sharing a pixel. Against masks, there may be hundreds to pass over.
    near = {
        true: free & set(labels[truth.mask(true)].tolist()) if isinstance(truth, TrueMasks) else free
        for true in unpaired
    }
    overlaps = [(truth.overlap(true, labels == saved), true, saved) for true in unpaired for saved in near[true]]
    for overlap, true, saved in sorted(overlaps, reverse=True):
        if overlap >= RIGHT_FROM and true not in pairs and saved not in pairs.values():
            pairs[true] = saved


def _answer(label: int, labels: Labels, pairs: dict[int, int]) -> Answer:
    """An object that no saved label has covered yet takes the one with its own number, if that is free."""
    mask = labels == pairs.get(label, -1 if label in pairs.values() else label)
    return Answer(label, mask, State.TRACKING if mask.any() else State.LOST, math.nan)


def _overlay(image: Image, answers: Sequence[Answer]) -> Image:
    shown = [answer for answer in answers if answer.mask.any()]
    drawings = [Drawing(label_colour(a.label), f"target_{a.label}", Region.from_mask(a.mask).contours()) for a in shown]
    return draw_overlay(image, drawings)
