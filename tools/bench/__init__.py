"""`make bench`: accuracy and speed beside OpenCV's trackers, in one run. Time is CPU time, of all threads."""

from contour_tracker.threads import use_one_thread

use_one_thread()
