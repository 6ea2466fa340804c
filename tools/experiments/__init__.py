"""What regenerates the figures in the docs. Run one with `python -m tools.experiments.NAME`."""

from contour_tracker.threads import use_one_thread

use_one_thread()
