"""The poses of the object and of its keyframes, in one Kalman filter.

An alignment measures the present pose relative to a keyframe's. So the covariance of a pose includes the drift of the
keyframes that it rests on, and when an old side comes round again, every keyframe on the way is corrected.
Each error is a step along the object's own axes.
"""

from collections.abc import Sequence

import numpy as np

from contour_tracker.arrays import Array
from contour_tracker.spatial.rigid.alignment import Alignment
from contour_tracker.spatial.rigid.keyframe import Keyframe
from contour_tracker.spatial.rigid.motions import motion, spread, step_between, tidied

NOW, REST = 0, 1  # the object's pose, and the one that it would have if it had lain still. The keyframes follow.
_FIRST_KEYFRAME = 2
_SLACK = 0.002, 0.005  # a share of the distance, and an angle: a change that is never a surprise
_TURN = 0.3  # radians between two lines of sight, at which an alignment's variance has doubled


class PoseGraph:
    """A node is `NOW`, `REST` or a keyframe.

    Attributes:
        poses: Those of `NOW` and `REST`.
        keyframes: Oldest first.
    """

    def __init__(self, pose: Array) -> None:
        self.poses, self._P = [pose, pose], np.zeros((12, 12))
        self.keyframes: list[Keyframe] = []

    def covariance(self, node: int | Keyframe) -> Array:
        rows = self._rows(node)
        return self._P[rows, rows].copy()

    def drift(self, first: Keyframe, second: Keyframe) -> float:
        """The standard deviation of the angle by which two keyframes' poses disagree."""
        a, b = self._rows(first), self._rows(second)
        return float(np.sqrt(max(np.trace((self._P[a, a] + self._P[b, b] - 2 * self._P[a, b])[3:, 3:]), 0)))

    def move(self, node: int, pose: Array, noise: Array) -> None:
        """Gives a node its predicted pose, and adds the covariance of the prediction."""
        self.poses[node] = tidied(pose)
        self._P[self._rows(node), self._rows(node)] += noise

    def copy(self, source: int, target: int) -> None:
        self.poses[target] = self.poses[source]
        self._P[self._rows(target)] = self._P[self._rows(source)]
        self._P[:, self._rows(target)] = self._P[:, self._rows(source)]

    def add(self, keyframe: Keyframe, covariance: Array | None = None) -> None:
        """Adds a keyframe that shares the error of `NOW`, or else has a covariance of its own."""
        self.keyframes.append(keyframe)
        order = np.r_[: len(self._P), self._rows(NOW)]
        self._P = self._P[np.ix_(order, order)]
        if covariance is not None:
            self._P[-6:] = self._P[:, -6:] = 0
            self._P[-6:, -6:] = covariance

    def remove(self, keyframe: Keyframe) -> None:
        """What it said of the others stays in their covariance."""
        rows = self._rows(keyframe)
        self._P = np.delete(np.delete(self._P, rows, axis=0), rows, axis=1)
        self.keyframes.remove(keyframe)

    def surprise(self, node: int, alignments: Sequence[Alignment]) -> float:
        """The squared Mahalanobis distance between a node's pose and what the alignments say."""
        H, y = self._measurement(node, alignments)
        own, slack = (
            H[:, self._rows(node)],
            spread(_SLACK[0] * float(np.linalg.norm(self.poses[node][:3, 3])), _SLACK[1]),
        )
        return float(y @ np.linalg.solve(H @ self._P @ H.T + own @ slack @ own.T + np.eye(len(y)), y))

    def update(self, alignments: Sequence[Alignment], everything: bool) -> None:
        """Corrects `NOW`, or every pose.

        Frames from one place repeat one another's errors, and must not count as many measurements of the keyframes. So
        most frames correct only `NOW`, as in Schmidt's filter.
        """
        H, y = self._measurement(NOW, alignments)
        HP = H @ self._P
        K = np.linalg.solve(HP @ H.T + np.eye(len(y)), HP if everything else HP[:, :6]).T
        steps = (K @ y).reshape(-1, 6)
        if everything:
            self._P -= K @ HP
            self._P = (self._P + self._P.T) / 2
            self.poses[REST] = self.poses[REST] @ motion(steps[REST])
            for keyframe, step in zip(self.keyframes, steps[_FIRST_KEYFRAME:], strict=True):
                keyframe.pose = keyframe.pose @ motion(step)
        else:
            rows = self._P[:6] - K @ HP
            self._P[:6], self._P[:, :6] = rows, rows.T
            self._P[:6, :6] = (rows[:, :6] + rows[:, :6].T) / 2
        self.poses[NOW] = self.poses[NOW] @ motion(steps[NOW])

    def _measurement(self, node: int, alignments: Sequence[Alignment]) -> tuple[Array, Array]:
        """H and y, scaled so that their noise is the identity. The alignments share a frame, and so its worth."""
        H, y = np.zeros((len(alignments), 6, len(self._P))), np.zeros((len(alignments), 6))
        for i, alignment in enumerate(alignments):
            root = alignment.root / np.sqrt(len(alignments) * (1 + (alignment.turn / _TURN) ** 2))
            H[i, :, self._rows(node)], H[i, :, self._rows(alignment.keyframe)] = root, -root
            y[i] = root @ step_between(self.poses[node], alignment.pose)
        return H.reshape(-1, len(self._P)), y.ravel()

    def _rows(self, node: int | Keyframe) -> slice:
        index = node if isinstance(node, int) else _FIRST_KEYFRAME + self.keyframes.index(node)
        return slice(6 * index, 6 * index + 6)
