"""The check for the optional `rosbags` library."""

import re
from importlib.metadata import PackageNotFoundError, version

from contour_tracker.errors import InputError


def require_rosbags() -> None:
    """Call it before importing the modules beside this. Distributions lack `rosbags`, and all else works without."""
    try:
        found = tuple(map(int, re.findall(r"\d+", version("rosbags"))))
    except PackageNotFoundError:
        found = ()
    if found < (0, 11, 9):
        raise InputError("bags need the rosbags module, 0.11.9 or later: run `pip install --upgrade rosbags`")
