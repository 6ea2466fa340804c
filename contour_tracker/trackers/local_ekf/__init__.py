"""The local Kalman curve filter: Ndiour, "Dynamic Curve Estimation for Visual Tracking", 2010.

Between a predicted and a measured curve, the Laplace characteristics give each point a line of its own. Along that
line the curve is one number, so an ordinary Kalman filter applies, and its variance is the contour's uncertainty.
"""

from contour_tracker.trackers.local_ekf.method import LocalEkf

__all__ = ["LocalEkf"]
