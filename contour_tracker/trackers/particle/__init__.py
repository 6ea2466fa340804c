"""The contour particle filter of Narayan and Lee, "Contour Tracking", 2007, sections 4 and 5."""

from contour_tracker.trackers.particle.method import Particle

__all__ = ["Particle"]
