"""The one decision about a target: from its state and the evidence on a frame, to its new state and what to do."""

import math
from typing import NamedTuple

from contour_tracker.trackers.estimate import State

SURE = 3.0  # the log-odds of presence from which a region is learned
GLIMPSE, HIDDEN, MOST = 0.1, 0.4, 0.6  # shares of the target's usual area
_LONGEST_OVERDUE = 1.0  # seconds


class Evidence(NamedTuple):
    """What is known about the region that the pipeline has followed onto a frame. The defaults say that there is none.

    Attributes:
        presence: The log-odds that it is on the target, by SAM 2 or else by colour.
        visible: The share of the target's usual area that it shows.
        unbroken: Whether it has been followed without a gap from a region that was accepted.
        identity: The log-odds that it is the target, by the recogniser and by where the target is expected.
        familiarity: The recogniser's log-odds that it consists of the target's parts.
        gone: Whether the target cannot just be hidden: the scene has cut, it has left, or it has long been unseen.
        overdue: The seconds for which it has only been propagated, although it was due to be segmented.
    """

    presence: float = -math.inf
    visible: float = 0.0
    unbroken: bool = False
    identity: float = -math.inf
    familiarity: float = math.inf
    gone: bool = False
    overdue: float = 0.0


class Decision(NamedTuple):
    """What follows from the evidence.

    Attributes:
        state: The target's new state.
        accepted: Whether the region is published as the target.
        learn: Whether the tracker learns from it.
        sure: Whether the recogniser does so too. Unless it is sure, the image is searched for a better region.
    """

    state: State
    accepted: bool = False
    learn: bool = False
    sure: bool = False


CERTAINLY = Decision(State.TRACKING, accepted=True, learn=True, sure=True)


def decide(state: State, e: Evidence) -> Decision:
    vetoed = e.presence + e.familiarity < 0  # a view that has merely changed leaves presence high
    accepted = e.presence > 0 and not vetoed and (e.unbroken or e.identity > 0)
    if accepted and e.visible > HIDDEN and e.overdue < _LONGEST_OVERDUE:
        learn = e.presence > SURE
        return Decision(State.TRACKING, accepted, learn, sure=learn and e.visible > MOST)
    if accepted and (e.visible > GLIMPSE or e.presence > SURE) and state is not State.LOST:
        return Decision(State.OCCLUDED, accepted)
    return Decision(State.LOST if e.gone or state is State.LOST else State.OCCLUDED)
