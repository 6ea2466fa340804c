"""The nodes, their parameters and message conversion. Only this subpackage imports ROS."""

from contour_tracker.ros.running import keep_freed_memory, run

__all__ = ["keep_freed_memory", "run"]
