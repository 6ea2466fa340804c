"""A bag's TF, with the faults that robots record. Times are in seconds from the first image."""

import numpy as np
import pytest
from bags import IMAGE, START, header, image, write_bag

from contour_tracker import InputError
from contour_tracker.io.bags.reader import Bag
from contour_tracker.io.bags.transforms import BagTransforms

ZERO = -START / 1e9


def ns(seconds):
    return 0 if seconds == ZERO else START + round(seconds * 1000) * 10**6


def tf(parent, child, x, stamp, recorded=None, topic="/tf"):
    transform = {"translation": {"x": x}, "rotation": {"w": 1.0}}
    link = {"header": header(ns(stamp), parent), "child_frame_id": child, "transform": transform}
    return topic, "tf2_msgs/msg/TFMessage", ns(stamp if recorded is None else recorded), {"transforms": [link]}


def drive(parent, child, start=-0.1, end=3, period=0.05, ahead=0, delay=0, topic="/tf"):
    """At one metre a second."""
    return [tf(parent, child, ahead + t, t, t + delay, topic) for t in np.arange(start, end, period)]


@pytest.fixture
def transforms(tmp_path):
    def transforms(messages, camera="/camera/image", tf_topic=None, delay=0):
        pixels = np.zeros((2, 2, 3), np.uint8)
        images = [(camera, IMAGE, ns(t + delay), image(pixels, ns(t))) for t in np.arange(0, 3, 0.1)]
        return BagTransforms(Bag(write_bag(tmp_path / "in", images + messages)), camera, tf_topic)

    return transforms


def xs(transforms, times, target="odom", source="eye"):
    """NaN where there is no transform."""
    found = []
    for time in times:
        try:
            found.append(transforms.lookup(target, source, ns(time))[0, 3])
        except InputError:
            found.append(np.nan)
    return pytest.approx(found, nan_ok=True, abs=1e-6)


TIMES = [0.02 + 0.1 * n for n in range(28)]


@pytest.mark.parametrize("child", ["wheel", "eye"])
@pytest.mark.parametrize("stamps", [[ZERO], [-20], [-0.5], [-0.6, -0.55, -0.5], [5], [10**6]], ids=str)
def test_wrong_stamps_on_any_link_cost_no_frame(transforms, child, stamps):
    wrong = [tf("odom", child, 99, stamp, recorded=1.01) for stamp in stamps]
    assert xs(transforms(drive("odom", "eye") + drive("odom", "wheel") + wrong), TIMES) == TIMES


def test_a_second_publisher_without_a_clock_costs_no_frame(transforms):
    unstamped = [tf("odom", "eye", 99, ZERO, recorded=t) for t in np.arange(0.01, 30, 0.05)]
    assert xs(transforms(drive("odom", "eye", end=30) + unstamped), TIMES) == TIMES


def test_the_link_that_has_ended_is_blamed_and_costs_other_frames_nothing(transforms):
    found = transforms(drive("map", "odom", end=1) + drive("odom", "eye", end=30, period=0.2))
    with pytest.raises(InputError, match="TF from map to odom ends"):
        found.lookup("map", "eye", ns(2))
    assert xs(found, [2]) == [2]


def test_a_slow_link_does_not_outrun_the_others(transforms):
    found = transforms(drive("map", "odom", -1, 30, period=8) + drive("odom", "eye", end=30, period=0.2))
    assert xs(found, [1, 8], "map") == [2, 16]


@pytest.mark.parametrize("length", [1.5, 12])
def test_a_round_ends_where_its_tf_does_and_the_next_has_its_own(transforms, length):
    second = drive("odom", "eye", end=length + 1, ahead=100, delay=length + 0.2)
    found = transforms(drive("odom", "eye", end=length - 0.01) + second)
    assert xs(found, [0, length - 0.1, length, 0, length + 0.5]) == [0, length - 0.1, np.nan, 100, 100.5 + length]


def test_an_image_out_of_order_is_no_new_round(transforms):
    assert xs(transforms(drive("odom", "eye")), [0, 2, 1, 2.1]) == [0, 2, 1, 2.1]


@pytest.mark.parametrize("delay", [0, 1000], ids=["one clock", "simulated time"])
def test_a_static_link_changes_when_the_change_was_recorded(transforms, delay):
    mounts = [
        tf("odom", "eye", x, ZERO, delay + t, "/tf_static") for x, t in ((1, 0.3), (1, 0.6), (2, 1.05), (1, 1.95))
    ]
    assert xs(transforms(mounts, delay=delay), [0, 1, 1.1, 1.9, 2]) == [1, 1, 2, 2, 1]


def test_a_static_link_may_begin_to_move(transforms):
    assert xs(transforms([tf("odom", "eye", 7, 0, topic="/tf_static"), *drive("odom", "eye")]), [1, 2]) == [1, 2]


def robot(space, place, prefix=""):
    mount = tf(f"{prefix}base", f"{prefix}eye", place, 0, topic=f"{space}/tf_static")
    return [mount, *drive(f"{prefix}odom", f"{prefix}base", end=2, ahead=place, topic=f"{space}/tf")]


@pytest.mark.parametrize(
    ("messages", "camera", "tf_topic", "x"),
    [
        (robot("/a", 10) + robot("/ab", 20), "/a/camera/image", None, 21),
        (robot("/a", 10) + robot("/ab", 20), "/ab/camera/image", None, 41),
        (robot("", 10) + robot("/b", 20), "/camera/image", None, 21),
        (robot("", 10) + robot("/b", 20), "/b/image", None, 41),
        (robot("/a", 10) + robot("/b", 20, "b/"), "/camera/image", None, 21),
        (robot("", 10)[:1] + robot("/b", 20)[1:], "/camera/image", None, 31),
        (robot("/a", 10) + robot("/b", 20), "/a/image", "b/tf", 41),
        (robot("/a", 10) + robot("/b", 20), "/a/image", "/b/tf_static", 41),
        (robot("", 10) + robot("/b", 20)[1:], "/camera/image", "/b/tf", 31),
    ],
)
def test_the_tf_of_the_cameras_robot_is_chosen(transforms, messages, camera, tf_topic, x):
    assert xs(transforms(messages, camera, tf_topic), [1]) == [x]


def test_where_two_robots_fit_the_camera_the_user_is_asked(transforms):
    with pytest.raises(InputError, match=r"/a/tf, .*/b/tf.*--tf-topic"):
        transforms(robot("/a", 10) + robot("/b", 20)).lookup("odom", "eye", ns(1))


@pytest.mark.parametrize(("messages", "cause"), [([], "has no TF"), (robot("/a", 0), "did you mean '/a/tf'")])
def test_a_tf_topic_that_is_not_there_is_refused(transforms, messages, cause):
    with pytest.raises(InputError, match=cause):
        transforms(messages, tf_topic="/b/tf")
