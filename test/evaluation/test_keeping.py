import math

import numpy as np
import pytest
from support import disc

from contour_tracker import Point, State
from contour_tracker.evaluation.keeping import against_box, keeping, over_objects
from contour_tracker.evaluation.truth import prompt_from
from contour_tracker.io.boxes import AWAY, Bounds

TRACKING, OCCLUDED, LOST = State


def rows(*frames):
    return [dict(zip(("frame", "in_view", "state", "overlap"), frame, strict=True)) for frame in frames]


def test_overlap_is_that_of_the_masks_box_and_an_absent_object_wants_no_mask():
    mask = np.zeros((20, 20), bool)
    assert [against_box(mask, truth)["overlap"] for truth in (AWAY, Bounds(0, 0, 5, 5))] == [1, 0]
    mask[2, 4] = mask[11, 13] = True
    assert against_box(mask, Bounds(6.5, 2, 10, 10)) == {"overlap": 75 / 125, "in_view": 1}
    assert against_box(mask, Bounds(15, 15, 3, 3))["overlap"] == 0
    assert against_box(mask, AWAY) == {"overlap": 0, "in_view": 0}


def test_each_measure_counts_its_own_frames():
    measures = keeping(
        rows(
            (1, 1, TRACKING, 0.25),
            (2, 1, TRACKING, 0.1),
            (3, 0, TRACKING, 0),  # wrong
            (4, 0, LOST, 1),
            (10, 1, LOST, 0),  # back
            (11, 1, OCCLUDED, 0.05),
            (14, 1, TRACKING, 0.6),  # found
            (15, 0, LOST, 1),
            (16, 1, LOST, 0),  # back, and gone before it is found
            (17, 0, LOST, 1),
        )
    )
    shares = {"overlap": 0.4, "right": 0.5, "wrong": 0.1, "lost_in_view": 0.2}
    assert measures == pytest.approx(shares | {"returns": 2, "found_again": 1, "frames_until_found": 4})
    short = keeping(rows((1, 1, TRACKING, 0.8)))
    assert math.isnan(short["frames_until_found"])
    both = over_objects([measures, short])
    assert (both["right"], both["returns"], both["frames_until_found"]) == (0.75, 2, 4)


def test_an_object_that_leaves_at_once_still_returns():
    assert keeping(rows((1, 0, LOST, 1), (2, 1, TRACKING, 0.9)))["found_again"] == 1


def test_the_click_is_on_the_deepest_pixel_which_need_not_be_the_centre():
    mask = disc((60, 90), (60, 30), 12)
    mask[28:33, :60] = True
    assert prompt_from(mask, "point") == Point(60, 30)
    assert prompt_from(np.ones((11, 41), bool), "point") == Point(20, 5)
