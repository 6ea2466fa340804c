"""Rough poses for the alignment of a frame to start from, by what the last frames showed."""

from collections.abc import Iterator, Sequence

import cv2
import numpy as np

from contour_tracker.arrays import Array
from contour_tracker.geometry.transforms import moved
from contour_tracker.spatial.rigid.alignment import FAR, NEAR
from contour_tracker.spatial.rigid.crop import Crop
from contour_tracker.spatial.rigid.keyframe import Keyframe
from contour_tracker.spatial.rigid.motions import consensus, inverse, step_between, tidied

_CORNERS, _FEWEST_CORNERS = 40, 8
_STEADY = 1.5  # pixels within which a constant velocity must have predicted the last frame, to be tried


class Starts:
    """Remembers the last view, the object's velocity, and where the middle of its visible surface is."""

    def __init__(self, first: Keyframe, crop: Crop | None) -> None:
        self._last, self._pose, self._velocity, self._is_steady = crop, first.pose, np.eye(4), False
        self.note_middle(first.crop, first.pose)

    def of(
        self, crop: Crop, predicted: Array, is_still: bool, is_plain: bool
    ) -> Iterator[tuple[Array, Sequence[float]]]:
        """Each start with its schedule, the likeliest first. `predicted` is where the object is if it lay still."""
        if is_still:
            yield predicted, NEAR
        elif self._is_steady:
            yield self._velocity @ self._pose, NEAR
        if is_plain and self._last:
            yield self.centred(self._velocity @ self._pose, crop), FAR
        if self._last and (flow := _flow_motion(self._last, crop)) is not None:
            yield flow @ self._pose, FAR[1:]
        yield self.centred(predicted, crop), FAR

    def centred(self, pose: Array, crop: Crop) -> Array:
        """The pose, shifted so that the middle that was last noted is that of this view."""
        expected, shifted = moved(self._middle, pose), pose.copy()
        shifted[:3, 3] += (crop.centre if crop.has_surface else crop.bearing * expected[2]) - expected
        return shifted

    def note_middle(self, crop: Crop, pose: Array) -> None:
        self._middle = moved(crop.centre, inverse(pose))

    def note_frame(self, crop: Crop | None, pose: Array) -> None:
        """Takes a frame's final pose, with its view if that showed the object."""
        miss = step_between(self._velocity @ self._pose, pose)
        shift, turn = np.linalg.norm(miss[:3]) / max(pose[2, 3], 1e-3), np.linalg.norm(miss[3:])
        self._is_steady = crop is not None and bool(shift * crop.focal + turn * crop.half_width < _STEADY)
        self._last, self._pose, self._velocity = crop, pose, tidied(pose @ inverse(self._pose))


def _flow_motion(last: Crop, crop: Crop) -> Array | None:
    """4 x 4: how the corners on the object have moved from one frame's camera to the next, if enough of them agree."""
    if not (last.has_surface and crop.has_surface):
        return None
    corners = cv2.goodFeaturesToTrack(
        last.grey, _CORNERS, 0.01, 4, mask=(last.valid & (last.distance < -3)).view(np.uint8)
    )
    if corners is None or len(corners) < _FEWEST_CORNERS:
        return None
    scale = last.pitch / crop.pitch
    shift = crop.pixels(crop.bearing[None])[0] - scale * last.pixels(last.bearing[None])[0]
    onto = np.column_stack([scale * np.eye(2), shift])
    before = cv2.warpAffine(last.grey, onto, crop.grey.shape[::-1], borderMode=cv2.BORDER_REPLICATE)
    starts = (scale * corners[:, 0] + shift).astype(np.float32)
    ends, found, _ = cv2.calcOpticalFlowPyrLK(
        before, crop.grey, starts, None, winSize=(11, 11), maxLevel=2,
        criteria=(cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 8, 0.05),
    )  # fmt: skip
    kept = (found[:, 0] > 0) & crop.valid[crop.cells(ends)]
    matrix, count = consensus(last.points_at(corners[kept, 0]), crop.points_at(ends[kept]), crop.tolerance)
    return matrix if count >= max(_FEWEST_CORNERS, len(corners) / 3) else None
