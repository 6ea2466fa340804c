"""How image_transport names its topics: the base topic is remapped first, and then takes the transport's suffix."""

import re

_SUFFIXES = {transport: f"/{transport}" for transport in ("compressed", "compressedDepth", "ffmpeg", "foxglove")}


def base_topic(topic: str) -> str:
    """The topic without a transport's suffix."""
    return next((topic.removesuffix(suffix) for suffix in _SUFFIXES.values() if topic.endswith(suffix)), topic)


def transport_of(topic: str) -> str:
    return topic.removeprefix(base_topic(topic)).lstrip("/") or "raw"


def info_topic(topic: str) -> str:
    """The CameraInfo topic beside an image topic."""
    folder, slash, _ = base_topic(topic).rpartition("/")
    return f"{folder}{slash}camera_info"


def is_rectified(topic: str) -> bool:
    return bool(re.search(r"(?<![a-z])rect", topic.lower()))


def transport_topic(topic: str, transport: str) -> str:
    """Where a transport carries a topic. A topic that was remapped with its suffix keeps that, even for `raw`."""
    return topic if topic != base_topic(topic) else topic + _SUFFIXES.get(transport, "")
