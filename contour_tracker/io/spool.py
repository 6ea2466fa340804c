"""A stack on the disk, for going through a recording backwards in constant memory."""

import io
import pickle
import struct
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Generic, TypeVar

import numpy as np
from PIL import Image as Pillow

from contour_tracker.arrays import Image

T = TypeVar("T")

_LENGTH = struct.Struct("<Q")
_JPEG_QUALITY, _LONGEST_JPEG_SIDE = 95, 65_500


class Spool(Generic[T]):
    """Its file has no name, so it goes with the process, however that ends. It shrinks as it is read."""

    def __init__(self, near: Path) -> None:
        """The file is on the disk of the folder `near`, which need not exist yet. The system's may be in memory."""
        folder = next(path for path in (near, *near.absolute().parents) if path.is_dir())
        self._file = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115
        self.count = self.bytes = 0

    def push(self, item: T) -> None:
        self._file.seek(self.bytes)
        pickle.dump(item, self._file, pickle.HIGHEST_PROTOCOL)
        self._file.write(_LENGTH.pack(self._file.tell() - self.bytes))
        self.count, self.bytes = self.count + 1, self._file.tell()

    def drain(self) -> Iterator[T]:
        """Takes the items off, the last first."""
        while self.count:
            end = self._file.seek(self.bytes - _LENGTH.size)
            self.count, self.bytes = self.count - 1, end - _LENGTH.unpack(self._file.read(_LENGTH.size))[0]
            self._file.seek(self.bytes)
            item = pickle.load(self._file)
            self._file.truncate(self.bytes)
            yield item

    def close(self) -> None:
        self._file.close()


def shrunk(image: Image) -> Image:
    """A JPEG of the image with all of its colour detail, as a flat array of bytes."""
    if max(image.shape) > _LONGEST_JPEG_SIDE:
        return image
    Pillow.fromarray(image).save(file := io.BytesIO(), "JPEG", quality=_JPEG_QUALITY, subsampling=0)
    return np.frombuffer(file.getvalue(), np.uint8)


def restored(image: Image) -> Image:
    """The pixels of an image, whether or not it was shrunk."""
    return np.array(Pillow.open(io.BytesIO(image.tobytes()))) if image.ndim == 1 else image
