import cv2
import numpy as np
import pytest

from contour_tracker.geometry.region import Region
from contour_tracker.io.overlay import Drawing, Lines, draw_overlay, label_colour

GREY = np.full((240, 320, 3), 90, np.uint8)


def rectangle(x, y, width, height):
    return cv2.rectangle(np.zeros(GREY.shape[:2], np.uint8), (x, y, width, height), 1, cv2.FILLED) > 0


def drawn(masks, caption, number=None):
    drawings = [Drawing(label_colour(n), caption, Region.from_mask(mask).contours()) for n, mask in enumerate(masks, 1)]
    return draw_overlay(GREY, drawings, number)


@pytest.mark.parametrize(
    "boxes",
    [
        [(0, 0, 60, 40)],
        [(100, 60, 120, 40), (100, 102, 30, 30), (134, 102, 30, 30)],
        [(0, 200, 200, 40), (0, 0, 320, 60)],
    ],
    ids=["in a corner", "crowded", "along the edges"],
)
def test_tags_and_the_frame_number_hide_no_mask_and_no_other_tag(boxes):
    masks = [rectangle(*box) for box in boxes]
    inside = cv2.erode(np.uint8(np.any(masks, axis=0)), np.ones((3, 3))) > 0
    picture = drawn(masks, "target 99%", number=123)
    assert (picture[inside] == drawn(masks, "")[inside]).all(axis=1).mean() > 0.995  # but for a line to a far tag
    assert np.unique(picture[cv2.erode(np.uint8(inside), np.ones((5, 5))) > 0].max(axis=1)).min() > 90  # no black text
    alone = (drawn([rectangle(150, 100, 9, 9)], "target 99%") == label_colour(1)).all(axis=2).sum()
    for label in range(1, len(masks) + 1):
        assert (picture == label_colour(label)).all(axis=2).sum() > 0.8 * alone


def test_a_mask_that_fills_the_image_gets_a_tag_with_no_background():
    mask = rectangle(2, 2, 316, 236)
    hidden = (drawn([mask], "target 99%") != drawn([mask], "")).any(axis=2)
    left, top, width, height = cv2.boundingRect(np.uint8(hidden))
    assert 0.1 < hidden[top : top + height, left : left + width].mean() < 0.9


def test_the_frame_number_is_drawn_only_when_it_is_given():
    assert (drawn([], "") == GREY).all()
    assert (drawn([], "", number=0) != drawn([], "", number=7)).any()


def test_lines_are_scaled_with_the_picture_and_a_tiny_picture_takes_a_tag():
    drawing = Drawing((0, 255, 0), "a", [], [Lines(np.array([[[40.0, 200], [600, 200]]]), (0, 0, 255), 3)])
    assert draw_overlay(GREY, [drawing.scaled(np.array([0.5, 0.5]))])[100, 280].tolist() == [0, 0, 255]
    assert draw_overlay(GREY[:2, :3], [drawing], 5).shape == (2, 3, 3)
