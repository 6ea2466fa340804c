import cv2
import numpy as np
import pytest

from contour_tracker.geometry.contours import iso_contours, resample


def ring(inner, outer):
    y, x = np.mgrid[:60, :70]
    radius = np.hypot(x - 33.3, y - 28.6)
    return np.minimum(outer - radius, radius - inner).astype(np.float32)


def test_a_ring_gives_an_outline_and_a_hole_to_a_fraction_of_a_pixel():
    outline, hole = iso_contours(ring(8.4, 20.7))
    assert (outline.hole, hole.hole) == (False, True)
    for contour, radius in ((outline, 20.7), (hole, 8.4)):
        assert np.linalg.norm(contour.points - (33.3, 28.6), axis=1) == pytest.approx(radius, abs=0.03)


def test_normals_point_out_of_the_object():
    for contour, sign in zip(iso_contours(ring(8.4, 20.7)), (1, -1), strict=True):
        radial = contour.points - (33.3, 28.6)
        assert (sign * (contour.normals * radial).sum(axis=1) / np.linalg.norm(radial, axis=1)).min() > 0.99


@pytest.mark.parametrize("seed", range(5))
def test_the_points_are_those_of_marching_squares_and_come_in_order(seed):
    contourpy = pytest.importorskip("contourpy")  # it comes with matplotlib from 3.6, which is after Humble's
    field = cv2.GaussianBlur(np.random.default_rng(seed).standard_normal((30, 40)), (0, 0), 0.3 + seed / 2)
    field = np.pad(field, 1, constant_values=-1).astype(np.float32)
    contours = iso_contours(field)
    ours = np.vstack([contour.points for contour in contours])
    theirs = np.vstack([line[:-1] for line in contourpy.contour_generator(z=field).lines(0)])
    assert len(ours) == len(theirs)
    assert np.linalg.norm(ours[:, None] - theirs, axis=2).min(axis=0).max() < 1e-4
    for contour in contours:
        assert np.abs(contour.points - np.roll(contour.points, 1, axis=0)).max() <= 1 + 1e-6


def test_a_single_pixel_and_a_full_field_close_half_a_pixel_out():
    (contour,) = iso_contours(np.ones((1, 1), np.float32))
    assert sorted(map(tuple, contour.points)) == [(-0.5, 0), (0, -0.5), (0, 0.5), (0.5, 0)]
    (contour,) = iso_contours(np.ones((4, 6), np.float32))
    assert (*contour.points.min(axis=0), *contour.points.max(axis=0)) == (-0.5, -0.5, 5.5, 3.5)
    assert iso_contours(-np.ones((4, 6), np.float32)) == []


def test_resampling_spaces_points_evenly():
    points = resample(np.array([[0, 0], [0, 1], [0, 4], [4, 4], [4, 0]], float), 8)
    assert points.tolist() == [[0, 0], [0, 2], [0, 4], [2, 4], [4, 4], [4, 2], [4, 0], [2, 0]]
