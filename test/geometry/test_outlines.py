import numpy as np
import pytest
from scipy.spatial.distance import cdist

from contour_tracker.geometry.contours import Contour
from contour_tracker.geometry.outlines import Outline, closest_points, row_sums, squared_distances


def ellipse(centre, a, b, angle=0.0, hole=False):
    t = np.linspace(0, 2 * np.pi if hole else -2 * np.pi, 400, endpoint=False)
    z = (a * np.cos(t) + 1j * b * np.sin(t)) * np.exp(1j * angle)
    return Contour(np.column_stack([z.real, z.imag]) + centre, hole)


def polygon(*corners):
    return Outline(np.array(corners, float), np.roll(np.arange(len(corners)), -1))


RING = Outline.of_contours([ellipse((30, 30), 20, 20), ellipse((35, 30), 8, 8, hole=True)], 300)


def test_an_ellipse_has_its_own_pose_area_and_length():
    outline = Outline.of_contours([ellipse((40, 25), 20, 10, 0.6)], 300)
    assert outline.pose == pytest.approx([40, 25, 0.6], abs=1e-3)
    assert outline.area == pytest.approx(200 * np.pi, rel=1e-3)
    assert outline.length == pytest.approx(96.88, rel=1e-3)


def test_a_hole_is_taken_from_the_area_and_its_normals_point_into_it():
    assert RING.area == pytest.approx(np.pi * (400 - 64), rel=1e-3)
    assert RING.pose[:2] == pytest.approx([30 - 5 * 64 / 336, 30], abs=0.01)
    assert RING.normals[[0, -1], 0] == pytest.approx([1, -1], abs=0.01)


def test_each_version_has_its_own_results():
    versions = RING.at(np.array([RING.points, 2 * RING.points]))
    assert versions.area == pytest.approx([RING.area, 4 * RING.area])
    assert versions.pose[1, :2] == pytest.approx(2 * RING.pose[:2])


def test_a_rectangle_covers_each_cell_exactly_also_beyond_the_grid():
    filled = polygon((-5, 0.8), (-5, 3.25), (2.1, 3.25), (2.1, 0.8)).filled((5, 4))
    assert filled == pytest.approx(np.outer([0, 0.7, 1, 0.75, 0], [1, 1, 0.6, 0]), abs=1e-6)


def test_a_loop_turned_inside_out_is_not_filled():
    filled = polygon((0, 0), (0, 20), (20, 0), (20, 20)).filled((21, 21))
    assert filled[10, 3] == 1
    assert filled[10, 17] == pytest.approx(0, abs=1e-6)


def test_greens_theorem_agrees_with_summing_the_cells():
    y, x = np.mgrid[:60, :60].astype(np.float32)
    field = np.dstack([np.sin(x / 7) + y / 30, np.ones_like(x)])
    assert RING.integral(row_sums(field)) == pytest.approx(np.tensordot(RING.filled((60, 60)), field, 2), rel=3e-3)


def test_the_smoother_shrinks_a_circle_by_its_curvature():
    circle = Outline.of_contours([ellipse((0, 0), 20, 20)], 60)
    radii = np.linalg.norm(circle.smoother(2.0, 100.0) @ circle.points, axis=1)
    assert radii == pytest.approx(20 / (1 + 2 / 20**2 + 100 / 20**4), abs=2e-3)


def test_squared_distances_stay_exact_far_from_the_origin():
    a, b = np.random.default_rng(0).uniform(5000, 5050, (2, 30, 2))
    assert squared_distances(a, b) == pytest.approx(cdist(a, b, "sqeuclidean"), abs=0.01)


def test_closest_points_lie_between_the_corners():
    square = polygon((0, 0), (0, 10), (10, 10), (10, 0))
    found = closest_points(np.array([[-2.0, 3], [4, 9], [13, -1]]), square)
    assert found == pytest.approx(np.array([[0, 3], [4, 10], [10, 0]]))
