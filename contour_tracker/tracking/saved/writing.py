"""Turns a target into the files of its folder."""

import hashlib
import re
from typing import Any

import cv2
import numpy as np
import yaml

from contour_tracker.arrays import Array
from contour_tracker.spatial.rigid.records import StoredKeyframe, StoredModel
from contour_tracker.tracking.saved.target import SavedTarget
from contour_tracker.tracking.views import ObjectView

FORMAT = 1
DESCRIPTION = "target.yaml"
# The other files are named by their content, so a new version never changes a file that the old one needs.
OUR_FILES = re.compile(r"(view|keyframe|rigid)-[0-9a-f]{12}(-mask|-depth)?\.(png|yaml)")

_HEADING = "# A saved target of contour_tracker. Its manual describes the format, under Saved targets.\n"
_DEPTH_UNITS = 0.0001, 0.001, 0.01, 0.1  # metres
_DEEPEST = 65535  # units
_DUMPER = getattr(yaml, "CSafeDumper", yaml.SafeDumper)

Files = dict[str, bytes]  # by name


def target_files(target: SavedTarget) -> Files:
    """The description comes last, as it must be written."""
    files: Files = {}
    fields = {
        "format": FORMAT,
        "id": target.id,
        "class": target.category,
        "label": target.label,
        "created": target.created,
        "autosaved": target.is_autosaved,
        "initial_prompts": list(target.initial_prompts),
        "views": [_view(view, files) for view in target.views],
        "rigid": target.rigid and _model(target.rigid, files),
    }
    given = {key: value for key, value in fields.items() if value}
    return files | {DESCRIPTION: (_HEADING + yaml.safe_dump(given, sort_keys=False, allow_unicode=True)).encode()}


def _view(view: ObjectView, files: Files) -> dict[str, Any]:
    source = "photo" if view.is_taught else "prompt" if view.is_prompted else "tracker"
    pictures = _pictures("view", files, image=view.image, mask=view.mask * np.uint8(255))
    return pictures | {"source": source, "coverage": _numbers(view.coverage)}


def _model(model: StoredModel, files: Files) -> str:
    fields = {
        "size": _numbers(model.size),
        "box_in_object": _numbers(model.box_in_object),
        "box_sigmas": _numbers(model.box_sigmas),
        "keyframes": [_keyframe(keyframe, files) for keyframe in model.keyframes],
    }
    text = yaml.dump(fields, Dumper=_DUMPER, sort_keys=False, default_flow_style=None, width=120).encode()
    files[name := f"rigid-{_digest(text)}.yaml"] = text
    return name


def _keyframe(keyframe: StoredKeyframe, files: Files) -> dict[str, Any]:
    unit = next((unit for unit in _DEPTH_UNITS if keyframe.depth.max() <= unit * _DEEPEST), _DEPTH_UNITS[-1])
    depth = np.rint(keyframe.depth / unit).clip(0, _DEEPEST).astype(np.uint16)
    return _pictures("keyframe", files, image=keyframe.image, mask=keyframe.mask * np.uint8(255), depth=depth) | {
        "depth_unit": unit,
        "camera_matrix": _numbers(keyframe.camera_matrix),
        "pose": _numbers(keyframe.pose),
        "covariance": _numbers(keyframe.covariance),
    }


def _pictures(kind: str, files: Files, **pictures: Array) -> dict[str, Any]:
    """Adds some pictures that belong together to the files, and gives their names."""
    encoded = {key: cv2.imencode(".png", pixels)[1].tobytes() for key, pixels in pictures.items()}
    stem = f"{kind}-{_digest(b''.join(encoded.values()))}"
    names = {key: f"{stem}.png" if key == "image" else f"{stem}-{key}.png" for key in encoded}
    files.update({names[key]: data for key, data in encoded.items()})
    return names


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:12]


def _numbers(values: Array | float) -> Any:
    """Nine digits are finer than any of them is known."""
    return [_numbers(value) for value in values] if isinstance(values, np.ndarray) else float(f"{values:.9g}")
