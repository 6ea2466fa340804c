import io
import zlib

import cv2
import numpy as np
from hypothesis import example, given
from hypothesis import strategies as st
from PIL import Image as Pillow

from contour_tracker.io.label_png import encode_labels


@given(st.integers(1, 100), st.integers(1, 2000), st.lists(st.tuples(*[st.integers(0, 255)] * 3), max_size=3))
@example(32, 8, [])
@example(2160, 3840, [(200, 0, 255)])
def test_any_labels_are_read_back_by_opencv_and_by_pillow(height, width, objects):
    labels = np.zeros((height, width), np.uint8)
    for y, x, label in objects:
        labels[y % height : y % height + 9, x % width : x % width + 300] = label
    data = encode_labels(labels)
    assert np.array_equal(cv2.imdecode(np.frombuffer(data, np.uint8), cv2.IMREAD_UNCHANGED), labels)
    assert np.array_equal(Pillow.open(io.BytesIO(data)), labels)
    assert len(zlib.decompress(data.partition(b"IDAT")[2])) == height * (width + 1)  # the readers forgive a checksum
