"""The topics and messages of a bag: a ROS 2 folder, a folder of ROS 1 parts, or one file of either."""

import itertools
import logging
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from rosbags import rosbag1, rosbag2

from contour_tracker.errors import InputError
from contour_tracker.io.bags.messages import ENCODINGS, IMAGE_TYPES, deserialise
from contour_tracker.io.bags.salvage import LARGEST_RECORD, Damage, Record, ros2_name, salvage
from contour_tracker.io.bags.unpacking import Unpacked
from contour_tracker.io.content import sniff
from contour_tracker.io.files import bag_files, missing_parts

_TRANSPORTS = ("", "/compressedDepth", "/compressed", "/ffmpeg", "/foxglove")
_MOST_LISTED = 20
_TRIED = 5  # messages of a topic, in case the first are damaged

logger = logging.getLogger(__name__)


class Channel(NamedTuple):
    topic: str
    message_type: str
    encoding: str


@dataclass
class _Part:
    """One file. Two that compare equal are copies."""

    file: Path = field(compare=False)
    counts: Counter[Channel] = field(default_factory=Counter)
    span: tuple[int, int] = (0, 0)
    is_indexed: bool = field(default=False, compare=False)
    damage: str = field(default="", compare=False)


class Bag:
    """Reads each of a bag's files on its own, so that a damaged part or a missing metadata.yaml costs no other.

    Attributes:
        topics: The number of messages on each image topic. A transport that could not encode its images and so sent
            empty messages is left out, if another transport has the same images.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self._latest: dict[Path, Unpacked] = {}
        self._parts: list[_Part] = []
        for part in map(self._survey, bag_files(path)):
            if part.span[0] < part.span[1] and part in self._parts:
                logger.warning("%s is left out, as a copy of %s", part.file, self._parts[self._parts.index(part)].file)
            else:
                self._parts.append(part)
        self._counts: Counter[Channel] = Counter()
        for part in self._parts:
            self._counts.update(part.counts)
        self.topics = self.topics_of(*IMAGE_TYPES)
        for topic in sorted(self.topics, reverse=True):
            if sum(base_topic(other) == base_topic(topic) for other in self.topics) > 1 and self._is_empty(topic):
                del self.topics[topic]
        damaged = [part for part in self._parts if part.damage]
        if missing := missing_parts(path):
            text = "%s lacks %s, which its metadata.yaml lists: going on without, so later frames get lower numbers"
            logger.warning(text, path, ", ".join(missing))
        if not self.topics:
            raise InputError(self._why_no_images(damaged[0].damage if damaged else ""))
        for part in damaged:
            logger.warning("%s is %s: reading the messages that are whole", part.file, part.damage)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_latest": {}}  # another process unpacks for itself

    def topics_of(self, *message_types: str) -> Counter[str]:
        """The number of messages on each topic that has any of these types."""
        topics: Counter[str] = Counter()
        for (topic, message_type, encoding), count in self._counts.items():
            if message_type in message_types and encoding in ENCODINGS and count:
                topics[topic] += count
        return topics

    def choose_topic(self, wanted: str | None, besides: str | None = None) -> str:
        """The wanted topic, with or without its leading slash or its transport's suffix; or else the only one.

        The transports of one topic count as one, and the first in `_TRANSPORTS` is taken, as it loses least.
        """
        names = sorted(name for name in self.topics if name != besides)
        if not wanted and len(bases := set(map(base_topic, names))) == 1:
            (wanted,) = bases
        if wanted:
            for suffix in _TRANSPORTS:
                if matches := [name for name in names if name.strip("/") == wanted.strip("/") + suffix]:
                    return matches[0]
        problem = f"{len(names)} image topics"
        if wanted:
            others = [self._described(c) for c in self._counts if c.topic.strip("/") == wanted.strip("/")]
            problem = f"no image topic {wanted!r}" + (f", only {others[0]}" if others else "")
        raise InputError(f"the bag {self.path} has {problem}: choose the topic from {', '.join(names) or 'none'}")

    def records(self, topic: str, message_types: tuple[str, ...] = IMAGE_TYPES) -> Iterator[Record]:
        for part in self._parts:
            channels = {c for c in +part.counts if c.topic == topic and c.message_type in message_types}
            if not (channels := {channel for channel in channels if channel.encoding in ENCODINGS}):
                continue
            unpacked = self._unpack(part.file)
            if not part.is_indexed:
                with suppress(Damage):
                    yield from (record for record in salvage(unpacked.path) if record[:3] in channels)
                continue
            try:
                with _reader(unpacked.path) as reader:
                    wanted = {c.id: _channel(c) for c in reader.connections if _channel(c) in channels}
                    for connection, time_ns, data in reader.messages([c for c in reader.connections if c.id in wanted]):
                        yield Record(*wanted[connection.id], time_ns, data)
            except Exception as error:  # rosbags lets its decompressors' and database's own errors through
                logger.warning("%s is damaged, and the rest of it is left out: %s", part.file, error)

    def _is_empty(self, topic: str) -> bool:
        for record in itertools.islice(self.records(topic), _TRIED):
            with suppress(InputError):
                if len(deserialise(record).data):
                    return False
        return True

    def _unpack(self, file: Path) -> Unpacked:
        """The latest is kept, as a file is read once for its topics, and again for each that is used."""
        if file not in self._latest:
            self._latest.clear()
            self._latest[file] = Unpacked(file)
        return self._latest[file]

    def _survey(self, file: Path) -> _Part:
        if objection := sniff(file).objection:
            raise InputError(f"cannot read {file} as a bag: {objection}")
        unpacked, part = self._unpack(file), _Part(file)
        with suppress(Exception), _reader(unpacked.path) as reader:
            if unpacked.path.suffix != ".mcap" or _has_usable_index(reader):
                counts: Counter[Channel] = Counter()
                for connection in reader.connections:
                    counts[_channel(connection)] += connection.msgcount
                return _Part(file, counts, (reader.start_time, reader.end_time - 1), is_indexed=True)
        try:
            for record in salvage(unpacked.path):
                part.span = (part.span[0] if part.counts else record.time_ns, record.time_ns)
                part.counts[Channel(*record[:3])] += 1
        except Damage as damage:
            part.damage = f"damaged, or {damage}" if damage.args else "truncated or damaged"
        return part

    def _why_no_images(self, damage: str) -> str:
        listed = [self._described(channel) for channel in sorted(self._counts, key=_likeliest_first)]
        more = f" and {len(listed) - _MOST_LISTED} more" if len(listed) > _MOST_LISTED else ""
        found = f"; it has {', '.join(listed[:_MOST_LISTED])}{more}" if listed else ""
        if damage:
            return f"the bag {self.path} is {damage}, and no image in it can be read{found}: copy or record it again"
        kinds = ", ".join(name.rpartition("/")[2] for name in IMAGE_TYPES)
        return f"the bag {self.path} has no images that can be read{found}: record a topic of {kinds}"

    def _described(self, channel: Channel) -> str:
        notes = [channel.message_type or "no type"]
        notes += [f"in {channel.encoding}"] * (channel.encoding not in ENCODINGS)
        notes += ["no messages"] * (not self._counts[channel])
        return f"{channel.topic} ({', '.join(notes)})"


def base_topic(topic: str) -> str:
    """The topic without a transport's suffix."""
    return next((topic.removesuffix(suffix) for suffix in _TRANSPORTS[1:] if topic.endswith(suffix)), topic)


def _reader(path: Path) -> Any:
    return rosbag1.Reader(path) if path.suffix == ".bag" else rosbag2.Reader(path)


def _channel(connection: Any) -> Channel:
    encoding = getattr(connection.ext, "serialization_format", "ros1")
    return Channel(connection.topic, ros2_name(connection.msgtype), encoding or "cdr")


def _has_usable_index(reader: Any) -> bool:
    """`rosbags` passes over the chunks of an MCAP file whose messages are not indexed, and unpacks each one whole."""
    chunks = reader.storage.chunks
    is_counted = any(connection.msgcount for connection in reader.connections)
    is_listed = any(chunk.channel_count for chunk in chunks)
    return not reader.message_count or (
        is_counted and is_listed and all(c.uncompressed_size <= LARGEST_RECORD for c in chunks)
    )


def _likeliest_first(channel: Channel) -> tuple[bool, Channel]:
    return not any(word in f"{channel}".lower() for word in ("image", "video", "cam")), channel
