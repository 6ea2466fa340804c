"""`make bench`: accuracy and speed beside OpenCV's trackers, in one run on one thread."""

from contour_tracker.threads import use_one_thread

use_one_thread()
