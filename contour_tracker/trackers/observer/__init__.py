"""The probabilistic contour observer: Ndiour, "Dynamic Curve Estimation for Visual Tracking", 2010.

The state is a pose g with its velocity xi, and a shape: a probability field P, kept as log-odds, with a velocity field
Theta. The two halves are observed apart, the pose by a Kalman filter and the shape with set gains.
"""

from contour_tracker.trackers.observer.method import Observer

__all__ = ["Observer"]
