"""The decision, as a table."""

import pytest

from contour_tracker import State
from contour_tracker.tracking.decision import Decision, Evidence, decide

T, H, L = State.TRACKING, State.OCCLUDED, State.LOST
GOOD = Evidence(presence=5, visible=1, unbroken=True)
NEW = GOOD._replace(unbroken=False)

TABLE = {
    # what happens: the state before, the evidence, and then the state, accepted, learn and sure
    "a good mask": (T, GOOD, (T, 1, 1, 1)),
    "a good mask at the image's edge": (T, GOOD._replace(gone=True), (T, 1, 1, 1)),
    "a good mask that looks new": (T, GOOD._replace(identity=-9), (T, 1, 1, 1)),
    "a doubtful mask is kept, but not learned": (T, GOOD._replace(presence=2), (T, 1, 0, 0)),
    "half of it is covered": (T, GOOD._replace(visible=0.5), (T, 1, 1, 0)),
    "most of it is covered": (T, GOOD._replace(visible=0.3), (H, 1, 0, 0)),
    "a speck is left": (T, GOOD._replace(visible=0.05, presence=2), (H, 0, 0, 0)),
    "a sure sliver is left": (T, GOOD._replace(visible=0.05), (H, 1, 0, 0)),
    "it comes out again, never quite hidden": (H, GOOD, (T, 1, 1, 1)),
    "it vanishes": (T, Evidence(), (H, 0, 0, 0)),
    "the region is not on it": (T, GOOD._replace(presence=-1), (H, 0, 0, 0)),
    "it leaves, or the scene cuts": (T, Evidence(gone=True), (L, 0, 0, 0)),
    "it stays hidden": (H, Evidence(), (H, 0, 0, 0)),
    "it has been hidden for too long": (H, Evidence(gone=True), (L, 0, 0, 0)),
    "it stays lost": (L, Evidence(), (L, 0, 0, 0)),
    "the mask slides onto something foreign": (T, GOOD._replace(familiarity=-6), (H, 0, 0, 0)),
    "a weak mask is a little foreign": (T, GOOD._replace(familiarity=-2, presence=1), (H, 0, 0, 0)),
    "only the view has changed": (T, GOOD._replace(familiarity=-4), (T, 1, 1, 1)),
    "it has long had no turn to be segmented": (T, GOOD._replace(overdue=1.5), (H, 1, 0, 0)),
    "a new mask waits for the recogniser": (H, NEW._replace(presence=9), (H, 0, 0, 0)),
    "a new mask is something else": (L, NEW._replace(presence=9, identity=-1), (L, 0, 0, 0)),
    "it comes out again": (H, NEW._replace(identity=1), (T, 1, 1, 1)),
    "it is found again": (L, NEW._replace(identity=1, gone=True), (T, 1, 1, 1)),
    "a part of it comes out": (H, NEW._replace(identity=1, visible=0.2), (H, 1, 0, 0)),
    "a part is too little to find it by": (L, NEW._replace(identity=1, visible=0.2), (L, 0, 0, 0)),
    "it is recognised, but the segmenter sees nothing": (L, NEW._replace(identity=9, presence=-1), (L, 0, 0, 0)),
}


@pytest.mark.parametrize(("state", "evidence", "decision"), TABLE.values(), ids=list(TABLE))
def test_the_decision(state, evidence, decision):
    assert decide(state, evidence) == Decision(*decision)
