import numpy as np
import pytest

from contour_tracker.measurement.papers.forest import LEVELS, IncrementalForest


def draw(rng, count):
    return rng.integers(LEVELS, size=(count, 4), dtype=np.uint8)


def in_disc(samples):
    return np.hypot(samples[:, 0] - 15.5, samples[:, 1] - 15.5) < 12


def in_corners(samples):
    return (samples[:, 2] < 16) ^ (samples[:, 3] < 16)


def teach(forest, rng, rule, batches):
    for _ in range(batches):
        forest.learn(samples := draw(rng, 100), rule(samples))


def accuracy(forest, rng, rule):
    samples = draw(rng, 2001)
    return np.mean((forest.margin(samples.T) > 0) == rule(samples))


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def test_leaves_split_as_a_stream_arrives_and_the_forest_learns_it(rng):
    forest = IncrementalForest(4, 30, 20, rng)
    teach(forest, rng, in_disc, 2)
    early, leaves = accuracy(forest, rng, in_disc), forest.leaves
    teach(forest, rng, in_disc, 18)
    assert forest.leaves > 5 * leaves
    assert early < 0.9 < 0.95 < accuracy(forest, rng, in_disc)


@pytest.mark.parametrize(("memory", "follows"), [(15, True), (200, False)])
def test_it_follows_a_change_only_by_forgetting(rng, memory, follows):
    forest = IncrementalForest(4, 30, memory, rng)
    teach(forest, rng, in_disc, 30)
    teach(forest, rng, in_corners, 20)
    assert (accuracy(forest, rng, in_corners) > 0.8) == follows
    assert forest.samples == 100 * min(memory, 50)


def test_leaves_join_again_when_one_class_is_forgotten(rng):
    forest = IncrementalForest(4, 10, 5, rng)
    teach(forest, rng, in_disc, 10)
    teach(forest, rng, lambda samples: np.ones(len(samples), bool), 16)
    assert forest.leaves == 10
    assert (forest.margin(draw(rng, 50).T) == 1).all()


def test_the_bitwise_vote_equals_walking_each_tree(rng):
    forest = IncrementalForest(4, 7, 10, rng)
    teach(forest, rng, in_disc, 12)

    def vote(node, sample):
        while (test := forest._tests[node]) >= 0:
            node = 2 * node + int(sample[test // LEVELS] > test % LEVELS)
        return 1 if forest._labels[node] else -1

    samples = draw(rng, 70)
    walked = [np.mean([vote(root, sample) for root in range(7, 14)]) for sample in samples]
    assert forest.margin(samples.T) == pytest.approx(walked, abs=1e-6)
