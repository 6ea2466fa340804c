"""Small videos and video topics, in which each frame can be told by its picture."""

from fractions import Fraction
from types import SimpleNamespace

import cv2
import numpy as np
import pytest

av = pytest.importorskip("av")

QUICK = {
    "libx264": {"preset": "ultrafast", "x264-params": "scenecut=0"},
    "libx265": {
        "preset": "ultrafast",
        "x265-params": "log-level=none:scenecut=0:pools=none:frame-threads=1:open-gop=0",
    },
    "libvpx-vp9": {"deadline": "realtime", "lag-in-frames": "0"},
}


def picture(number, size=(128, 64)):
    """A red disc, four pixels further right on each frame, on blue."""
    image = cv2.circle(np.full((64, 128, 3), (160, 90, 40), np.uint8), (12 + 4 * number, 24), 9, (40, 60, 220), -1)
    return cv2.resize(image, size, interpolation=cv2.INTER_AREA)


def number_of(image):
    """Which picture this is. It must be a clean one."""
    errors = [np.abs(image.astype(int) - picture(n, image.shape[1::-1])).mean() for n in range(26)]
    assert min(errors) < 3.5
    return int(np.argmin(errors))


def packets(images, encoder="libx264", layout="yuv420p", **options):
    """FFMPEGPackets at 10 Hz, in the order of decoding, with a key frame every six."""
    context = av.CodecContext.create(encoder, "w")
    (context.height, context.width), context.pix_fmt = images[0].shape[:2], layout
    context.time_base, context.thread_count = Fraction(1, 10), 1
    context.options = {"g": "6", "bf": "0", "crf": "16"} | QUICK.get(encoder, {}) | options
    frames = [av.VideoFrame.from_ndarray(image, "bgr24" if image.ndim == 3 else "gray") for image in images]
    for number, frame in enumerate(frames):
        frame.pts = number
    return [
        SimpleNamespace(encoding=encoder, pts=packet.pts, flags=int(packet.is_keyframe), data=bytes(packet))
        for frame in [*frames, None]
        for packet in context.encode(frame)
    ]


def write_video(path, images, encoder="libx264", layout="yuv420p", rate=10, times=None, prepare=None, **options):
    """`times` are in seconds. `prepare` gets the container and the stream before any frame is written."""
    with av.open(str(path), "w") as container:
        stream = container.add_stream(encoder, rate, QUICK.get(encoder, {}) | {"crf": "16", "g": "6"} | options)
        context = stream.codec_context
        (context.height, context.width), context.pix_fmt, context.thread_count = images[0].shape[:2], layout, 1
        if times:
            context.time_base = Fraction(1, 1000)
        if prepare:
            prepare(container, stream)
        for number, image in enumerate(images):
            source = "bgr24" if image.ndim == 3 else "gray" if image.itemsize == 1 else "gray16le"
            frame = av.VideoFrame.from_ndarray(image, source)
            frame = frame.reformat(format=layout, dst_color_range=context.color_range, threads=1)
            frame.pts = round(1000 * times[number]) if times else number
            container.mux(stream.encode(frame))
        container.mux(stream.encode(None))
    return path
