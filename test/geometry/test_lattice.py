import numpy as np
import pytest

from contour_tracker.geometry.lattice import snapped, transfer
from contour_tracker.geometry.window import Window

OLD = Window(10.3, -4.1, 1.7, 30, 20)


@pytest.mark.parametrize("outside", [None, -1])
@pytest.mark.parametrize("cells", [(0, 0), (3, -2), (-25, 15), (40, 0), (-60, -60), (0.5, 0)])
def test_a_transfer_equals_resampling(cells, outside):
    field = np.random.default_rng(0).random((*OLD.shape, 2), np.float32)
    window = Window(*OLD.to_image(cells), OLD.step, 34, 17)
    np.testing.assert_allclose(transfer(field, OLD, window, outside), window.take(field, OLD, outside), atol=1e-5)


def test_a_similar_window_takes_the_old_cells_and_keeps_its_centre():
    wanted = Window(21.0, 3.3, 1.75, 40, 25)
    window = snapped(wanted, OLD)
    corner = OLD.from_image(window.origin)
    assert (window.step, window.shape) == (OLD.step, wanted.shape)
    np.testing.assert_allclose(corner, corner.round(), atol=1e-9)
    np.testing.assert_allclose(window.to_image((19.5, 12)), wanted.to_image((19.5, 12)), atol=OLD.step / 2)


def test_a_window_of_another_scale_is_left_alone():
    wanted = Window(21.0, 3.3, 2.0, 40, 25)
    assert snapped(wanted, OLD) == wanted
