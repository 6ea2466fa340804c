"""Writes a video that a browser plays: VP8 in WebM.

OpenCV's wheels have no H.264, and their VP8 encoder takes several times as long as the tracking, with no way to hurry
it. A lossy WebP picture is one VP8 key frame and is far quicker to make, so this puts those in a WebM container.
"""

import io
import struct
from pathlib import Path

import cv2
from PIL import Image as Pillow

from contour_tracker.arrays import Image

_LONGEST_SIDE = 1280  # larger frames are scaled down
_QUALITY = 75
_LONGEST_GAP, _FIRST_GAP = 5000.0, 1000 / 30  # milliseconds
_CUE_PERIOD = 1000  # milliseconds between the places that a player can seek to
_UNKNOWN_SIZE = 2**56 - 1

# Element ids, from the Matroska specification (RFC 9559).
_IDS = {
    "EBML": "1a45dfa3",
    "DocType": "4282",
    "DocTypeVersion": "4287",
    "DocTypeReadVersion": "4285",
    "Segment": "18538067",
    "SeekHead": "114d9b74",
    "Seek": "4dbb",
    "SeekID": "53ab",
    "SeekPosition": "53ac",
    "Void": "ec",
    "Info": "1549a966",
    "TimestampScale": "2ad7b1",
    "Duration": "4489",
    "MuxingApp": "4d80",
    "WritingApp": "5741",
    "Tracks": "1654ae6b",
    "TrackEntry": "ae",
    "TrackNumber": "d7",
    "TrackUID": "73c5",
    "TrackType": "83",
    "DefaultDuration": "23e383",
    "CodecID": "86",
    "Video": "e0",
    "PixelWidth": "b0",
    "PixelHeight": "ba",
    "Cluster": "1f43b675",
    "Timestamp": "e7",
    "SimpleBlock": "a3",
    "Cues": "1c53bb6b",
    "CuePoint": "bb",
    "CueTime": "b3",
    "CueTrackPositions": "b7",
    "CueTrack": "f7",
    "CueClusterPosition": "f1",
}
_KEY_FRAME_ON_TRACK_1 = b"\x81\x00\x00\x80"


class VideoWriter:
    """Shows frames at the pace of their stamps, with pauses cut out. The file plays even if it is never closed."""

    def __init__(self, path: Path) -> None:
        self._file = path.open("wb")
        self._size = (0, 0)
        self._count = self._stamp_ns = self._segment_start = 0
        self._time, self._gap = 0.0, _FIRST_GAP
        self._cues: list[tuple[int, int]] = []

    def write(self, image: Image, stamp_ns: int) -> None:
        """Adds a BGR frame."""
        if not self._count:
            scale = min(_LONGEST_SIDE / max(image.shape[:2]), 1)
            self._size = (max(round(image.shape[1] * scale), 1), max(round(image.shape[0] * scale), 1))
            self._file.write(_elements(EBML=_elements(DocType=b"webm", DocTypeVersion=2, DocTypeReadVersion=2)))
            self._file.write(bytes.fromhex(_IDS["Segment"]) + _size(_UNKNOWN_SIZE))
            self._segment_start = self._file.tell()
            self._file.write(self._head(cues_at=None))
        else:
            gap = (stamp_ns - self._stamp_ns) / 1e6
            self._gap = gap if 1 <= gap <= _LONGEST_GAP else self._gap
            self._time += self._gap
        self._count, self._stamp_ns, time = self._count + 1, stamp_ns, round(self._time)
        if not self._cues or time >= self._cues[-1][0] + _CUE_PERIOD:
            self._cues.append((time, self._file.tell() - self._segment_start))
        block = _KEY_FRAME_ON_TRACK_1 + _key_frame(cv2.resize(image, self._size, interpolation=cv2.INTER_AREA))
        self._file.write(_elements(Cluster=_elements(Timestamp=time, SimpleBlock=block)))

    def close(self) -> None:
        """Adds the index, and fills in the sizes and the duration."""
        with self._file as file:
            if not self._count:
                return
            points = (
                _elements(CueTime=time, CueTrackPositions=_elements(CueTrack=1, CueClusterPosition=position))
                for time, position in self._cues
            )
            cues_at = file.tell() - self._segment_start
            end = cues_at + file.write(_elements(Cues=b"".join(_elements(CuePoint=point) for point in points)))
            file.seek(self._segment_start - len(_size(end)))
            file.write(_size(end) + self._head(cues_at))

    def _head(self, cues_at: int | None) -> bytes:
        """What comes before the frames. Its length never changes, and voids stand for what is not yet known."""

        def once_known(**values: bytes | float) -> bytes:
            element = _elements(**values)
            return element if cues_at else _elements(Void=bytes(len(element) - len(_elements(Void=b""))))

        duration, program = self._time + self._gap, b"contour_tracker"
        seek = _elements(Seek=_elements(SeekID=bytes.fromhex(_IDS["Cues"]), SeekPosition=cues_at or 0))
        info = _elements(TimestampScale=10**6, MuxingApp=program, WritingApp=program) + once_known(Duration=duration)
        track = _elements(
            TrackNumber=1,
            TrackUID=1,
            TrackType=1,
            CodecID=b"V_VP8",
            DefaultDuration=round(1e6 * duration / max(self._count, 1)),
            Video=_elements(PixelWidth=self._size[0], PixelHeight=self._size[1]),
        )
        return once_known(SeekHead=seek) + _elements(Info=info, Tracks=_elements(TrackEntry=track))


def _key_frame(image: Image) -> bytes:
    webp = io.BytesIO()
    Pillow.fromarray(cv2.cvtColor(image, cv2.COLOR_BGR2RGB)).save(webp, "WEBP", quality=_QUALITY, method=0)
    (length,) = struct.unpack_from("<I", webp.getvalue(), 16)  # after the RIFF header and the chunk's tag
    return webp.getvalue()[20 : 20 + length]


def _elements(**values: bytes | float) -> bytes:
    """EBML elements by name. Sizes and numbers always take eight bytes."""
    parts = []
    for name, value in values.items():
        body = value if isinstance(value, bytes) else struct.pack(">d" if isinstance(value, float) else ">Q", value)
        parts += [bytes.fromhex(_IDS[name]), _size(len(body)), body]
    return b"".join(parts)


def _size(length: int) -> bytes:
    return struct.pack(">Q", 1 << 56 | length)
