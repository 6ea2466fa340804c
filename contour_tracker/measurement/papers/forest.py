"""An incremental extremely random forest (Wang, Cheng, Martin and Li, section 2), for two classes."""

import numpy as np

from contour_tracker.arrays import Array

LEVELS = 32  # a feature is a byte below this

_DEPTH = 10
_SPLIT_AT = 4  # samples of each class that a leaf must hold before it splits
_TRIALS = 4  # random tests that a splitting leaf chooses among
_LEAF = -1


class IncrementalForest:
    """Learns from a stream of batches, and remembers only the last `memory` of them.

    Every leaf keeps its samples. It splits once it holds enough of both classes, and two leaves join again when
    forgetting has left them too few.

    All trees lie in flat arrays. Their roots are nodes `trees` to `2 trees - 1`, and the children of node n are 2 n and
    2 n + 1. A node's test is one number, feature * LEVELS + threshold: samples above the threshold go to the odd child.
    """

    def __init__(self, features: int, trees: int, memory: int, rng: np.random.Generator) -> None:
        self._memory, self._rng = memory, rng
        self._roots = np.arange(trees, 2 * trees)
        self._tests = np.full(trees << (_DEPTH + 1), _LEAF)
        self._labels = np.zeros(len(self._tests), bool)
        self._samples, self._classes = np.zeros((0, features), np.uint8), np.zeros(0, bool)
        self._ages = np.zeros(0, int)
        self._homes = np.zeros((0, trees), int)  # the leaf that holds each sample in each tree

    @property
    def leaves(self) -> int:
        return len(self._roots) + int(np.count_nonzero(self._tests != _LEAF))

    @property
    def samples(self) -> int:
        return len(self._samples)

    def learn(self, samples: Array, classes: Array, growth: int = 1) -> None:
        """Takes N x F samples and their N bool classes. A branch may grow by `growth` levels."""
        homes = np.tile(self._roots, (len(samples), 1))
        for _ in range(_DEPTH):
            homes = self._descend(homes, samples, np.arange(len(samples))[:, None])
        stale = np.count_nonzero(self._ages >= self._memory - 1)
        self._samples = np.concatenate([self._samples[stale:], samples])
        self._classes = np.concatenate([self._classes[stale:], classes])
        self._ages = np.concatenate([self._ages[stale:] + 1, np.zeros(len(samples), int)])
        self._homes = np.concatenate([self._homes[stale:], homes])

        counts = self._count(self._homes, self._classes[:, None])
        self._join(counts)
        for _ in range(growth):
            self._split(counts)
        self._labels = np.where(counts[0] == counts[1], self._labels, counts[1] > counts[0])

    def margin(self, features: Array) -> Array:
        """For F x N features, the share of trees that vote for the true class less the share against: -1 to 1.

        Samples are bits of machine words here, so one operation takes 64 of them through a node.
        """
        count = features.shape[1]
        padded = np.pad(features, ((0, 0), (0, -count % 64)))
        above = padded[:, None] > np.arange(LEVELS, dtype=np.uint8)[:, None]
        answers = np.packbits(above.reshape(-1, padded.shape[1]), axis=1).view(np.uint64)
        votes = np.unpackbits(self._votes(self._roots, answers).view(np.uint8), axis=1, count=count)
        return votes.sum(axis=0, dtype=np.int16).astype(np.float32) * np.float32(2 / len(self._roots)) - 1

    def _votes(self, nodes: Array, answers: Array) -> Array:
        """The vote of each of these subtrees on every sample, given every test's answer for every sample."""
        votes = np.empty((len(nodes), answers.shape[1]), np.uint64)
        inner = self._tests[nodes] != _LEAF
        votes[~inner] = np.where(self._labels[nodes[~inner], None], ~np.uint64(0), np.uint64(0))
        if len(parents := nodes[inner]):
            even, odd = np.split(self._votes(np.concatenate([2 * parents, 2 * parents + 1]), answers), 2)
            odd ^= even
            odd &= answers[self._tests[parents]]
            odd ^= even
            votes[inner] = odd
        return votes

    def _descend(self, nodes: Array, samples: Array, rows: Array) -> Array:
        """Takes these rows of the samples one level down from their nodes, unless those are leaves."""
        tests = self._tests[nodes]
        return np.where(tests == _LEAF, nodes, 2 * nodes + _answer(tests, samples, rows))

    def _count(self, nodes: Array, classes: Array) -> Array:
        """2 x nodes: how many samples of each class lie at each node."""
        size = len(self._tests)
        return np.bincount((nodes + size * classes).ravel(), minlength=2 * size).reshape(2, size)

    def _join(self, counts: Array) -> None:
        """Makes a leaf of each node whose two leaves hold too few samples of a class to be worth keeping apart."""
        nodes = np.flatnonzero(self._tests != _LEAF)
        nodes = nodes[(self._tests[2 * nodes] == _LEAF) & (self._tests[2 * nodes + 1] == _LEAF)]
        nodes = nodes[(counts[:, 2 * nodes] + counts[:, 2 * nodes + 1]).min(axis=0) < _SPLIT_AT / 2]
        self._tests[nodes] = _LEAF
        moved = np.arange(len(self._tests))
        for child in (2 * nodes, 2 * nodes + 1):
            moved[child] = nodes
            counts[:, nodes] += counts[:, child]
            counts[:, child] = 0
        self._homes = moved.take(self._homes)

    def _split(self, counts: Array) -> None:
        """Gives each ripe leaf the best of a few random tests, by Gini impurity, if that one parts its samples."""
        ripe = np.minimum(*counts) >= _SPLIT_AT
        ripe[len(ripe) // 2 :] = False  # the deepest level
        leaves, held = np.flatnonzero(ripe), np.flatnonzero(ripe.take(self._homes))
        if not len(leaves):
            return
        rows, homes = held // len(self._roots), self._homes.take(held)
        leaf, classes = (np.cumsum(ripe) - 1)[homes], self._classes[rows]

        # A threshold lies at random between the values of one sample of each class.
        examples, order = np.zeros((2, len(leaves)), int), self._rng.permutation(len(rows))
        examples[classes[order].astype(int), leaf[order]] = rows[order]
        features = self._rng.integers(self._samples.shape[1], size=(_TRIALS, len(leaves)))
        low, high = np.sort(self._samples[examples[:, None], features].astype(int), axis=0)
        trials = features * LEVELS + self._rng.integers(low, np.maximum(high, low + 1))

        bins = 4 * (leaf + len(leaves) * np.arange(_TRIALS)[:, None]) + classes
        bins += 2 * _answer(trials.take(leaf, axis=1), self._samples, rows)
        sides = np.bincount(bins.ravel(), minlength=4 * trials.size).reshape(*trials.shape, 2, 2)  # side x class
        sizes = sides.sum(axis=3)
        impurity = np.where(sizes.all(axis=2), (sides.prod(axis=3) / np.maximum(sizes, 1)).sum(axis=2), np.inf)
        parted = np.flatnonzero(np.isfinite(impurity.min(axis=0)))
        best, nodes = impurity.argmin(axis=0)[parted], leaves[parted]

        self._tests[nodes] = trials[best, parted]
        self._homes.put(held, self._descend(homes, self._samples, rows))
        for side in (0, 1):
            counts[:, 2 * nodes + side] = sides[best, parted, side].T
            self._labels[2 * nodes + side] = counts[1, nodes] > counts[0, nodes]
        counts[:, nodes] = 0


def _answer(tests: Array, samples: Array, rows: Array) -> Array:
    return samples.take(rows * samples.shape[1] + tests // LEVELS) > tests & (LEVELS - 1)
