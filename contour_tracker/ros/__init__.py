"""The nodes, their parameters and message conversion. Only this subpackage imports ROS."""

from contour_tracker.io.allocator import keep_freed_memory
from contour_tracker.ros.running import run

__all__ = ["keep_freed_memory", "run"]
