"""ONNX Runtime, which nothing else imports."""

import os
from typing import NamedTuple

import cv2
import numpy as np

from contour_tracker.arrays import Array, Image

# From BGR bytes to the RGB that both networks were trained on: ImageNet's means and deviations.
_MEAN, _DEVIATION = np.array([[0.485, 0.456, 0.406], [0.229, 0.224, 0.225]])
_NORMALISE = np.column_stack([np.diag(1 / 255 / _DEVIATION)[:, ::-1], -_MEAN / _DEVIATION])


class Parts(NamedTuple):
    """All that a network needs of its checkpoint: serialised graphs, and the few weights that are used outside them."""

    graphs: dict[str, bytes]
    tables: dict[str, Array]


class Session:
    """One graph, ready to run. A call releases Python's lock, and shares its work among so many `threads`."""

    def __init__(self, graph: bytes, threads: int = 1) -> None:
        os.environ["ORT_DISABLE_TELEMETRY"] = "1"  # it is read on import
        import onnxruntime

        onnxruntime.disable_telemetry_events()
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads, options.inter_op_num_threads = threads, 1
        options.add_session_config_entry("session.intra_op.allow_spinning", "0")  # other work needs the cores too
        options.enable_mem_pattern = False  # it would keep a plan for every size of input
        options.log_severity_level = 4  # its errors are raised as well
        self._session = onnxruntime.InferenceSession(graph, options, ["CPUExecutionProvider"])

    def __call__(self, **inputs: Array) -> list[Array]:
        return self._session.run(None, inputs)


def normalised(bgr: Image) -> Array:
    """H x W x 3 floats, as the networks take them."""
    return cv2.transform(bgr.astype(np.float32), _NORMALISE)
