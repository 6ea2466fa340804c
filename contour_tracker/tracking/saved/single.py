"""Saving and loading for a tracker of one object, which need not have an id."""

import itertools
import logging
from dataclasses import replace
from pathlib import Path

from contour_tracker.errors import InputError, unknown
from contour_tracker.tracking.roster import is_valid_id
from contour_tracker.tracking.saved.folder import Loaded, TargetFolder
from contour_tracker.tracking.saved.target import SavedTarget

logger = logging.getLogger(__name__)


def load_one(folder: TargetFolder, name: str | None) -> Loaded:
    """The target with this id, or without one, the only target."""
    contents = folder.load(only=name)
    if len(contents.targets) > 1:
        ids = ", ".join(saved.id for saved, _ in contents.targets)
        raise InputError(f"{folder.path} has several targets: pass one of their ids, which are {ids}")
    if not contents.targets:
        if name is not None and contents.ids and name not in contents.ids and not folder.seems_to_have(str(name)):
            raise unknown("target", name, sorted(contents.ids))
        raise InputError(contents.why_empty(folder.path))
    for problem in contents.problems:
        logger.warning(problem)
    return contents.targets[0]


def save_one(folder: TargetFolder, target: SavedTarget) -> Path:
    """Makes the folder this target's own, unless other targets have their folders in it."""
    described, target = dict(folder.described()), replace(target, is_autosaved=False)
    if described.keys() <= {folder.path}:
        name = described[folder.path].id if described else target.id or folder.path.resolve().name
        return folder.save(replace(target, id=name if name and is_valid_id(name) else "target"), in_place=True)
    earlier = [other.id for other in described.values() if other.created == target.created]
    taken = {other.id for other in described.values()}
    new = (name for n in itertools.count(1) if (name := f"target_{n}") not in taken and not folder.seems_to_have(name))
    return folder.save(replace(target, id=target.id or next(itertools.chain(earlier, new))))
