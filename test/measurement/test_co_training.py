import numpy as np
import pytest
from support import disc

from contour_tracker.geometry.region import Region
from contour_tracker.geometry.window import Window
from contour_tracker.measurement.frame import Frame
from contour_tracker.measurement.papers.co_training import CoTrainedForests
from contour_tracker.measurement.papers.patch_features import colour_histograms, gradient_histograms

WINDOW = Window(0, 0, 1.0, 90, 90)
MASK, CORE, FAR = disc((90, 90), (45, 45), 25), disc((90, 90), (45, 45), 20), ~disc((90, 90), (45, 45), 30)
Y, X = np.mgrid[:90, :90]


def view_of(image):
    return Frame(image.astype(np.uint8)).view(WINDOW)


def stripes(angle):
    return 128 + 50 * np.sin(1.2 * (X * np.cos(angle) + Y * np.sin(angle)))


def painted(inside, outside):
    return view_of(np.where(MASK[..., None], inside, outside))


def forests_on(view, colour):
    return CoTrainedForests(view, Region.from_mask(MASK), np.random.default_rng(0), colour=colour, trees=30, memory=5)


def test_pure_blue_falls_in_the_bins_of_its_lightness_hue_and_saturation():
    lightness, hue, saturation = colour_histograms(painted((255, 0, 0), (255, 0, 0)), True)[:, 9, 9].reshape(3, 8)
    assert np.flatnonzero(lightness).tolist() == [3, 4]
    assert np.flatnonzero(hue).tolist() == [5, 6]  # 240 degrees, with a bin every 45
    assert np.flatnonzero(saturation).tolist() == [7]


def test_a_patch_is_nine_cells_wide():
    image = np.zeros((90, 90))
    image[:, 41:] = 255
    brightest = colour_histograms(view_of(image), False)[-1, 20]
    assert brightest[18] == 0 < brightest[19]  # the patches about columns 36 and 38


@pytest.mark.parametrize("direction", [0, 2, 7])
def test_stripes_fall_in_the_bin_of_their_direction(direction):
    assert gradient_histograms(view_of(stripes(direction * np.pi / 9)))[:, 20, 20].argmax() == direction


def test_texture_alone_tells_the_object_from_its_background():
    view = view_of(np.where(MASK, stripes(0.3), stripes(0.3 + np.pi / 2)))
    confidence = forests_on(view, False).confidence(view)
    assert confidence[CORE].min() > 0 > confidence[FAR].max()


def test_the_forests_follow_a_swap_of_colours():
    forests = forests_on(before := painted((30, 40, 200), (60, 160, 60)), True)
    after = painted((60, 160, 60), (30, 40, 200))
    assert forests.confidence(before)[CORE].mean() > 0.5
    assert forests.confidence(after)[CORE].mean() < 0
    for _ in range(12):
        forests.learn(Region.from_mask(MASK))
        confidence = forests.confidence(after)
    assert confidence[CORE].min() > 0 > confidence[FAR].max()
