"""How image_transport names its topics: the base topic is remapped first, and then takes the transport's suffix."""

_SUFFIXES = {"compressed": "/compressed", "compressedDepth": "/compressedDepth"}


def base_topic(topic: str) -> str:
    """The topic without a transport's suffix."""
    return next((topic.removesuffix(suffix) for suffix in _SUFFIXES.values() if topic.endswith(suffix)), topic)


def is_compressed(topic: str) -> bool:
    return topic != base_topic(topic)


def transport_topic(topic: str, transport: str) -> str:
    """Where a transport carries a topic. A topic that was remapped with its suffix keeps that, even for `raw`."""
    return topic if is_compressed(topic) else topic + _SUFFIXES.get(transport, "")
