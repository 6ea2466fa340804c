import importlib.util

import pytest

HAS_ROS = all(importlib.util.find_spec(name) for name in ("rclpy", "contour_tracker.msg"))
collect_ignore_glob = [] if HAS_ROS else ["test_node*.py"]  # the library's tests run with no ROS

if HAS_ROS:
    from tools.harness import Harness
    from tools.rig import Rig


@pytest.fixture
def harness():
    with Harness() as harness:
        yield harness


@pytest.fixture
def start(harness):
    """Starts a tracker node, and returns the `Rig` around it. It has no model, so that its results repeat."""
    return lambda parameters=(), *rest, **options: Rig(harness, {"model": "none", **dict(parameters)}, *rest, **options)


@pytest.fixture(scope="module")
def _shared_rig():
    with Harness() as harness:
        yield Rig(harness, {"model": "none"})


@pytest.fixture
def rig(_shared_rig):
    """A node with no target, which the tests of a file share, since starting one is slow. Leave it as you found it."""
    assert _shared_rig.remove().success
    return _shared_rig
