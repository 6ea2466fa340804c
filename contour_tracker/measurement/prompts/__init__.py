"""From a box or a click to a first mask."""
