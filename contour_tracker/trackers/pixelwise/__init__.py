"""The pixel-wise optimal estimator: Ndiour and Vela, "Optimal Estimation Applied to Visual Contour Tracking", 2010.

Additive image noise makes a likelihood's error multiplicative. So each pixel's foreground and background likelihoods
are filtered in logarithms, where the Kalman gain is optimal and follows from the noise alone.
"""

from contour_tracker.trackers.pixelwise.method import Pixelwise

__all__ = ["Pixelwise"]
