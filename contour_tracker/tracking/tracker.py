"""The library's front door: one tracker for one object."""

import dataclasses
import math
import numbers
import os
from pathlib import Path
from typing import Any

from contour_tracker.arrays import Array
from contour_tracker.errors import InputError
from contour_tracker.io.intensity import IntensityScale
from contour_tracker.models.model import open_model
from contour_tracker.parameters import Value
from contour_tracker.trackers import DEFAULT_TRACKER, method_class
from contour_tracker.trackers.base import check_segmentation
from contour_tracker.trackers.estimate import Estimate
from contour_tracker.trackers.registry import is_own_model
from contour_tracker.tracking.appearance import Setup
from contour_tracker.tracking.frames import DEFAULT_DT
from contour_tracker.tracking.prompts import Prompt
from contour_tracker.tracking.saved.folder import TargetFolder
from contour_tracker.tracking.saved.single import load_one, save_one
from contour_tracker.tracking.saved.target import SavedTarget
from contour_tracker.tracking.track_set import TrackSet

_ID = "the target"


class Tracker:
    """Follows one object. A call that raises `InputError` changes nothing."""

    def __init__(
        self, name: str = DEFAULT_TRACKER, *, model: str | os.PathLike[str] = "auto", **parameters: Any
    ) -> None:
        if is_own_model(name, model):
            parameters["model"], model = model, "auto"
        self._setup = Setup(name, method_class(name).Parameters.from_values(parameters), open_model(model))
        check_segmentation(self._setup.parameters, self._setup.model)
        self._scale = IntensityScale()
        self._tracks: TrackSet | None = None
        self._saved = SavedTarget("")  # what was loaded, or else a new target that has no id

    @property
    def name(self) -> str:
        return self._setup.tracker

    @property
    def recogniser(self) -> str:
        """What knows the object again: `dinov2-small`, or `colour` where there is no model."""
        return self._setup.model.name

    @property
    def segmenter(self) -> str:
        """What measures the mask: `sam2.1-tiny`, or else the `segmentation` that runs.

        For a tracker that has no `segmentation`, it is the tracker's own name.
        """
        return self._setup.segmenter

    @property
    def parameters(self) -> dict[str, Value]:
        """A copy of every parameter's value, the defaults included."""
        return dataclasses.asdict(self._setup.parameters)

    def start(self, image: Array, mask: Prompt) -> Estimate:
        """Starts on an object, forgetting any earlier one, and returns the estimate for this first image.

        Args:
            image: H x W grey or H x W x 3 BGR. Deeper types than uint8 are scaled by the range that they fill.
            mask: H x W, nonzero on the object; or a `Polygon` around it; or a `Box` around it, a `Point` on it
                or some `Clicks`, from which it is segmented.
        """
        scale, tracks = IntensityScale(), TrackSet(self.name, self._setup.parameters, self._setup.model)
        tracks.update(scale(image).copy(), stamp_ns=0)  # a copy, since the caller may reuse its buffer
        tracks.add(mask, _ID)
        self._scale, self._tracks, self._saved = scale, tracks, SavedTarget("")
        return tracks.tracks[_ID].estimate

    def correct(self, prompt: Prompt) -> Estimate:
        """Corrects the mask on the image last seen, and returns that image's new estimate.

        `Clicks` or a `Point` refine the present mask, together with any earlier clicks on this image. Any other prompt
        replaces it. The tracker keeps what it has learned, and a lost object is found again.
        """
        if (tracks := self._started("correct")).newest is None:
            raise InputError("the tracker has seen no image since load: call update(image) before correct")
        tracks.correct(_ID, prompt)
        return tracks.tracks[_ID].estimate

    def update(self, image: Array, dt: float = DEFAULT_DT) -> Estimate:
        """Follows the object into the next image, taken `dt` seconds after the last."""
        tracks = self._started("update")
        if not isinstance(dt, numbers.Real) or not 0 < dt < math.inf:
            raise InputError(f"dt must be a positive number of seconds, not {dt!r}")
        snapshot = tracks.update(self._scale(image).copy(), stamp_ns=0, dt=float(dt))
        if snapshot.problems:
            raise RuntimeError(snapshot.problems[0])
        return snapshot.targets[0].estimate

    def save(self, folder: str | os.PathLike[str]) -> Path:
        """Saves the object as YAML and PNG files, which any tracker can load, and returns the folder that has them.

        That is `folder`, whose name becomes the id. If it is a folder of other targets, it is a new one in there.
        """
        track, saved = self._started("save").tracks.get(_ID), self._saved
        return save_one(
            TargetFolder(folder), dataclasses.replace(saved, views=track.appearance.views) if track else saved
        )

    def load(self, folder: str | os.PathLike[str], id: str | None = None) -> None:
        """Takes up a saved object, forgetting any earlier one. It is LOST until `update` has found it.

        Args:
            folder: The target's own, or a folder of targets.
            id: Chooses one where there are several.
        """
        saved, prompt = load_one(TargetFolder(folder), id)
        tracks = TrackSet(self.name, self._setup.parameters, self._setup.model)
        tracks.add(prompt, _ID)
        self._scale, self._tracks, self._saved = IntensityScale(), tracks, saved

    def _started(self, call: str) -> TrackSet:
        if self._tracks is None:
            raise InputError(f"the tracker has no target: call start(image, mask) before {call}, or load(folder)")
        return self._tracks


def create_tracker(
    name: str = DEFAULT_TRACKER, *, model: str | os.PathLike[str] = "auto", **parameters: Any
) -> Tracker:
    """A tracker by one of `tracker_names()`, with any of its parameters: `create_tracker("pixelwise", gain=0.5)`.

    `model` is "auto" (the pretrained models, if they have been fetched), "none", or the folder that holds them.
    For `local_ekf` it may instead name a motion model.
    """
    return Tracker(name, model=model, **parameters)
