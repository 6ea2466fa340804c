import numpy as np
import pytest
from links import link

from contour_tracker import InputError
from contour_tracker.geometry.transform_tree import NotYetError, TransformTree
from contour_tracker.geometry.transforms import moved

SECOND = 10**9


def test_static_links_compose_through_a_common_parent():
    tree = TransformTree()
    tree.add(link("base", "arm", (1, 0, 0), (0, 0, np.pi / 2)), is_static=True)
    tree.add(link("arm", "hand", (2, 0, 0), (0, 0, 0)), is_static=True)
    tree.add(link("base", "mast", (0, 0, 3), (0, 0, 0)), is_static=True)
    assert moved(np.array([1, 0, 0]), tree.lookup("mast", "hand", SECOND)) == pytest.approx((1, 3, -3))
    assert moved(np.array([1, 3, -3]), tree.lookup("hand", "mast")) == pytest.approx((1, 0, 0))
    with pytest.raises(InputError, match=r"does not join hand to moon, as it has no frame moon$"):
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
    for seconds in (21, 22):
        tree.add(link("odom", "base", (4, 0, 0), (0, 0, 0), seconds), is_static=False)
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


def driving(*messages, tree=None):
    """A tree of moving links, each given as its parent, child, x and stamp in seconds."""
    tree = tree or TransformTree()
    for parent, child, x, seconds in messages:
        tree.add(link(parent, child, (x, 0, 0), (0, 0, 0), seconds), is_static=False)
    return tree


def x_at(tree, target, source, seconds=0):
    return tree.lookup(target, source, round(seconds * SECOND))[0, 3]


@pytest.mark.parametrize("is_static", [False, True])
@pytest.mark.parametrize(
    ("parent", "x", "w", "cause"),
    [
        ("base", 9, 1, "to itself"),
        ("/base", 9, 1, "to itself"),
        ("", 9, 1, "no name"),
        ("odom", np.nan, 1, "not finite"),
        ("odom", np.inf, 1, "not finite"),
        ("odom", 9, np.nan, "not finite"),
        ("odom", 9, 0, "is zero"),
    ],
)
def test_a_faulty_link_is_dropped_and_named_once(parent, x, w, cause, is_static):
    warnings = []
    tree = driving(("odom", "base", 0, 10), ("odom", "base", 2, 12), tree=TransformTree(warnings.append))
    faulty = link(parent, "base", (x, 0, 0), (0, 0, 0), seconds=11)
    faulty.transform.rotation.w = w
    tree.add(faulty, is_static)
    tree.add(faulty, is_static)
    assert x_at(tree, "odom", "base", 11) == 1
    assert [cause in warning for warning in warnings] == [True]


@pytest.mark.parametrize("stamp", [0, 50, 101.5, 10**6])
def test_one_wrong_stamp_costs_a_link_none_of_its_history(stamp):
    tree = driving(*(("odom", "base", seconds - 100, seconds) for seconds in (100, 101, 103, 104, stamp, 105)))
    assert [x_at(tree, "odom", "base", seconds) for seconds in (100.5, 102, 104.5)] == pytest.approx([0.5, 2, 4.5])
    with pytest.raises(NotYetError, match=r"ends 1\.000 s before"):
        x_at(tree, "odom", "base", 106)


def test_a_quaternion_of_any_other_length_is_normalised():
    rough = link("odom", "base", (0, 0, 0), (0, 0, 0))
    rough.transform.rotation.z = 1.0
    (tree := TransformTree()).add(rough, is_static=True)
    assert moved(np.array([1, 0, 0]), tree.lookup("odom", "base")) == pytest.approx((0, 1, 0))


def test_each_message_has_its_own_parent():
    tree = driving(*(("room", child, x, s) for child, x in (("table", 10), ("hand", 20)) for s in (1, 5)))
    driving(("table", "eye", 0, 1), ("table", "eye", 1, 2), ("hand", "eye", 0, 3), ("hand", "eye", 2, 4), tree=tree)
    assert [x_at(tree, "room", "eye", seconds) for seconds in (1.5, 2.5, 3.5, 0)] == [10.5, 11, 21, 22]


def test_the_latest_is_the_last_time_at_which_all_links_are_known():
    tree = driving(("map", "odom", 10, 1), ("map", "odom", 20, 2), ("odom", "base", 1, 1), ("odom", "base", 3, 3))
    assert x_at(tree, "map", "base") == 22


def test_a_loop_is_refused_until_it_is_opened():
    tree = driving(("base", "eye", 1, 1), ("odom", "base", 1, 1), ("base", "odom", 0, 1), ("odom", "dock", 5, 1))
    with pytest.raises(InputError, match="loop through base, odom"):
        x_at(tree, "dock", "eye", 1)
    assert x_at(driving(("map", "odom", 0, 1), tree=tree), "dock", "eye", 1) == -3


def test_lost_messages_are_bridged_only_if_they_leave_a_short_gap():
    tree = TransformTree()
    for seconds, losses in ((1, 0), (1.02, 1), (2, 2), (3, 2)):
        tree.add(link("odom", "base", (seconds, 0, 0), (0, 0, 0), seconds), is_static=False, losses=losses)
    assert [x_at(tree, "odom", "base", seconds) for seconds in (1.01, 2.5)] == pytest.approx([1.01, 2.5])
    with pytest.raises(InputError, match="messages were lost"):
        x_at(tree, "odom", "base", 1.5)
