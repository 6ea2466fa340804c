from contextlib import suppress

import cv2
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from contour_tracker import Box, InputError, Polygon, create_tracker
from contour_tracker.evaluation.overlap import jaccard
from contour_tracker.evaluation.scenes import Scene
from contour_tracker.tracking.prompts import parse_box

FIRST = next(iter(Scene("crossing", shape=(180, 240))))
TRUTH = FIRST.labels == 1


def start(prompt):
    return create_tracker("bayes").start(FIRST.image, prompt)


@pytest.mark.parametrize(
    "text", ["12,8,64,96", " 12, 8, 64, 96 ", "[12, 8, 64, 96]", "(12,8,64,96)", "12 8 64 96", "12.2;7.5;64.0;95.9"]
)
def test_a_box_is_read_as_people_type_it(text):
    assert parse_box(text) == Box(12, 8, 64, 96)


@pytest.mark.parametrize(
    "text", ["", "1,2,3", "1,2,3,4,5", "a,b,c,d", "1,2,0,4", "1,2,-3,4", "1,2,nan,4", "1,,2,3", ".1,.2,.5,.6"]
)
def test_a_bad_box_is_refused_with_the_form_to_use(text):
    with pytest.raises(InputError, match="X,Y,W,H"):
        parse_box(text)


def test_each_kind_of_prompt_marks_the_object():
    assert np.array_equal(start(TRUTH * 255).mask, TRUTH)
    assert jaccard(start(Polygon(FIRST.outlines[1])).mask, TRUTH) > 0.98
    (contour,), _ = cv2.findContours(np.uint8(TRUTH), cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)
    assert jaccard(start(Polygon(contour)).mask, TRUTH) > 0.9
    assert jaccard(start(Box.bounding(TRUTH).grown(3)).mask, TRUTH) > 0.9


@pytest.mark.parametrize("box", [Box(-20, -20, 50, 50), Box(230, 90, 99, 1), Box(5, 5, 1, 1), Box(0, 0, 240, 180)])
def test_a_thin_or_overhanging_box_is_clipped_and_marks_only_its_inside(box):
    mask = start(box).mask
    assert 0 < mask.sum() == mask[box.clipped(mask.shape).slices].sum()


@pytest.mark.parametrize(
    ("prompt", "cause"),
    [
        (Box(500, 10, 20, 20), "outside the 240 x 180 image"),
        (Box(5, 5, 0, 9), "empty"),
        (np.ones((10, 12)), "12 x 10 but the image is 240 x 180"),
        (TRUTH * 0, "empty"),
        ((1, 2, 3, 4), "Box"),
        (Polygon([(1, 1), (5, 5)]), "3 to"),
        (Polygon([(900, 1), (950, 5), (920, 60)]), "covers no pixel"),
    ],
)
def test_a_bad_prompt_is_refused_with_the_cause(prompt, cause):
    with pytest.raises(InputError, match=cause):
        start(prompt)


NUMBERS = st.integers(-20, 60) | st.integers(-(2**40), 2**40) | st.floats()
PROMPTS = st.one_of(
    st.builds(Box, NUMBERS, NUMBERS, NUMBERS, NUMBERS),
    st.builds(Polygon, st.lists(st.tuples(NUMBERS, NUMBERS), max_size=6)),
    arrays.arrays(arrays.scalar_dtypes(), st.just((12, 16)) | arrays.array_shapes(min_dims=0, min_side=0, max_dims=4)),
    st.none() | st.text(max_size=3) | st.lists(st.lists(NUMBERS, max_size=2), max_size=3),
)


@settings(max_examples=250)
@given(PROMPTS)
def test_any_prompt_starts_a_target_or_raises_our_error(prompt):
    with suppress(InputError):
        assert create_tracker("bayes").start(FIRST.image[60:72, 20:36], prompt).mask.any()
