"""Finds the object's frame again, after it has been hidden or has been followed wrongly."""

import cv2
import numpy as np

from contour_tracker.arrays import Array
from contour_tracker.spatial.rigid.alignment import SEARCHING, Alignment, align
from contour_tracker.spatial.rigid.crop import Crop
from contour_tracker.spatial.rigid.keyframe import FAINTEST, OUTLINE, SURFACE, TEXTURE
from contour_tracker.spatial.rigid.model import Model
from contour_tracker.spatial.rigid.motions import angle_between, step_between
from contour_tracker.spatial.rigid.proposals import Proposal, Search

_BY_LIKENESS, _BY_FEATURES = 5, 2  # proposals
_CONVINCING = np.array([0.8, 0.7, 0.8])  # the agreement of the surface, the texture and the outline
_OVERLAP = 0.4  # the share of a keyframe's surface that the view must show
_RIVAL, _APART = 0.1, np.radians(20)  # a pose this near in score, and this far in angle, makes a match ambiguous
_FEWEST_CORNERS = 8  # of a texture that is more than the edges between faces
_PLAUSIBLE = 9.0  # the squared Mahalanobis distance of a rotation that the object may have made


def recover(crop: Crop, model: Model, search: Search, expected: Array, covariance: Array) -> Alignment | None:
    """The alignment that shows where the object's frame is, or None if there is none or more than one.

    A plain box looks the same after half a turn, also on the sides that were never seen. So a match must rest on
    texture or on a lopsided shape, unless the object cannot have turned that far from the expected pose.
    """
    keyframes = model.keyframes
    proposals = [
        Proposal(keyframes[int(model.turns(keyframes, expected).argmin())], expected),
        *search.by_features(crop, keyframes, _BY_FEATURES),
        *search.by_likeness(crop, keyframes, _BY_LIKENESS),
    ]
    found = align(crop, [p.keyframe for p in proposals], [p.pose for p in proposals], SEARCHING)
    found = [a for a in found if _is_convincing(a) and _is_plausible(step_between(expected, a.pose)[3:], covariance)]
    if not found:
        return None
    best = max(found, key=_score)
    if any(_score(other) > _score(best) - _RIVAL and angle_between(best.pose, other.pose) > _APART for other in found):
        return None
    may_have_flipped = _is_plausible(np.pi / 2 * np.linalg.eigh(covariance[3:, 3:])[1][:, 1], covariance)
    return best if not may_have_flipped or _is_textured(best) or model.is_lopsided() else None


def _is_plausible(turn: Array, covariance: Array) -> bool:
    return bool(turn @ np.linalg.solve(covariance[3:, 3:] + _APART**2 / 4 * np.eye(3), turn) < _PLAUSIBLE)


def _is_convincing(alignment: Alignment) -> bool:
    agrees = alignment.agreement > _CONVINCING
    looks_right = agrees[TEXTURE] if _is_textured(alignment) else agrees[OUTLINE]
    return bool(alignment.seen[SURFACE] > _OVERLAP and agrees[SURFACE] and looks_right)


def _score(alignment: Alignment) -> float:
    kinds = [SURFACE, TEXTURE, OUTLINE] if _is_textured(alignment) else [SURFACE, OUTLINE]
    return float(alignment.agreement[kinds].mean())


def _is_textured(alignment: Alignment) -> bool:
    crop = alignment.keyframe.crop
    strength = cv2.cornerMinEigenVal(np.ascontiguousarray(crop.fine_texture[..., 0]), 5) * (crop.distance < -4)
    corners = (strength > FAINTEST**2) & (strength == cv2.dilate(strength, np.ones((5, 5), np.uint8)))
    return bool(np.count_nonzero(corners) >= _FEWEST_CORNERS and alignment.seen[TEXTURE] > _OVERLAP / 2)
