"""`contour-tracker track --export ply`: each object's fused surface."""

import hashlib
import logging
import re
from pathlib import Path

from contour_tracker.errors import InputError
from contour_tracker.io.ply import is_our_ply, write_ply
from contour_tracker.spatial.body import Body
from contour_tracker.tracking.settings import NodeParameters
from contour_tracker.tracking.snapshot import Snapshot

MODELS = "models/*.ply"

_LONGEST_NAME = 200  # bytes

logger = logging.getLogger(__name__)


def check_models(parameters: NodeParameters, is_bag: bool) -> None:
    """Refuses a run that could give no model."""
    if not is_bag:
        raise InputError("--export ply needs depth and a CameraInfo, which only a bag has: give a bag, or leave it out")
    if parameters.pose_model != "rigid":
        raise InputError("--export ply writes the rigid model of each object: add --set pose_model=rigid")


def saved_models(folder: Path) -> list[Path]:
    """The models that an earlier run has left in a result's folder."""
    return [path for path in sorted(folder.glob(MODELS)) if path.is_file() and is_our_ply(path)]


class ModelWriter:
    """The files are written on closing, when the models are most complete."""

    def __init__(self, folder: Path) -> None:
        self._folder = (folder / MODELS).parent
        self._bodies: dict[str, Body] = {}

    def write(self, snapshot: Snapshot) -> None:
        self._bodies |= {target.id: target.body for target in snapshot.targets}

    def close(self) -> None:
        for name, body in self._bodies.items():
            path, surface = self._folder / f"{_file_name(name)}.ply", body.rigid and body.rigid.surface()
            if not (surface and len(surface.points)):
                logger.warning("there is no model of %s, since no frame showed it with depth", name)
            elif path.exists():
                logger.warning("the model of %s is not written, since %s is in the way: move that", name, path)
            else:
                self._folder.mkdir(exist_ok=True)
                write_ply(path, *surface)


def _file_name(name: str) -> str:
    """The id, with %XX for each character that a file's name cannot have. Different ids give different names."""
    escaped = re.sub(r'^\.|[%/\\:*?"<>|]', lambda match: f"%{ord(match[0]):02X}", name).encode(errors="replace")
    if len(escaped) > _LONGEST_NAME:
        escaped = escaped[:_LONGEST_NAME] + b"-" + hashlib.sha256(escaped).hexdigest()[:8].encode()
    return escaped.decode(errors="ignore")
