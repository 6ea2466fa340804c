"""What every recogniser is: a memory of one target, which says whether a region is it and where else it could be."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

from contour_tracker.geometry.box import Box
from contour_tracker.geometry.region import Region
from contour_tracker.measurement.frame import Frame


@dataclass(frozen=True, eq=False)
class Match:
    """A region of one frame, and how it compares with the target. Both scores are log-odds.

    Attributes:
        identity: Above 0, it looks enough like the whole target to be taken for it anywhere.
        familiarity: Below 0, much of it is like no part of the target.
        description: What the recogniser needs in order to remember it.
    """

    region: Region
    identity: float
    familiarity: float
    description: Any


class Recogniser(ABC):
    """Knows one target by its looks.

    Attributes:
        search_cost: What it costs to describe a whole frame, against `model_budget`. Only a network has a cost, and
            only a network may answer late.
        scan_period: The seconds between searches for distractors, while the target is surely tracked.
        slack: By how much a search's rough outline may score less than the segmenter's mask will.
    """

    search_cost: float
    scan_period: ClassVar[float]
    slack: ClassVar[float]

    def learn_prompt(self) -> None:  # noqa: B027
        """Does now whatever learning it has put off until its first query."""

    def expect_any_size(self) -> None:  # noqa: B027
        """Says that the target's size in the views that it has learned is no guide to how large it will be seen."""

    @abstractmethod
    def verify(self, frame: Frame, region: Region) -> Match:
        """Scores a region that is not empty."""

    @abstractmethod
    def search(self, frame: Frame, target: Region | None = None, is_thorough: bool = True) -> list[Match]:
        """Scores the likeliest places in the whole image. If the `target` is known, it scores the others.

        Unless it `is_thorough`, it may pass over all but striking likenesses, to save time.
        """

    def look(self, frame: Frame, box: Box) -> list[Match]:
        """Like `search`, but it need not look beyond a box."""
        return self.search(frame)

    @abstractmethod
    def remember(self, match: Match) -> None:
        """Takes in a sure view of the target."""

    @abstractmethod
    def is_new_view(self, match: Match) -> bool:
        """Whether a sure view shows something that no keyframe does."""

    @abstractmethod
    def add_view(self, frame: Frame, region: Region) -> None:
        """Makes a keyframe of a view that is known to show the target."""

    @abstractmethod
    def inherit(self, earlier: "Recogniser") -> None:
        """After a start from a correction, takes over the earlier recogniser's keyframes."""
