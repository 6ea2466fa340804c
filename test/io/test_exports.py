import json
from contextlib import closing

import numpy as np
import pytest
from hypothesis import given
from hypothesis.extra.numpy import array_shapes, arrays

from contour_tracker.geometry.box import Box
from contour_tracker.io.coco_masks import polygons
from contour_tracker.io.exports import CocoWriter, Instance, LabelledFrame


def test_run_lengths_are_those_of_pycocotools_also_at_the_corners(tmp_path):
    theirs = pytest.importorskip("pycocotools.mask")
    corners, inner = np.zeros((2, 300, 400), bool)
    corners[0, 0] = corners[-1, -1] = inner[:, 350:360] = True
    masks = [corners, inner, np.ones((3, 2), bool), np.random.default_rng(0).random((40, 50)) < 0.1]
    with closing(CocoWriter(tmp_path / "coco.json", [""], {})) as writer:
        for number, mask in enumerate(masks):
            writer.write(LabelledFrame(number, "", np.uint8(mask), [Instance("a", 1, "", Box.bounding(mask), 1.0)]))
    ours = [
        entry["segmentation"]["counts"] for entry in json.loads((tmp_path / "coco.json").read_text())["annotations"]
    ]
    assert ours == [theirs.encode(np.asfortranarray(mask, np.uint8))["counts"].decode() for mask in masks]


@given(arrays(bool, array_shapes(min_dims=2, max_dims=2, max_side=12)).filter(np.any))
def test_pycocotools_fills_the_polygons_with_the_very_pixels_of_the_mask(patch):
    theirs = pytest.importorskip("pycocotools.mask")
    ring = np.pad(np.pad(patch, 1), 1, constant_values=True)  # which makes islands and holes of the rest
    for mask in (patch, ring, ~np.pad(patch, 1)):
        box = Box.bounding(mask)
        filled = theirs.merge(theirs.frPyObjects(polygons(mask[box.slices], box, mask.shape), *mask.shape))
        assert filled["counts"] == theirs.encode(np.asfortranarray(mask, np.uint8))["counts"]
