import numpy as np
import pytest

from contour_tracker.geometry.box import Box
from contour_tracker.geometry.window import Window
from contour_tracker.measurement.frame import Frame
from contour_tracker.measurement.papers.edges import ImageEdges, align_outline, boundary_points, edge_distances

CENTRE, RADIUS = np.array([30.3, 24.6]), 15.2
WINDOW = Window.of_box(Box(0, 0, 64, 48))
DEPTH = (RADIUS - np.linalg.norm(WINDOW.grid() - CENTRE, axis=2)).astype(np.float32)


def edges_of(on, off):
    share = (DEPTH + 0.5).clip(0, 1)[..., None]
    return ImageEdges(Frame(np.rint(share * on + (1 - share) * off).astype(np.uint8).squeeze()).view(WINDOW))


@pytest.mark.parametrize(("on", "off"), [(200, 50), ((0, 0, 255), (0, 130, 0))], ids=["grey", "equally bright colours"])
def test_image_edges_lie_all_round_a_disc_to_a_fraction_of_a_cell(on, off):
    points = edges_of(on, off).points(10)
    assert np.linalg.norm(points - CENTRE, axis=1) == pytest.approx(RADIUS, abs=0.2)
    assert edge_distances(boundary_points(DEPTH, np.ones(WINDOW.shape, bool)), points).max() < 1


def test_the_threshold_is_in_the_units_of_the_contrast():
    edges = edges_of(120, 60)
    contrast = edges.contrast(edges.points(0))
    assert len(edges.points(0.8 * contrast)) > 80
    assert len(edges.points(1.2 * contrast)) == 0


def test_a_blank_image_has_no_edges():
    points = edges_of(90, 90).points(0)
    assert points.shape == (0, 2)
    assert edge_distances(np.zeros((3, 2)), points).tolist() == [np.inf] * 3


def test_boundary_points_lie_on_the_zero_line_and_not_on_the_border_that_cuts_it():
    valid = WINDOW.grid()[..., 0] < 35
    points = boundary_points(np.where(valid, DEPTH, -6), valid)
    assert len(points) > 60
    assert np.linalg.norm(points - CENTRE, axis=1) == pytest.approx(RADIUS, abs=0.02)


def test_an_outline_is_aligned_with_edges_that_show_only_part_of_it():
    points = boundary_points(DEPTH, np.ones(WINDOW.shape, bool))
    seen = np.add(points[points[:, 1] < CENTRE[1] + 7], (9, -4))
    assert align_outline(DEPTH > 0, seen) == pytest.approx((9, -4), abs=0.6)
    assert align_outline(DEPTH > 0, seen[:0]) == pytest.approx((0, 0), abs=0.01)
