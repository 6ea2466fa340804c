"""Keeps a process on one core."""

import os


def use_one_thread() -> None:
    """Call it before NumPy is imported, which fixes its thread count. Threads gain nothing on windows this small."""
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    import cv2

    cv2.setNumThreads(1)
