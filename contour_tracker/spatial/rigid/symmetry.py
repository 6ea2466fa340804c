"""The turns that leave an object looking the same, such as a plain cylinder's spin.

A depth camera's errors, shading and specks all seem to resist such a turn a little. An alignment would follow them, so
the turn is found here, once for each keyframe, and taken out of every alignment.
"""

import numpy as np
from scipy.linalg import eigh

from contour_tracker.arrays import Array
from contour_tracker.geometry.transforms import moved
from contour_tracker.spatial.rigid.keyframe import OUTLINE, SURFACE, TEXTURE, Keyframe
from contour_tracker.spatial.rigid.motions import both, inverse, skew

# What a motion may show of itself, for each unit by which it moves the surface. They are root mean squares.
_OFF_SURFACE, _OFF_OUTLINE = 0.23, 0.25  # the parts along the normals
_CONTRAST = 0.009  # the change of the texture, per pixel
_FLANK = 0.2  # the least share of the surface that is taken to run along the axis
_STRONGEST = 0.1  # contrast per pixel: a speck that is stronger counts for no more
_RIM_DEPTHS = (0.0, 0.5, 1.0)  # half widths: how far behind the surface's edge a round object's outline may lie


def free_turns(keyframe: Keyframe) -> Array:
    """6 x N: the steps along the object's axes that this view would not show. Each turns by a radian."""
    crop = keyframe.crop
    surface, texture, outline = (keyframe.points[:, kind, keyframe.weights[kind] > 0].T for kind in range(3))
    normals, outward = (keyframe.normals[:, kind, keyframe.weights[kind] > 0].T for kind in (SURFACE, OUTLINE))
    movement = sum(_resistance(surface - crop.centre, np.tile(axis, (len(surface), 1))) for axis in np.eye(3))

    slopes = keyframe.slopes[keyframe.weights[TEXTURE] > 0]
    slopes *= np.minimum(_STRONGEST / (np.linalg.norm(slopes, axis=1, keepdims=True) + 1e-9), 1)
    shape = _resistance(surface - crop.centre, normals) / _OFF_SURFACE**2
    look = _resistance(texture - crop.centre, _across(slopes, texture)) * keyframe.textured / _CONTRAST**2
    rims = (outline * (1 + depth * crop.half_width / crop.focal) - crop.centre for depth in _RIM_DEPTHS)
    outlines = [_resistance(rim, _across(outward[:, :2], outline)) / _OFF_OUTLINE**2 for rim in rims]
    movement += 1e-9 * np.eye(6)
    _, steps, rim = min(((*eigh(shape + look + rim, movement), rim) for rim in outlines), key=lambda fit: fit[0][0])
    shares = np.array([np.sum(steps * (form @ steps), axis=0) for form in (shape, look, rim)])
    axes = steps[3:] / (np.linalg.norm(steps[3:], axis=0) + 1e-9)
    shares[0] /= np.maximum(
        1 - np.mean((normals @ axes) ** 2, axis=0), _FLANK
    )  # a lid says nothing of the flank's shape
    steps = steps[:, (shares < 1).all(axis=0)]

    back = inverse(keyframe.pose)
    steps = both(back[:3, :3]) @ steps
    steps[:3] += skew(moved(crop.centre, back)) @ steps[3:]
    turns, mixture = np.linalg.eigh(steps[3:].T @ steps[3:])
    is_turn = turns * crop.area * crop.pitch**2 > 1  # the others are slides, as of a table top that fills the image
    return steps @ mixture[:, is_turn] / np.sqrt(turns[is_turn])


def without(turns: Array, root: Array) -> Array:
    """The root of an information matrix, changed so that it says nothing of these turns, and the same of the rest."""
    blind = root.copy()
    blind[:, 3:] -= root @ turns @ turns[3:].T
    return blind


def _across(slopes: Array, points: Array) -> Array:
    """N x 3: slopes in the image, as slopes in space that are square to the lines of sight."""
    return np.column_stack([slopes, -np.sum(slopes * points[:, :2], axis=1) / points[:, 2]])


def _resistance(levers: Array, slopes: Array) -> Array:
    """6 x 6: the mean square of the points' movement along their slopes, as a form in the step."""
    rows = np.hstack([slopes, np.cross(levers, slopes)]).astype(float)
    return rows.T @ rows / max(len(rows), 1)
