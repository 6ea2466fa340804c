"""Decodes topics that carry video, such as H.264 and H.265, in which a message needs those before it.

These are ffmpeg_image_transport's FFMPEGPacket, Foxglove's CompressedVideo, and a CompressedImage whose format names
a video codec. A message is anything with their fields, from rclpy or from a bag.
"""

import re
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from contour_tracker.arrays import Array
from contour_tracker.errors import InputError
from contour_tracker.io.pyav import INSTALL_PYAV, PixelReader, has_pyav, restrain
from contour_tracker.io.raw import demosaic

FFMPEG_PACKET = "ffmpeg_image_transport_msgs/msg/FFMPEGPacket"
COMPRESSED_VIDEO = "foxglove_msgs/msg/CompressedVideo"

# FFmpeg's decoders, by what publishers write: the codec's name, or an encoder's such as libx264 or hevc_nvenc.
_DECODERS = {"h264": r"[hx]\.?264|\bavc", "hevc": r"[hx]\.?265|hevc", "libdav1d": "av1", "vp9": "vp9", "vp8": "vp8|vpx"}
_MOST_PENDING = 64  # packets whose frames may yet come


class Picture(NamedTuple):
    """A decoded frame.

    Attributes:
        tag: What was passed with the message that carried it.
        pixels: Call it for the grey or BGR image. A frame that is skipped saves that conversion.
    """

    tag: Any
    pixels: Callable[[], Array]


def is_packet(message: Any) -> bool:
    """Whether an image message of any of our types needs a `PacketDecoder`."""
    return (
        hasattr(message, "pts") or hasattr(message, "timestamp") or bool(_decoder_name(getattr(message, "format", "")))
    )


def header_of(message: Any) -> tuple[Any, str]:
    """The builtin_interfaces/Time and the frame id of a message. CompressedVideo has them outside any header."""
    if hasattr(message, "timestamp"):
        return message.timestamp, message.frame_id
    return message.header.stamp, message.header.frame_id


class PacketDecoder:
    """Decodes one topic. Give it every message in order, also those whose frames will be skipped.

    It gives no frame before the first key frame. After a damaged or missing packet it waits for the next one, so
    that no tracker sees the smear. It follows changes of size and of codec.

    Attributes:
        waiting: Whether it is waiting for a key frame.
    """

    def __init__(self) -> None:
        self.waiting = True
        self._name, self._bayer = "", ""
        self._context: Any = None
        self._tags: dict[int, Any] = {}
        self._count = 0
        self._counters: list[int] = []

    def decode(self, message: Any, tag: Any = None) -> list[Picture]:
        """The frames that a message completes, in the order of time: mostly its own, but B-frames come late.

        Args:
            message: The next on the topic.
            tag: Anything, such as the header and the time of arrival. It comes back with this message's frame.

        Raises:
            InputError: PyAV is missing, the codec is not known, or the packet is damaged. Carry on with the next.
        """
        self._choose(message.encoding if hasattr(message, "encoding") else message.format)
        import av

        if hasattr(message, "pts") and self._follows_a_gap(message.pts):
            self.interrupt()
        if not len(message.data):  # it would tell FFmpeg that the stream has ended
            return []
        packet = av.Packet(len(message.data))  # with the padding that decoders read into
        packet.update(bytes(message.data))
        packet.pts = self._count = self._count + 1
        self._tags[self._count] = tag
        self._tags.pop(self._count - _MOST_PENDING, None)
        try:
            return self._pictures(self._context.decode(packet))
        except av.FFmpegError:
            if self.waiting or not self._has_picture(bytes(packet)):
                return []
            self.interrupt()
            raise InputError(f"a {self._name} packet is damaged: waiting for the next key frame") from None

    def interrupt(self) -> None:
        """Says that messages were lost. It notices that itself only where an FFMPEGPacket's `pts` counts the frames."""
        self.waiting = True

    def finish(self) -> list[Picture]:
        """The frames that are still held back, at the end of a recording."""
        if self._context is None:
            return []
        import av

        try:
            return self._pictures(self._context.decode(None))
        except av.FFmpegError:
            return []
        finally:
            self._context, self._name = None, ""

    def _choose(self, description: str) -> None:
        """Newer FFMPEGPackets say `codec;FFmpeg's pixel format;the encoding that was compressed;the camera's`."""
        codec, _, compressed, *_ = *description.lower().split(";"), "", ""
        if not (name := _decoder_name(codec)):
            raise InputError(f"the video codec {codec!r} is not supported: publish H.264, H.265, VP8, VP9 or AV1")
        if not has_pyav():
            raise InputError(f"{codec} video needs the av module (PyAV): {INSTALL_PYAV}")
        self._bayer = compressed if compressed.startswith("bayer_") else ""
        if name != self._name:
            import av

            try:
                self._context = av.CodecContext.create(name, "r")
            except ValueError:
                raise InputError(f"this build of PyAV cannot decode {codec}: {INSTALL_PYAV}") from None
            restrain(self._context)
            self._name, self._read, self.waiting, self._shown = name, PixelReader(), True, False

    def _follows_a_gap(self, counter: int) -> bool:
        before, self._counters = self._counters, [*self._counters[-2:], counter]
        counts_frames = np.diff(before).tolist() == [1, 1] and not self._context.has_b_frames
        return counts_frames and counter > before[-1] + 1

    def _has_picture(self, data: bytes) -> bool:
        """Some cameras send H.264's parameter sets in a message of their own, which FFmpeg takes but complains of."""
        units = {unit[0] & 31 for unit in data.split(b"\0\0\1")[1:] if unit}
        return not (self._name == "h264" and units and units <= {6, 7, 8, 9})

    def _pictures(self, frames: list[Any]) -> list[Picture]:
        pictures = []
        for frame in frames:
            # H.264 may refresh gradually, with no key frame. Its decoder starts only once the picture is whole.
            is_start = frame.key_frame or (self._name == "h264" and not self._shown)
            self.waiting = frame.is_corrupt or (self.waiting and not is_start)
            self._shown = True
            if not self.waiting and frame.pts in self._tags:
                read = partial(_read_mosaic, encoding=self._bayer) if self._bayer else self._read
                pictures.append(Picture(self._tags[frame.pts], partial(read, frame)))
        return pictures


def _decoder_name(description: str) -> str:
    return next((name for name, pattern in _DECODERS.items() if re.search(pattern, description.lower())), "")


def _read_mosaic(frame: Any, encoding: str) -> Array:
    """A Bayer image travels unchanged in the plane of brightness."""
    plane = frame.planes[0]
    rows = np.frombuffer(plane, np.uint8 if frame.format.components[0].bits <= 8 else np.uint16)
    return demosaic(rows.reshape(frame.height, -1)[:, : frame.width], encoding)
