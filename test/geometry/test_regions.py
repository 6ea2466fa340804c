import cv2
import numpy as np
import pytest
from support import disc

from contour_tracker.geometry.box import Box
from contour_tracker.geometry.fields import connected_to, coverage, sample, signed_distance
from contour_tracker.geometry.region import Region, decode_probability
from contour_tracker.geometry.sharing import shape_overlap
from contour_tracker.geometry.window import Window


@pytest.mark.parametrize("step", [0.7, 1.0, 1.3, 2.5, 6.0])
def test_a_crop_shows_the_image_at_the_cells_own_positions(step):
    y, x = np.mgrid[:200, :200].astype(np.float32)
    window = Window(20.25, 31.5, step, 20, 18)
    assert window.crop(cv2.merge([x, y])) == pytest.approx(window.to_image(window.grid()), abs=0.04)


@pytest.mark.parametrize("step", [1.0, 1.27, 1.7, 3.3])
def test_noise_gain_is_what_a_crop_leaves_of_white_noise(step):
    noise = np.random.default_rng(0).standard_normal((600, 600)).astype(np.float32)
    window = Window(10, 10, step, 160, 160)
    assert window.noise_gain == pytest.approx(window.crop(noise).var(), rel=0.1)


@pytest.mark.parametrize("side", [200, 3000])
def test_a_window_has_about_the_cells_asked_for_whatever_the_target(side):
    window = Window.around(Box(5, 5, side, side // 2), 20, 10_000)
    assert window.width * window.height == pytest.approx(10_000, rel=0.03)


def test_a_mask_survives_the_trip_through_a_region():
    mask = np.random.default_rng(0).random((40, 50)) < 0.3
    roi, codes = Region.from_mask(mask).enlarged(mask.shape)
    probability = decode_probability(codes)
    assert roi == Box(0, 0, 50, 40)
    assert np.array_equal(probability, 255 * mask)


@pytest.mark.parametrize("step", [1.0, 3.0, 9.0])
def test_a_coarse_region_is_enlarged_in_place(step):
    window = Window(13.3, 7.1, step, 60, 60)
    centre, radius = window.to_image(np.array([30.2, 28.9])), 20 * step
    distance = np.linalg.norm(window.to_image(window.grid()) - centre, axis=2)
    roi, codes = Region(window, ((radius - distance) / step).astype(np.float32)).enlarged((700, 700))
    probability = decode_probability(codes)
    assert np.array_equal(probability >= 128, codes >= 128)
    mask = np.zeros((700, 700), bool)
    mask[roi.slices] = probability >= 128
    assert np.count_nonzero(mask != disc(mask.shape, centre, radius)) < 0.005 * mask.sum()


def test_moments_give_back_an_ellipse():
    y, x = np.mgrid[:200, :240]
    along, across = ((x - 120.5) * np.cos(a) + (y - 90) * np.sin(a) for a in (0.6, 0.6 + np.pi / 2))
    ellipse = Region.from_mask((along / 70) ** 2 + (across / 30) ** 2 <= 1).ellipse
    assert ellipse == pytest.approx((120.5, 90, 0.6, 140, 60, np.pi * 70 * 30), rel=0.005)


def test_coverage_is_a_polygons_area():
    triangle = np.array([[3.2, 4.1], [40.7, 9.3], [15.5, 33.8]])
    assert coverage([triangle], (50, 50)).sum() == pytest.approx(cv2.contourArea(triangle.astype(np.float32)), rel=0.01)


def test_signed_distance_crosses_zero_between_cells():
    mask = np.arange(8)[None].repeat(5, axis=0) >= 3
    assert signed_distance(mask)[2].tolist() == [-2.5, -1.5, -0.5, 0.5, 1.5, 2.5, 3.5, 4.5]


def test_sampling_interpolates_any_number_of_points():
    field = np.arange(12, dtype=np.float32).reshape(3, 4)
    assert sample(field, np.tile([1.5, 0.25], (70_000, 1))) == pytest.approx(np.full(70_000, 2.5))
    assert sample(field, np.zeros((0, 2))).shape == (0,)


def test_only_pieces_on_the_anchor_are_kept():
    near, far = disc((40, 60), (15, 20), 8), disc((40, 60), (45, 20), 8)
    assert np.array_equal(connected_to(near | far, disc((40, 60), (18, 20), 8)), near)


def test_shapes_are_compared_whatever_their_places_and_sizes():
    square = np.zeros((200, 200), bool)
    square[20:140, 50:170] = True
    small, large = (Region.from_mask(disc((200, 200), *circle)) for circle in [((40, 150), 15), ((110, 90), 60)])
    assert shape_overlap(small, large) > 0.95
    angle = 2 * np.arccos(np.sqrt(np.pi) / 2)  # of each segment of a disc that juts from a square of its area
    jutting = 2 * (angle - np.sin(angle)) / np.pi
    assert shape_overlap(Region.from_mask(square), large) == pytest.approx((1 - jutting) / (1 + jutting), abs=0.02)
