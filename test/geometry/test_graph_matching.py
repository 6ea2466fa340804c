import numpy as np

from contour_tracker.evaluation.rendering import blob, random_harmonics
from contour_tracker.geometry.graph_matching import match_graphs
from contour_tracker.geometry.outlines import squared_distances


def test_a_known_permutation_is_recovered_where_nearest_neighbours_fail():
    rng = np.random.default_rng(0)
    places = np.arange(0, 160, 8) + rng.integers(-2, 3, (10, 20))
    source = np.array([blob(50, random_harmonics(rng))[own] for own in places])
    moved = source + np.array([9, -7]) + rng.normal(0, 0.3, source.shape)
    permutation = np.array([rng.permutation(20) for _ in source])
    target = np.empty_like(moved)
    np.put_along_axis(target, permutation[..., None], moved, axis=1)

    assert (squared_distances(source, target).argmin(axis=2) == permutation).mean() < 0.8
    assert (match_graphs(source, target) == permutation).all()


def test_landmarks_find_themselves_among_many_more_points():
    curve = blob(50, random_harmonics(np.random.default_rng(1)))[None]
    assert (match_graphs(curve[:, ::8], curve + np.array([2.0, 1.0])) == np.arange(0, 160, 8)).all()


def test_a_curve_shrunk_to_a_point_still_gets_matches():
    assert set(match_graphs(np.zeros((2, 6, 2)), np.ones((2, 3, 2))).ravel()) <= {0, 1, 2}
