import numpy as np
import pytest
from links import link

from contour_tracker import InputError
from contour_tracker.geometry.transform_tree import NotYetError, TransformTree
from contour_tracker.geometry.transforms import moved

SECOND = 10**9


def test_static_links_compose_through_a_common_parent_and_survive_a_cycle():
    tree = TransformTree()
    tree.add(link("base", "arm", (1, 0, 0), (0, 0, np.pi / 2)), is_static=True)
    tree.add(link("arm", "hand", (2, 0, 0), (0, 0, 0)), is_static=True)
    tree.add(link("base", "mast", (0, 0, 3), (0, 0, 0)), is_static=True)
    assert moved(np.array([1, 0, 0]), tree.lookup("mast", "hand", SECOND)) == pytest.approx((1, 3, -3))
    assert moved(np.array([1, 3, -3]), tree.lookup("hand", "mast")) == pytest.approx((1, 0, 0))
    tree.add(link("hand", "base", (0, 0, 0), (0, 0, 0)), is_static=True)
    with pytest.raises(InputError, match="does not join hand to moon"):
        tree.lookup("moon", "hand")


def test_moving_links_are_interpolated_the_short_way_round_and_never_extrapolated():
    tree = TransformTree()
    tree.add(link("map", "odom", (9, 9, 9), (0, 0, 0), seconds=1), is_static=False)  # stale, but not on the way
    tree.add(link("odom", "base", (0, 0, 0), (0, 0, 3), seconds=10), is_static=False)
    tree.add(link("odom", "base", (4, 0, 0), (0, 0, -3), seconds=12), is_static=False)
    assert moved(np.array([1, 0, 0]), tree.lookup("odom", "base", 11 * SECOND)) == pytest.approx((1, 0, 0))
    assert tree.lookup("odom", "base")[0, 3] == 4
    with pytest.raises(NotYetError, match=r"odom to base ends 1\.000 s before"):
        tree.lookup("odom", "base", 13 * SECOND)
    tree.add(link("odom", "base", (4, 0, 0), (0, 0, 0), seconds=21), is_static=False)
    with pytest.raises(InputError, match=r"begins 1\.000 s after"):
        tree.lookup("odom", "base", 11 * SECOND)


def test_when_time_goes_back_only_the_static_links_and_the_new_rounds_stay():
    tree = TransformTree()
    tree.add(link("base", "eye", (1, 0, 0), (0, 0, 0), seconds=50), is_static=True)
    for child, x, seconds in (("base", 1, 2), ("late", 1, 2), ("base", 1, 8), ("late", 1, 8), ("base", 5, 2)):
        tree.add(link("odom", child, (x, 0, 0), (0, 0, 0), seconds), is_static=False)
    tree.rewind(2 * SECOND)
    assert tree.lookup("odom", "eye", 2 * SECOND)[0, 3] == 6
    with pytest.raises(NotYetError):
        tree.lookup("odom", "late", 2 * SECOND)
