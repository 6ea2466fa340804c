"""Turns saved targets into the tracks of a set, and tracks into saved targets."""

import itertools
from collections.abc import Collection, Sequence
from dataclasses import replace

from contour_tracker.errors import InputError
from contour_tracker.spatial.body import Body
from contour_tracker.tracking.saved.folder import Loaded
from contour_tracker.tracking.saved.target import SavedTarget
from contour_tracker.tracking.track_set import TrackSet


class Keeper:
    """Knows which saved target each track is. A track keeps its `Body` for life, so that tells a new one from it.

    Attributes:
        initial_prompts: By id, those of the node's that a target stands for, also if it was removed.
    """

    def __init__(self, targets: TrackSet) -> None:
        self.targets = targets
        self.initial_prompts: dict[str, tuple[str, ...]] = {}
        self._known: dict[str, tuple[Body, SavedTarget]] = {}

    def restore(self, loaded: Sequence[Loaded], taken_labels: Collection[int] = ()) -> list[str]:
        """Starts each target as LOST, with its saved label if that is free. It returns why any could not start."""
        taken, problems = {*taken_labels, *self.targets.labels.values()}, []
        wanted = {saved.label for saved, _ in loaded}
        spare = (label for label in itertools.count(1) if label not in taken and label not in wanted)
        for saved, prompt in loaded:
            taken.add(label := saved.label if saved.label and saved.label not in taken else next(spare))
            try:
                self.targets.add(prompt, saved.id, label=label)
                self._known[saved.id] = prompt.body, replace(saved, views=(), rigid=None)
                self.initial_prompts[saved.id] = saved.initial_prompts
            except InputError as error:
                problems.append(f"cannot load the target {saved.id!r}: {error}")
        return problems

    def saved(self, name: str) -> SavedTarget:
        """A track as it is now. This copies no image, so it is quick."""
        track = self.targets.tracks[name]
        if name not in self._known or self._known[name][0] is not track.body:
            self._known[name] = track.body, SavedTarget(name)
        return SavedTarget(
            name,
            track.appearance.views,
            track.category,
            track.body.rigid.stored() if track.body.rigid else None,
            self.targets.labels[name],
            self._known[name][1].created,
            initial_prompts=self.initial_prompts.get(name, ()),
        )

    def forget(self, name: str) -> SavedTarget | None:
        """Gives the description of the target that was last loaded or saved with this id, if any was."""
        return self._known.pop(name)[1] if name in self._known else None
