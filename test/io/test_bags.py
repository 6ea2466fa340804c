import re
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from rosbags import rosbag1, rosbag2
from rosbags.rosbag2 import CompressionFormat, CompressionMode, StoragePlugin
from rosbags.typesys import Stores, get_typestore

from contour_tracker import InputError
from contour_tracker.io.bags.reader import Bag
from contour_tracker.io.bags.writer import DEFINITIONS, BagWriter
from contour_tracker.io.files import bag_files
from contour_tracker.io.recordings import open_recording

IMAGE = "sensor_msgs/msg/Image"
FRAMES = np.random.default_rng(0).integers(0, 64, (12, 360, 480), np.uint8)
STAMPS = [1_700_000_000_000_000_001 + i * 50_000_000 for i in range(len(FRAMES))]
KINDS = ["mcap", "mcap storage", "mcap file", "mcap message", "sqlite3", "sqlite3 file", "sqlite3 message"]
KINDS += ["ros1", "ros1 lz4", "ros1 bz2"]


def write_bag(folder, kind, numbers=range(12), topics=("/camera/image",)):
    storage, _, compression = kind.upper().partition(" ")
    if storage == "ROS1":
        store, path = get_typestore(Stores.ROS1_NOETIC), folder / "run.bag"
        writer, serialise, extra = rosbag1.Writer(path), store.serialize_ros1, {"seq": 0}
        if compression:
            writer.set_compression(writer.CompressionFormat[compression])
    else:
        store, path = get_typestore(Stores.ROS2_JAZZY), folder / "run"
        writer = rosbag2.Writer(path, version=8, storage_plugin=StoragePlugin[storage])
        serialise, extra = store.serialize_cdr, {}
        if compression:
            writer.set_compression(CompressionMode[compression], CompressionFormat.ZSTD)
    with writer:
        connections = [writer.add_connection(topic, IMAGE, typestore=store) for topic in topics]
        for i in numbers:
            stamp = store.types["builtin_interfaces/msg/Time"](*divmod(STAMPS[i], 10**9))
            header = store.types["std_msgs/msg/Header"](stamp=stamp, frame_id="eye", **extra)
            message = store.types[IMAGE](header, 360, 480, "mono8", 0, 480, FRAMES[i].ravel())
            for connection in connections:
                writer.write(connection, STAMPS[i] + 999, serialise(message, IMAGE))
    return path


def read_and_compare(path):
    """How many frames the bag gives. They must be the first ones, exactly."""
    shots = list(open_recording(path).shots())
    assert [(shot.stamp_ns, shot.frame_id) for shot in shots] == [(stamp, "eye") for stamp in STAMPS[: len(shots)]]
    assert np.array_equal([shot.image for shot in shots], FRAMES[: len(shots)])
    return len(shots)


@pytest.mark.parametrize("kind", KINDS)
def test_a_bag_is_read_as_a_folder_and_as_a_single_file(tmp_path, kind, caplog):
    path = write_bag(tmp_path, kind)
    assert read_and_compare(path) == read_and_compare(bag_files(path)[0]) == 12
    assert not caplog.text


@pytest.mark.parametrize("kind", KINDS)
def test_a_truncated_bag_gives_its_whole_frames_and_a_warning(tmp_path, kind, caplog):
    path = write_bag(tmp_path, kind)
    (file,) = bag_files(path)
    file.write_bytes(file.read_bytes()[: file.stat().st_size * 7 // 10])
    assert 6 <= read_and_compare(path) <= 8
    assert "truncated" in caplog.text


@pytest.mark.parametrize("kind", ["mcap", "sqlite3"])
def test_a_split_bag_is_read_in_order_with_no_metadata_and_under_any_name(tmp_path, kind):
    (split := tmp_path / "day #2 at 100%").mkdir()
    for part, numbers in ((1, range(4)), (2, range(4, 8)), (10, range(8, 12))):
        (file,) = bag_files(write_bag(tmp_path / str(part), kind, numbers))
        file.rename(split / f"run_{part}{file.suffix}")
    assert read_and_compare(split) == 12


def test_several_topics_are_listed_and_one_can_be_chosen(tmp_path):
    path = write_bag(tmp_path, "mcap", range(2), ("/left", "/right"))
    for topic in (None, "/middle"):
        with pytest.raises(InputError, match="/left, /right"):
            open_recording(path, topic)
    assert open_recording(path, "right").topic == "/right"


@pytest.mark.parametrize("name", ["junk.mcap", "junk.db3", "junk.bag", "junk.mcap.zstd"])
@pytest.mark.parametrize("content", [b"", b"not a bag" * 50])
def test_a_file_that_is_no_bag_is_refused(tmp_path, name, content):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match="damaged"):
        open_recording(tmp_path / name)


def test_reading_streams(tmp_path):
    writer = BagWriter(tmp_path / "long")
    for i in range(240):
        writer.write_image("/image", FRAMES[i % 12], i + 1, "eye")
    writer.close()
    shots = open_recording(tmp_path / "long").shots()
    next(shots)
    tracemalloc.start()
    count, (_, peak) = sum(1 for _ in shots), tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert count == 239
    assert peak < 240 * FRAMES[0].nbytes / 4


def test_every_real_bag_opens_and_its_encodings_agree(real_bags):
    pictures = {}
    for path in sorted(real_bags.glob("*.bag")):
        for topic in Bag(path).topics:
            shots = list(open_recording(path, topic).shots(as_8_bit=False))
            assert shots[0].image.std() > 0
            pictures[topic] = shots[0].image
    assert len(pictures) == 10
    for topic, picture in pictures.items():
        if (original := pictures.get(re.sub("/compressed(Depth)?$", "", topic))) is not None:
            assert np.abs(picture.astype(int) - original).mean() < (6 if original.dtype == np.uint8 else 1e-9), topic


@pytest.mark.parametrize("path", sorted((Path(__file__).parents[2] / "msg").glob("*.msg")), ids=lambda path: path.stem)
def test_the_definitions_in_written_bags_are_those_of_the_package(path):
    lines = (line.partition("#")[0].strip() for line in path.read_text().splitlines())
    assert DEFINITIONS[path.stem].split("; ") == [line for line in lines if line]
