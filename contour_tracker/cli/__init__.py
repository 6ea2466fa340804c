"""The `contour-tracker` command."""

from contour_tracker.cli.program import main

__all__ = ["main"]
