import numpy as np
import pytest

from contour_tracker.models.layers import Layers, Linear, quantised
from contour_tracker.models.runtime import Session

MATRIX = np.random.default_rng(0).laplace(size=(384, 96)).astype(np.float32)
MATRIX[:, 0], MATRIX[:, 1], MATRIX[:, 2] = 1, -1, 0  # the worst cases for a sum of two products, and an unused column


def test_weights_use_all_eight_bits_yet_no_pair_of_products_overflows_sixteen():
    levels, steps = quantised(MATRIX)
    assert np.abs(levels).max() == 127
    assert 255 * np.abs(levels[::2].astype(int) + levels[1::2]).max() < 2**15
    assert (np.abs(levels * steps - MATRIX) <= 0.501 * steps).all()


@pytest.mark.parametrize("rows", [1, 20])  # the runtime has other code for a single row
def test_a_dense_layer_is_right_for_the_largest_inputs_on_this_cpu(rows):
    net, x = Layers({}), np.ones((rows, len(MATRIX)), np.float32)
    graph = net.serialised(net.dense(net.input("x"), Linear(MATRIX, np.zeros(96, np.float32))))
    levels, steps = quantised(MATRIX)
    np.testing.assert_allclose(Session(graph)(x=x)[0], x @ (levels * steps), atol=0.01)


def test_two_layers_fold_into_the_same_one_whatever_the_order_of_the_sums():
    first, second = np.random.default_rng(0).normal(size=(2, 64, 64)).astype(np.float32)
    forwards, backwards = (
        Linear(first[:, way], first[0, way]).then(Linear(second[way], second[0]))
        for way in (np.s_[:], np.arange(64)[::-1])
    )
    assert all(map(np.array_equal, forwards, backwards))
