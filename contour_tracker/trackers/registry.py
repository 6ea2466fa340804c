"""The table of the trackers' names."""

import importlib
from typing import Any

from contour_tracker.errors import unknown
from contour_tracker.trackers.base import Method

DEFAULT_TRACKER = "fusion"

# Each name is a module or package beside this one, and the value is its `Method` class.
_METHODS = {
    "fusion": "Fusion",
    "pixelwise": "Pixelwise",
    "bayes": "Bayes",
    "observer": "Observer",
    "local_ekf": "LocalEkf",
    "particle": "Particle",
    "affine_particle": "AffineParticle",
    "cascade_particle": "CascadeParticle",
    "centroid": "Centroid",
}


def tracker_names() -> list[str]:
    """The names that `create_tracker` takes."""
    return list(_METHODS)


def is_own_model(name: str, value: object) -> bool:
    """Whether a value of `model` is meant for the tracker's own parameter of that name, as local_ekf's motion model."""
    spec = method_class(name).Parameters.specs().get("model")
    return spec is not None and isinstance(value, str) and value in spec.choices


def method_class(name: str) -> type[Method[Any]]:
    if not isinstance(name, str) or name not in _METHODS:
        raise unknown("tracker", name, _METHODS)
    return getattr(importlib.import_module(f"contour_tracker.trackers.{name}"), _METHODS[name])
