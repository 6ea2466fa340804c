"""The recogniser that uses DINOv2: a few keyframes of tokens, each token with the share of it that was the target."""

import copy
import math
import threading
from typing import NamedTuple

import cv2
import numpy as np
from scipy.linalg import cho_factor, cho_solve

from contour_tracker.arrays import Array
from contour_tracker.geometry.box import Box
from contour_tracker.geometry.fields import connected_to
from contour_tracker.geometry.region import Region
from contour_tracker.geometry.sharing import is_cut
from contour_tracker.measurement.frame import Frame
from contour_tracker.models.dinov2 import Dinov2, unit
from contour_tracker.recognition.base import Match, Recogniser
from contour_tracker.recognition.colour_memory import most_redundant
from contour_tracker.recognition.tokens import Tokens

_CLOSE, _COARSE, _FINE = 144, 200, 400  # tokens: of one place, and of the whole frame for a large and a small target
_LARGE = 0.01  # of the frame's area

_KEYFRAMES = 8
_SAMPLES = 24  # tokens of each keyframe
_FAINT, _STRIKING = 0.55, 0.7  # cosines with one of those, from which a search looks closer: if thorough, and if not
_RIDGE = 0.1
_PEAKS = 0.2, 0.35  # the least heights of the first and the second place that a search scores
_SAME, _PART = 0.72, 0.6  # the cosines at which identity and familiarity are zero
_SLOPE = 30  # log-odds for each unit of cosine
_KNOWN = 4.0  # the identity from which a view shows nothing new


class _Keyframe(NamedTuple):
    tokens: Array
    cover: Array

    @classmethod
    def of(cls, tokens: Tokens, cover: Array) -> "_Keyframe":
        rows, columns = np.indices(tokens.window.shape)
        near = cv2.dilate(cover.reshape(tokens.window.shape), None) > 0
        kept = (near | ((rows + columns) % 2 == 0)).ravel()  # half of the far background says as much as all of it
        return cls(tokens.vectors[kept], cover[kept])

    @property
    def on_target(self) -> Array:
        return self.tokens[self.cover >= min(0.5, self.cover.max())]


class TokenMemory(Recogniser):
    """Says whether a region is the target by cosines, and where it could be by kernel ridge regression."""

    scan_period, slack = 2.0, 5.0
    _scene: _Keyframe  # the whole of the prompt's frame
    _samples: Array  # a few of the target's tokens from each keyframe
    _regression: tuple[Array, Array] | None

    def __init__(self, network: Dinov2, frame: Frame, region: Region) -> None:
        """The prompt's frame is learned with the first query, so that a target need not wait for that to start."""
        self._network, self._keyframes = network, list[_Keyframe]()
        self._whole = _COARSE if region.ellipse.area > _LARGE * math.prod(frame.shape) else _FINE
        self._prompt: tuple[Frame, Region, int] | None = frame, region, self._whole
        self._learning = threading.Lock()  # the first queries may come from two threads
        self.search_cost = self._whole / _CLOSE

    def using(self, network: Dinov2) -> "TokenMemory":
        """The same memory, on another session of the same weights."""
        memory = copy.copy(self)
        memory._network = network
        return memory

    def expect_any_size(self) -> None:
        self._whole, self.search_cost = _FINE, _FINE / _CLOSE

    def verify(self, frame: Frame, region: Region) -> Match:
        self.learn_prompt()
        return self._match(Tokens.of(self._network, frame, _CLOSE, region.box), region, frame)

    def search(self, frame: Frame, target: Region | None = None, is_thorough: bool = True) -> list[Match]:
        self.learn_prompt()
        whole, matches = Tokens.of(self._network, frame, self._whole), list[Match]()
        likeness = (whole.vectors @ self._samples.T).max(axis=1).reshape(whole.window.shape)
        is_like = likeness > (_FAINT if is_thorough else _STRIKING)
        if not is_like.any():
            return []
        field = (self._beside(whole, target) if target else self._where(whole)).reshape(whole.window.shape)
        for least in _PEAKS[: 1 if target else 2]:
            if (height := field.max()) > least:
                peak = connected_to(field > height / 2, field == height, 1e-9)
                field[cv2.dilate(peak.view(np.uint8), None) > 0] = 0
                if is_like[peak].any():
                    matches += self.look(frame, Region.from_mask(peak, whole.window).box)
        return matches

    def look(self, frame: Frame, box: Box) -> list[Match]:
        self.learn_prompt()
        close = Tokens.of(self._network, frame, _CLOSE, box)
        return [self._match(close, _outline(close, self._where(close)), frame)]

    def remember(self, match: Match) -> None:
        if self.is_new_view(match):
            self._keep([*self._keyframes, match.description])

    def is_new_view(self, match: Match) -> bool:
        """It must also show nothing foreign."""
        return match.familiarity > 0 and match.identity < _KNOWN

    def add_view(self, frame: Frame, region: Region) -> None:
        view = self.verify(frame, region).description
        self._keep([*self._keyframes, view])

    def inherit(self, earlier: Recogniser) -> None:
        if isinstance(earlier, TokenMemory):
            self.learn_prompt()
            earlier.learn_prompt()
            self._keep(self._keyframes + earlier._keyframes)

    def learn_prompt(self) -> None:
        """Learns the whole of its frame, and the target from close by. Neither is ever forgotten."""
        with self._learning:
            if not self._prompt:
                return
            frame, region, count = self._prompt
            whole, close = Tokens.of(self._network, frame, count), Tokens.of(self._network, frame, _CLOSE, region.box)
            self._scene = _Keyframe.of(whole, np.minimum(2 * whole.cover(region), 1))
            self._keep([_Keyframe.of(close, close.cover(region))])
            self._prompt = None

    def _match(self, tokens: Tokens, region: Region, frame: Frame) -> Match:
        """Identity compares both ways with one keyframe. Familiarity asks only for each token's nearest in any.

        A view that the image's border cuts is compared only with the part of the keyframe that it matches.
        """
        seen = _Keyframe.of(tokens, tokens.cover(region))
        cosines = [keyframe.on_target @ seen.on_target.T for keyframe in self._keyframes]
        is_whole = not is_cut(region, frame.shape)
        same = max(float(min(c.max(axis=0).mean(), c.max(axis=1).mean() if is_whole else 1)) for c in cosines)
        part = float(np.vstack(cosines).max(axis=0).mean())
        return Match(region, _SLOPE * (same - _SAME), _SLOPE * (part - _PART), seen)

    @staticmethod
    def _beside(tokens: Tokens, target: Region) -> Array:
        """For each token clear of the target, up to 1 if it is like one of the target's own on this frame.

        The regression is of no use here, since it has learned to ignore any twin on the prompt's frame.
        """
        cover = tokens.cover(target)
        cosines = (tokens.vectors @ _Keyframe(tokens.vectors, cover).on_target.T).max(axis=1)
        is_clear = cv2.dilate(cover.reshape(tokens.window.shape), None).ravel() == 0
        return is_clear * (cosines - _PART) / (1 - _PART)

    def _where(self, tokens: Tokens) -> Array:
        """For each token, about 1 on the target and 0 off it. The regression is solved only when it is needed."""
        if self._regression is None:
            known, cover = (np.concatenate(parts) for parts in zip(self._scene, *self._keyframes, strict=True))
            kernel = _kernel(known, known)
            kernel[np.diag_indices_from(kernel)] += _RIDGE
            factor = cho_factor(kernel.T, overwrite_a=True, check_finite=False)  # in LAPACK's order, to spare a copy
            self._regression = known, cho_solve(factor, cover)
        known, dual = self._regression
        return _kernel(tokens.vectors, known) @ dual

    def _keep(self, keyframes: list[_Keyframe]) -> None:
        while len(keyframes) > _KEYFRAMES:
            means = unit(np.array([keyframe.on_target.mean(axis=0) for keyframe in keyframes]))
            del keyframes[most_redundant(means @ means.T)]
        own = [keyframe.on_target for keyframe in (self._scene, *keyframes)]
        self._samples = np.vstack([tokens[:: math.ceil(len(tokens) / _SAMPLES)] for tokens in own])
        self._keyframes, self._regression = keyframes, None


def _kernel(first: Array, second: Array) -> Array:
    """The likeness of each pair of tokens. It is worked out in place, since the matrix can take several megabytes."""
    kernel: Array = first @ second.T
    kernel -= 1
    return np.exp(kernel, out=kernel)


def _outline(tokens: Tokens, where: Array) -> Region:
    """The place that is most like the target, down to half of its height."""
    window, field = tokens.spread(where)
    region = Region(window, 10 * (field - np.float32(field.max() - abs(field.max()) / 2 - 1e-6)))
    return region.within(connected_to(region.mask, field == field.max(), 1e-9))
