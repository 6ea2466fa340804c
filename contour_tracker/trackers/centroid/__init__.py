"""The centroid snake: Nascimento, Abrantes and Marques, "An Algorithm for Centroid-Based Tracking of Moving Objects".

Points on a B-spline compete for edge points. Each one's observation is the centroid of those that it wins, and is
trusted as far as it wins any. So where the outline is hidden, the motion model and an affine template guide the curve.
"""

from contour_tracker.trackers.centroid.method import Centroid

__all__ = ["Centroid"]
