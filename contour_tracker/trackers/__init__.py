"""The tracking methods: a module or a small package for each, and their names in `registry`."""

from contour_tracker.trackers.registry import DEFAULT_TRACKER, method_class, tracker_names

__all__ = ["DEFAULT_TRACKER", "method_class", "tracker_names"]
