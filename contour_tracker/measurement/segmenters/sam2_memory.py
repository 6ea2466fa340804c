"""What SAM 2 remembers of one target."""

from dataclasses import dataclass, replace

import numpy as np

from contour_tracker.arrays import Array, Field, Points
from contour_tracker.models.sam2.network import Candidates, Encoding, Keyframe, Sam2, Slot

_PROMPTS, _POINTERS = 3, 15  # how many are kept
_KEEP_EVERY = 15  # updates between old keyframes
_OLDEST = 60  # the greatest age that the network is told of


@dataclass(frozen=True, eq=False)
class Memory:
    """A bounded set of keyframes and pointers. It never changes, so a corrected target can share it."""

    network: Sam2
    prompts: tuple[tuple[Keyframe, Array], ...]  # each with its pointer
    recent: Keyframe | None = None
    old: Keyframe | None = None
    pointers: tuple[Array, ...] = ()  # the newest first
    updates: int = 0

    @classmethod
    def of_prompt(cls, network: Sam2, image: Encoding, probability: Field, log_odds: Field) -> "Memory":
        pointer = network.prompt(image, np.zeros((0, 2)), [], log_odds).pointers[0]
        return cls(network, ((network.memorise(image, probability, Slot.PROMPT), pointer),))

    def recall(self, image: Encoding, corners: Points | None = None) -> Candidates:
        keyframes, pointers = zip(*self.prompts, strict=True)
        ages = np.r_[[min(self.updates + 1, _OLDEST)] * len(pointers), 1 : len(self.pointers) + 1]
        everything = [*keyframes, *filter(None, (self.recent, self.old))], np.array([*pointers, *self.pointers])
        return self.network.recall(image, *everything, ages, corners)

    def with_view(self, image: Encoding, probability: Field, pointer: Array, is_good: bool) -> "Memory":
        """Now and then, a view that `is_good` is also kept for longer."""
        recent = self.network.memorise(image, probability, Slot.RECENT)
        old, updates = self.old, self.updates + 1
        if is_good and updates % _KEEP_EVERY == 0:
            old = self.network.memorise(image, probability, Slot.OLD)
        return replace(self, recent=recent, old=old, pointers=(pointer, *self.pointers)[:_POINTERS], updates=updates)

    def parts(self) -> list["Memory"]:
        """Each prompt alone, and then the old keyframe with the newest prompt's pointer."""
        prompts = (*self.prompts, (self.old, self.prompts[0][1])) if self.old else self.prompts
        return [Memory(self.network, (prompt,)) for prompt in prompts]

    def joined(self, others: list["Memory"]) -> "Memory":
        return replace(self, prompts=sum((other.prompts for other in others), self.prompts)[:_PROMPTS])
