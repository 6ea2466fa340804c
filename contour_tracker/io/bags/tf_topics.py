"""Finds the TF topics that belong to a camera, in a bag that may hold several robots."""

import itertools
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

from contour_tracker.errors import InputError, unknown
from contour_tracker.geometry.transforms import frame_name
from contour_tracker.io.bags.messages import TRANSFORMS, deserialise
from contour_tracker.io.bags.reader import Bag

_STATIC = "_static"
_SURVEYED = 2000  # messages of a topic, which show the frames that it has


class TfTopics(NamedTuple):
    """`left_out` are those that give the same frames as another topic."""

    moving: list[str]
    static: list[str]
    left_out: list[str]


def named_tf_topics(bag: Bag, wanted: str) -> TfTopics:
    """The wanted topic with its static twin, or with /tf_static if it has none. Either twin may be named."""
    topics = {topic.strip("/"): topic for topic in sorted(bag.topics_of(TRANSFORMS))}
    if not topics:
        raise InputError(f"the bag {bag.path} has no TF: leave out --tf-topic")
    name = wanted.strip("/").removesuffix(_STATIC)
    if name not in topics and name + _STATIC not in topics:
        raise unknown("TF topic", wanted, topics.values())
    moving, static = topics.get(name), topics.get(name + _STATIC) or topics.get("tf_static")
    return TfTopics([moving] if moving else [], [static] if static else [], [])


def find_tf_topics(bag: Bag, image_topic: str) -> TfTopics:
    """All that are named tf or tf_static, as long as they give different frames.

    Where two give the same frame, the one in the camera's nearest namespace counts. Any other namespace that shares a
    frame with another is taken for a different robot, and is left out whole.
    """
    topics = [t for t in sorted(bag.topics_of(TRANSFORMS)) if t.endswith("tf_static") or t.rpartition("/")[2] == "tf"]
    left_out: set[str] = set()
    if len({_namespace(topic) for topic in topics}) > 1:
        children = {topic: _children(bag, topic) for topic in topics}
        camera = f"/{image_topic.lstrip('/')}"
        for topic, other in itertools.permutations(topics, 2):
            space, other_space = _namespace(topic), _namespace(other)
            if space == other_space or not children[topic] & children[other]:
                continue
            if not camera.startswith(space):
                left_out.update(sibling for sibling in topics if _namespace(sibling) == space)
            elif camera.startswith(other_space) and len(other_space) > len(space):
                left_out.add(topic)
    kept = [topic for topic in topics if topic not in left_out]
    static = [topic for topic in kept if topic.endswith(_STATIC)]
    return TfTopics([topic for topic in kept if topic not in static], static, sorted(left_out))


def recorded_links(bag: Bag, topic: str) -> Iterator[tuple[int, list[Any]]]:
    """Each message's time of recording, and its geometry_msgs/TransformStamped."""
    for record in bag.records(topic, (TRANSFORMS,)):
        with suppress(InputError):
            yield record.time_ns, deserialise(record).transforms


def _namespace(topic: str) -> str:
    """With a slash at each end."""
    return f"/{topic.lstrip('/')}".rpartition("/")[0] + "/"


def _children(bag: Bag, topic: str) -> set[str]:
    messages = itertools.islice(recorded_links(bag, topic), _SURVEYED)
    return {frame_name(link.child_frame_id) for _, links in messages for link in links}
