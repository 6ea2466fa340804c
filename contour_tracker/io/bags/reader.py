"""The image topics of a bag: a ROS 2 folder, a single .mcap or .db3 file (also as .zstd), or a ROS 1 .bag."""

import logging
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_typestore

from contour_tracker.arrays import Array
from contour_tracker.errors import InputError
from contour_tracker.io.bags.salvage import Record, salvage, unzip, unzip_message
from contour_tracker.io.compressed import decode_compressed
from contour_tracker.io.files import bag_files
from contour_tracker.io.raw import decode_raw

_DECODERS = {"sensor_msgs/msg/Image": decode_raw, "sensor_msgs/msg/CompressedImage": decode_compressed}

logger = logging.getLogger(__name__)


class Bag:
    """Reads each of a bag's files on its own, so that a damaged part or a missing metadata.yaml costs no other.

    Attributes:
        topics: The number of messages on each image topic.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.topics: Counter[str] = Counter()
        self._damaged: set[Path] = set()
        self._files = bag_files(path)
        self._is_ros1 = self._files[0].suffix.lower() in (".bag", ".active")
        for file in self._files:
            self.topics += self._survey(file)
        if not self.topics:
            if self._damaged:
                raise InputError(f"the bag {path} is damaged and no image in it can be read: copy or record it again")
            raise InputError(f"the bag {path} has no images: record a sensor_msgs Image or CompressedImage topic")
        for file in sorted(self._damaged):
            logger.warning("%s is truncated or damaged: reading the messages that are whole", file)

    def choose_topic(self, wanted: str | None, besides: str | None = None) -> str:
        """The wanted topic, with or without its leading slash or its /compressed; or else the only one."""
        names = sorted(name for name in self.topics if name != besides)
        if wanted:
            for suffix in ("", "/compressed"):
                if matches := [name for name in names if name.strip("/") == wanted.strip("/") + suffix]:
                    return matches[0]
        elif len(names) == 1:
            return names[0]
        problem = f"no image topic {wanted!r}" if wanted else f"{len(names)} image topics"
        raise InputError(f"the bag {self.path} has {problem}: choose the topic from {', '.join(names) or 'none'}")

    def records(self, topic: str) -> Iterator[Record]:
        for file in self._files:
            with _unzipped(file) as path:
                if file in self._damaged:
                    yield from (record for record in salvage(path) if record.topic == topic)
                    continue
                try:
                    with self._reader(path) as reader:
                        if connections := [c for c in reader.connections if c.topic == topic]:
                            for connection, time_ns, data in reader.messages(connections):
                                yield Record(topic, connection.msgtype, time_ns, data)
                except Exception as error:  # rosbags lets its decompressors' and database's own errors through
                    logger.warning("%s is damaged, and the rest of it is left out: %s", file, error)

    def decode(self, record: Record) -> tuple[Any, Array]:
        """An image message's header and pixels."""
        try:
            if self._is_ros1:
                message = _types(Stores.ROS1_NOETIC).deserialize_ros1(record.data, record.message_type)
            else:
                message = _types(Stores.ROS2_HUMBLE).deserialize_cdr(unzip_message(record.data), record.message_type)
        except Exception as error:
            raise InputError(f"the message is damaged ({error}): copy or record the bag again") from None
        return message.header, _DECODERS[record.message_type](message)

    def _survey(self, file: Path) -> Counter[str]:
        with _unzipped(file) as path:
            try:
                with self._reader(path) as reader:
                    images = [c for c in reader.connections if c.msgtype in _DECODERS]
                    return sum((Counter({c.topic: c.msgcount}) for c in images), Counter())
            except PermissionError:
                raise
            except Exception:
                self._damaged.add(file)
                return Counter(record.topic for record in salvage(path) if record.message_type in _DECODERS)

    def _reader(self, path: Path) -> Any:
        return rosbag1.Reader(path) if self._is_ros1 else rosbag2.Reader(path)


@cache
def _types(store: Any) -> Any:
    """The image messages are the same in every distribution, so bags that carry no definitions open too."""
    return get_typestore(store)


@contextmanager
def _unzipped(file: Path) -> Iterator[Path]:
    """The file as `rosbags` needs it: not compressed as a whole, and under a name that it can take."""
    plain_name = file.suffix in (".bag", ".active", ".mcap", ".db3") and not set(str(file)) & set(
        "#?%"
    )  # SQLite reads a URI
    if plain_name:
        yield file
        return
    with TemporaryDirectory() as folder:
        if file.suffix.lower() == ".zstd":
            unzip(file, path := Path(folder, "part" + Path(file.stem).suffix.lower()))
        else:
            (path := Path(folder, "part" + file.suffix.lower())).symlink_to(file.resolve())
        yield path
