"""Sets up the C allocator for a process that handles one large image after another."""

import ctypes
import sys

_MALLOC_OPTIONS = {-1: 64 << 20, -3: 32 << 20}  # glibc's M_TRIM_THRESHOLD and M_MMAP_THRESHOLD, in bytes


def keep_freed_memory() -> None:
    """Has the allocator keep a freed image's memory for the next: fresh pages cost milliseconds a 1080p frame."""
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        for option, size in _MALLOC_OPTIONS.items():
            mallopt(option, size)
