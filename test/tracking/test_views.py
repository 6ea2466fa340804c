"""A view keeps its object and its mask together, whatever their size and the cameras' shapes."""

import cv2
import numpy as np
import pytest

from contour_tracker import Box
from contour_tracker.evaluation.overlap import jaccard
from contour_tracker.geometry.region import Region
from contour_tracker.measurement.frame import Frame
from contour_tracker.tracking.saved.reading import VIEW_PIXELS
from contour_tracker.tracking.views import MOST_GATHERED, MOST_PROMPTED, ObjectView, with_view

PHOTO, VGA = (3000, 4000), (480, 640)
SHAPES = [VGA, (1280, 720), (120, 160), (200, 1600)]


def view_of(shape, box, **options):
    """Of a white box on black."""
    image = np.zeros(shape, np.uint8)
    image[box.slices] = 255
    return ObjectView.of(Frame(image), Region.from_mask(image > 0), **options)


@pytest.mark.parametrize(
    ("shape", "box"),
    [
        (PHOTO, Box(1000, 900, 1500, 1100)),
        (PHOTO, Box(0, 0, 4000, 3000)),
        (PHOTO, Box(3970, 2960, 30, 40)),
        (PHOTO[::-1], Box(0, 1500, 400, 300)),
        (VGA, Box(600, 0, 40, 200)),
        (VGA, Box(300, 200, 9, 9)),
        ((100, 5000), Box(4000, 10, 300, 80)),
        ((33, 47), Box(5, 5, 20, 10)),
    ],
)
def test_a_view_is_small_and_shows_the_whole_object_on_any_frame(shape, box):
    view = view_of(shape, box)
    own = Box.bounding(view.mask)
    assert view.mask.size <= 640 * 480 < VIEW_PIXELS
    assert jaccard(view.mask, view.image > 127) > 0.99
    assert own.width / own.height == pytest.approx(box.width / box.height, rel=0.03)
    assert own.area >= 0.95 * min(box.area, 120**2)
    for other in SHAPES:
        frame, region = view.on_frame(other)
        assert frame.shape == other
        assert frame.image[region.box.slices].mean() > 220
        assert region.box.width / region.box.height == pytest.approx(box.width / box.height, rel=0.15)
        assert region.size >= 0.9 * min(24, box.area**0.5)


def test_an_object_fills_the_same_share_of_a_camera_of_any_resolution():
    view = view_of((2400, 3200), Box(400, 300, 320, 240))
    assert view.coverage < 1
    assert np.allclose(view.on_frame(VGA).region.box[2:], (64, 48), atol=1)


@pytest.mark.parametrize("box", [Box(100, 1502, 3800, 2), Box(2001, 0, 1, 3000), Box(3999, 2999, 1, 1)])
def test_a_thin_object_stays_in_one_piece(box):
    view = view_of(PHOTO, box, is_further=True)
    for mask in (view.mask, *(view.on_frame(shape).region.mask for shape in SHAPES)):
        assert cv2.connectedComponents(mask.view(np.uint8))[0] == 2
    assert max(Box.bounding(view.mask)[2:]) >= min(max(box[2:]), 240)


def test_specks_at_the_corners_of_a_photo_are_not_lost():
    image = np.zeros(PHOTO, np.uint8)
    image[[5, -5], [5, -5]] = 255
    assert ObjectView.of(Frame(image), Region.from_mask(image > 0)).on_frame(VGA).region.box.width > 600


def test_gathered_views_are_spread_over_a_life_and_no_photo_makes_way():
    image, mask = np.zeros((4, 4), np.uint8), np.ones((4, 4), bool)
    views = photos = tuple(ObjectView(image, mask, is_taught=True) for _ in range(5))
    for number in range(100):
        views = with_view(views, ObjectView(image, mask, is_prompted=number % 10 == 0))
    gathered = [view.number for view in views if not view.is_prompted]
    assert views[:5] == photos
    assert (len(views), len(gathered)) == (5 + MOST_PROMPTED + MOST_GATHERED, MOST_GATHERED)
    assert (gathered[0], gathered[-1]) == (2, 100)
    assert np.diff(gathered).max() < 30
