"""What the model knows of a target: a few keyframes of tokens, each token with the share of it that was the target."""

from typing import NamedTuple

import cv2
import numpy as np
from scipy.linalg import cho_factor, cho_solve

from contour_tracker.arrays import Array
from contour_tracker.geometry.box import Box
from contour_tracker.geometry.fields import connected_to
from contour_tracker.geometry.region import Region
from contour_tracker.measurement.frame import Frame, View
from contour_tracker.models.dinov2 import Dinov2, unit
from contour_tracker.recognition.colour_memory import most_redundant
from contour_tracker.recognition.look import Look, model_view
from contour_tracker.recognition.scores import Scores

CLOSE, NEARBY, WHOLE = 144, 196, 400  # tokens in a look: at a place, around it, and at the whole frame

_KEYFRAMES = 8
_FIRST_RIDGE, _RIDGE = 0.05, 0.15  # the prompt is surer than our own masks
_EDGE, _SLOPE = 0.4, 5.0  # the regression's value on the boundary, and the log-odds for each unit beyond it
_PEAKS = 0.2, 0.35  # the least heights of the first and the second place that a wide look proposes
_MISSED, _LEAKED = 0.15, 0.8  # by which a token's share of the mask may be under and over the regression's
_AROUND = 1.5  # the margin of a look around a place, in its sizes
_FAMILIAR, _KNOWN = 0.6, 0.85  # a new keyframe's least `part` and greatest `same`

# The model's map is coarser than a good mask, so it is only a help where the two disagree.
_AGREEMENTS = (0.5, 0.72), (0.55, 0.85)  # over which its hint fades: in colour, and in grey, where masks are worse
_HINT, _HINT_LIMIT = 10.0, 3.0  # log-odds: for each unit of the regression, and at most


class Opinion(NamedTuple):
    """What the model makes of a region: its scores, and its own log-odds of the target if it disagrees."""

    region: Region
    scores: Scores
    hint: Region | None
    look: Look


class _Keyframe(NamedTuple):
    cover: Array
    ridge: float


class TokenMemory:
    """Says where the target is by kernel ridge regression, and whether a region is it by cosines."""

    def __init__(self, network: Dinov2, frame: Frame, region: Region) -> None:
        """Learns the first frame, which is never forgotten, from a look at all of it and a close one."""
        self._network, self._keyframes = network, list[_Keyframe]()
        self._views: list[Array] = []  # for each keyframe but that of the whole frame, its tokens on the target
        whole = self._whole(frame)
        self._tokens, self._kernel = whole.tokens[:0], np.zeros((0, 0), np.float32)
        self._append(whole, np.minimum(2 * whole.cover(region), 1), _FIRST_RIDGE)
        close = Look.of(network, model_view(frame, CLOSE, region.box))
        self._add(close, close.cover(region), _FIRST_RIDGE)

    def judge(self, view: View, region: Region | None = None) -> Opinion:
        """Looks closely at a region, or else at whatever in the view is most like the target."""
        look = Look.of(self._network, view)
        where = self._where(look)
        window, field = look.spread(where)
        if region is None:
            region = Region(window, 2 * _SLOPE * (field - np.float32(field.max() - abs(field.max()) / 2 - 1e-6)))
            region = region.within(connected_to(region.mask, field == field.max(), 1e-9))
        cover = look.cover(region)
        cosines = [own @ _on_target(look.tokens, cover).T for own in self._views]
        expected = np.interp(where, (_EDGE - 0.2, _EDGE + 0.2), (0, 1))
        scores = {
            "part": float(np.vstack(cosines).max(axis=0).mean()),
            "same": max(float(min(c.max(axis=0).mean(), c.max(axis=1).mean())) for c in cosines),
            "where": float(where @ cover / (cover.sum() + 1e-6)),
            "agreement": float(np.minimum(expected, cover).sum() / (np.maximum(expected, cover).sum() + 1e-6)),
        }
        weight = float(np.interp(scores["agreement"], _AGREEMENTS[view.pixels.ndim == 2], (_HINT, 0)))
        hint = Region(window, (weight * (field - _EDGE)).clip(-_HINT_LIMIT, _HINT_LIMIT)) if weight else None
        return Opinion(region, scores, hint, look)

    def propose(self, frame: Frame, around: Box | None = None) -> list[Box]:
        """The likeliest places around a box, or in the whole frame."""
        look = Look.of(self._network, model_view(frame, NEARBY, around, _AROUND)) if around else self._whole(frame)
        field, places = self._where(look).reshape(look.window.shape), list[Box]()
        while len(places) < len(_PEAKS) and (height := field.max()) > _PEAKS[len(places)]:
            peak = connected_to(field > 0.55 * height, field == height, 1e-9)
            places.append(Region.from_mask(peak, look.window).box)
            field[cv2.dilate(peak.view(np.uint8), None) > 0] = 0
        return places

    def remember(self, opinion: Opinion) -> None:
        """Makes a keyframe of a view of the target, if that shows something new of it and nothing foreign."""
        if opinion.scores["part"] > _FAMILIAR and opinion.scores["same"] < _KNOWN:
            look, cover = opinion.look, opinion.look.cover(opinion.region)
            surprise = cover - self._where(look)  # where the mask and the model differ, neither is believed
            self._add(look, cover, _RIDGE, (surprise > -_MISSED) & (surprise < _LEAKED))

    def _where(self, look: Look) -> Array:
        """For each token, about 1 on the target and 0 off it."""
        return np.exp(look.tokens @ self._tokens.T - 1) @ self._dual

    def _whole(self, frame: Frame) -> Look:
        """The look at the whole frame, which all targets share."""
        looks = frame.shared(_by_network)
        if self._network not in looks:
            looks[self._network] = Look.of(self._network, model_view(frame, WHOLE))
        return looks[self._network]

    def _add(self, look: Look, cover: Array, ridge: float, trusted: Array | bool = True) -> None:
        self._append(look, cover, ridge, trusted)
        self._views.append(_on_target(look.tokens, cover))
        if len(self._views) > _KEYFRAMES:
            means = unit(np.array([view.mean(axis=0) for view in self._views]))
            spare = most_redundant(means @ means.T)
            kept = np.concatenate([np.full(len(k.cover), i != spare + 1) for i, k in enumerate(self._keyframes)])
            self._tokens, self._kernel = self._tokens[kept], self._kernel[kept][:, kept]
            del self._views[spare], self._keyframes[spare + 1]
        covers = np.concatenate([k.cover for k in self._keyframes])
        ridges = np.concatenate([np.full_like(k.cover, k.ridge) for k in self._keyframes])
        factor = cho_factor(self._kernel + np.diag(ridges), overwrite_a=True, check_finite=False)
        self._dual = cho_solve(factor, covers, check_finite=False)

    def _append(self, look: Look, cover: Array, ridge: float, trusted: Array | bool = True) -> None:
        rows, columns = np.indices(look.window.shape)
        near = cv2.dilate(cover.reshape(look.window.shape), None) > 0
        kept = (near | ((rows + columns) % 2 == 0)).ravel() & trusted  # half of the far background says as much as all
        self._keyframes.append(_Keyframe(cover[kept], ridge))
        self._tokens = np.vstack([self._tokens, look.tokens[kept]])
        new, old = np.exp(look.tokens[kept] @ self._tokens.T - 1), len(self._kernel)
        self._kernel = np.block([[self._kernel, new[:, :old].T], [new]])


def _on_target(tokens: Array, cover: Array) -> Array:
    return tokens[cover >= min(0.5, cover.max())]


def _by_network(frame: Frame) -> dict[Dinov2, Look]:
    return {}
