"""Follow any object through a video, and get its contour, mask and pose on every frame.

    tracker = create_tracker()
    tracker.start(image, mask)
    estimate = tracker.update(next_image)

The names in `__all__` are the public interface. Everything in the subpackages may change between releases.
"""

import importlib
import pkgutil
from typing import TYPE_CHECKING, Any

# A source checkout or a pip install must not hide the `msg` and `srv` that colcon generates under the same name.
__path__ = pkgutil.extend_path(__path__, __name__)

if TYPE_CHECKING:
    from contour_tracker.errors import InputError
    from contour_tracker.geometry.box import Box
    from contour_tracker.geometry.contours import Contour
    from contour_tracker.spatial.rigid.records import RigidPose
    from contour_tracker.trackers import tracker_names
    from contour_tracker.trackers.estimate import Estimate, State
    from contour_tracker.trackers.geometric_averaging import GeometricAveragingFilter
    from contour_tracker.trackers.pose import Pose
    from contour_tracker.tracking.pose_tracker import PoseTracker
    from contour_tracker.tracking.prompts import Clicks, Point, Polygon
    from contour_tracker.tracking.tracker import Tracker, create_tracker

__all__ = [
    "Box",
    "Clicks",
    "Contour",
    "Estimate",
    "GeometricAveragingFilter",
    "InputError",
    "Point",
    "Polygon",
    "Pose",
    "PoseTracker",
    "RigidPose",
    "State",
    "Tracker",
    "create_tracker",
    "tracker_names",
]

_HOMES = {
    "Box": "geometry.box",
    "Clicks": "tracking.prompts",
    "Contour": "geometry.contours",
    "Estimate": "trackers.estimate",
    "GeometricAveragingFilter": "trackers.geometric_averaging",
    "InputError": "errors",
    "Point": "tracking.prompts",
    "Polygon": "tracking.prompts",
    "Pose": "trackers.pose",
    "PoseTracker": "tracking.pose_tracker",
    "RigidPose": "spatial.rigid.records",
    "State": "trackers.estimate",
    "Tracker": "tracking.tracker",
    "create_tracker": "tracking.tracker",
    "tracker_names": "trackers",
}


def __getattr__(name: str) -> Any:
    """Imports on first use, so that a node which only reads our messages does not load OpenCV."""
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
