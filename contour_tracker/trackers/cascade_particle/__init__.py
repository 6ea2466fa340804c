"""Wang, Cheng, Martin and Li, "Multiple-Cue-Based Visual Object Contour Tracking with Incremental Learning"."""

from contour_tracker.trackers.cascade_particle.method import CascadeParticle

__all__ = ["CascadeParticle"]
