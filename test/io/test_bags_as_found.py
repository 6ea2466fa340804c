"""Bags as recorders, converters and accidents leave them."""

import bz2
import gzip
import lzma
import pickle
import shutil
import sqlite3
import struct
import tracemalloc
from contextlib import closing, suppress

import cv2
import lz4.frame
import numpy as np
import pytest
from bags import IMAGE, START, TENTH, header, image, serialised, write_bag
from footage import number_of, packets, picture
from hypothesis import given
from hypothesis import strategies as st
from rosbags.rosbag2.reader import zstd

from contour_tracker import InputError
from contour_tracker.io.bags.depth import find_depth, find_pictures
from contour_tracker.io.bags.reader import Bag
from contour_tracker.io.files import bag_files
from contour_tracker.io.packets import COMPRESSED_VIDEO, FFMPEG_PACKET
from contour_tracker.io.recordings import open_recording

PICTURES = [picture(n) for n in range(12)]
ALL = (list(range(12)), [START + n * TENTH for n in range(12)])


def images(stamps=ALL[1], numbers=range(12)):
    return [("/image", IMAGE, START + n * TENTH + 999, image(PICTURES[n], stamps[n])) for n in numbers]


def played(path, topic=None):
    shots = list(pickle.loads(pickle.dumps(open_recording(path, topic))).shots())
    return [number_of(shot.image) for shot in shots], [shot.stamp_ns for shot in shots]


def contents(folder):
    return {path.name: (path.read_bytes(), path.stat().st_mtime_ns) for path in folder.iterdir()}


def sized(text):
    return struct.pack("<I", len(text)) + text.encode()


def record(kind, *parts):
    return struct.pack("<BQ", kind, sum(map(len, parts))) + b"".join(parts)


def chunk(content, size):
    return record(6, struct.pack("<QQQI", 0, 0, size, 0), sized("zstd"), struct.pack("<Q", len(content)), content)


def mcap(messages, profile="ros1", name="sensor_msgs/Image", encoding="ros1", chunked=False):
    """An MCAP file with no index, by its specification."""
    body = record(3, b"\1\0", sized(name), sized("ros1msg" if encoding == "ros1" else "ros2msg"), sized(""))
    body += record(4, b"\1\0\1\0", sized("/image"), sized(encoding), bytes(4))
    body += b"".join(record(5, struct.pack("<HIQQ", 1, 0, time, time), data) for time, data in messages)
    body = chunk(zstd.compress(body), len(body)) if chunked else body
    magic = b"\x89MCAP0\r\n"
    return magic + record(1, sized(profile), sized("")) + body + record(15, bytes(4)) + record(2, bytes(20)) + magic


@pytest.mark.parametrize("merged", [0, 5])
def test_frames_in_sqlites_log_are_read_and_the_bag_is_left_untouched(tmp_path, caplog, merged):
    (live,) = bag_files(write_bag(tmp_path / "live", images(numbers=range(1)), "sqlite3"))
    with closing(sqlite3.connect(live, isolation_level=None)) as database:
        database.execute("PRAGMA journal_mode = WAL")
        for number, (_, kind, time, fields) in enumerate(images()[1:]):
            database.execute("INSERT INTO messages VALUES(NULL, 1, ?, ?)", (time, serialised(kind, fields)))
            if number == merged:
                database.execute("PRAGMA wal_checkpoint")
        bag = shutil.copytree(live.parent, tmp_path / "killed")
    before = contents(bag)
    assert played(bag) == played(bag / live.name) == ALL
    assert (contents(bag), caplog.text) == (before, "")


@pytest.mark.parametrize("storage", ["ros1", "mcap"])
def test_the_realsense_sdks_extra_field_is_passed_over(tmp_path, storage):
    assert played(write_bag(tmp_path / "a.bag", images(), storage, tail=struct.pack("<f", 0.001))) == ALL


@pytest.mark.parametrize("chunked", [False, True])
@pytest.mark.parametrize(
    ("profile", "name", "encoding"),
    [
        ("ros1", "sensor_msgs/Image", "ros1"),
        ("", "sensor_msgs/Image", "ros1"),
        ("", IMAGE, "cdr"),
        ("ros2", IMAGE, "cdr"),
    ],
)
def test_mcap_is_read_whatever_its_profile(tmp_path, caplog, profile, name, encoding, chunked):
    messages = [(time, serialised(kind, fields, encoding)) for _, kind, time, fields in images()]
    (tmp_path / "a.mcap").write_bytes(mcap(messages, profile, name, encoding, chunked))
    assert (played(tmp_path / "a.mcap"), caplog.text) == (ALL, "")


@pytest.mark.parametrize(
    "copy", ["run.orig.bag", "run.bag.orig.active", "run.bag.active", "run.bag.bak", "run (1).bag"]
)
def test_a_copy_beside_a_bag_is_not_a_part_of_it(tmp_path, copy):
    shutil.copy(write_bag(tmp_path / "run.bag", images(numbers=range(6)), "ros1"), tmp_path / copy)
    write_bag(tmp_path / "run_1.bag", images(numbers=range(6, 12)), "ros1")
    assert played(tmp_path) == ALL
    assert played(tmp_path / copy)[0] == ALL[0][:6]


@pytest.mark.parametrize("storage", ["ros1", "mcap", "sqlite3"])
@pytest.mark.parametrize(
    ("name", "codec"),
    [
        ("run", None),
        ("run.bag", None),
        ("run.mcap.zstd", None),
        ("run.db3", zstd),
        ("run.zst", zstd),
        ("run.gz", gzip),
        ("run.mcap", bz2),
        ("r.xz", lzma),
        ("r.lz4", lz4.frame),
    ],
)
def test_the_container_and_the_compression_are_told_by_content(tmp_path, caplog, storage, name, codec):
    data = bag_files(write_bag(tmp_path / "made.bag", images(numbers=range(2)), storage))[0].read_bytes()
    (folder := tmp_path / "caf\udce9").mkdir()
    (folder / name).write_bytes(codec.compress(data) if codec else data)
    assert played(folder)[0] == played(folder / name)[0] == [0, 1]
    assert (list(contents(folder)), caplog.text) == ([name], "")


def test_a_part_that_the_metadata_lists_is_missed(tmp_path, caplog):
    (bag := tmp_path / "run").mkdir()
    for part in (0, 2):
        written = write_bag(tmp_path / str(part), images(numbers=range(4 * part, 4 * part + 4)))
        next(written.glob("*.mcap")).rename(bag / f"run_{part}.mcap")
    listed = "[run/run_0.mcap, run/run_1.mcap, run/run_2.mcap.zstd]"  # the last has been unpacked since
    (bag / "metadata.yaml").write_text(f"rosbag2_bagfile_information: {{relative_file_paths: {listed}}}")
    assert open_recording(bag).length == 8
    (warning,) = caplog.messages
    assert "lacks run_1.mcap, which" in warning
    for part in bag.glob("*.mcap"):
        part.unlink()
    with pytest.raises(InputError, match=r"lacks run_0\.mcap, run_1"):
        open_recording(bag)


def test_another_programs_database_does_not_make_a_folder_a_bag(tmp_path):
    with closing(sqlite3.connect(tmp_path / "database.db")) as database:
        database.execute("CREATE TABLE cameras(id)")
    assert bag_files(tmp_path) == []


@pytest.mark.parametrize(
    "stamps",
    [
        [0] * 12,
        [41 * 10**9] * 12,
        [stamp // 10**9 * 10**9 for stamp in ALL[1]],
        np.repeat(ALL[1], 2).tolist(),
        [stamp // 62_500_000 * 62_500_000 for stamp in ALL[1]],
    ],
)
def test_useless_stamps_give_way_to_the_times_of_recording_from_the_first_frame(tmp_path, caplog, stamps):
    recording = open_recording(write_bag(tmp_path / "run", images(stamps)))
    for first in (0, 5):
        assert [shot.stamp_ns - 999 for shot in recording.shots(first)] == ALL[1][first:]
    (warning,) = caplog.messages
    assert "time of recording" in warning


def video_topic(kind, encoder="libx264", **options):
    messages = []
    for order, packet in enumerate(packets(PICTURES, encoder, **options)):
        head = header(START + packet.pts * TENTH)
        fields = vars(packet) | {"data": np.frombuffer(packet.data, np.uint8), "format": encoder.replace("libx", "h")}
        fields |= {"header": head, "timestamp": head["stamp"], "frame_id": "eye"}
        messages.append(("/image/ffmpeg", kind, START + order * TENTH, fields))
    return messages


@pytest.mark.parametrize("storage", ["ros1", "sqlite3"])
@pytest.mark.parametrize("encoder", ["libx264", "libx265"])
@pytest.mark.parametrize("kind", [FFMPEG_PACKET, COMPRESSED_VIDEO, "sensor_msgs/msg/CompressedImage"])
def test_a_video_topic_is_read_with_each_frames_own_stamp(tmp_path, caplog, kind, encoder, storage):
    path = write_bag(tmp_path / "a.bag", video_topic(kind, encoder=encoder, bf="2"), storage)
    assert (played(path, "/image"), caplog.text) == (ALL, "")
    assert [(s.number, number_of(s.image), s.frame_id) for s in open_recording(path).shots(4, 4)] == [(4, 4, "eye")]


def test_a_video_topic_is_joined_at_its_key_frames(tmp_path, caplog):
    messages = video_topic(FFMPEG_PACKET)
    assert played(write_bag(tmp_path / "late", messages[2:])) == (ALL[0][6:], ALL[1][6:])
    assert "first key frame, which is message 4" in caplog.text
    assert played(write_bag(tmp_path / "lossy", messages[:3] + messages[4:]))[0] == [0, 1, 2, *range(6, 12)]
    assert "skipped frames 3 to 4" in caplog.text
    with pytest.raises(InputError, match="no key frame"):
        played(write_bag(tmp_path / "short", messages[1:5]))


def test_a_bag_with_no_usable_topic_lists_what_it_has(tmp_path):
    text = [("/chatter", "std_msgs/msg/String", START, {"data": "hello"})]
    with pytest.raises(InputError, match=r"no images.*/chatter \(std_msgs/msg/String\)"):
        open_recording(write_bag(tmp_path / "a", text))
    with pytest.raises(InputError, match=r"only /chatter \(std_msgs/msg/String\): choose the topic from /image"):
        open_recording(write_bag(tmp_path / "b", text + images()), "chatter")
    (tmp_path / "c.mcap").write_bytes(mcap([(1, b"")], "", "foxglove.RawImage", "protobuf"))
    with pytest.raises(InputError, match=r"no images.*/image \(foxglove.RawImage, in protobuf\)"):
        open_recording(tmp_path / "c.mcap")


def test_a_topic_in_an_unsupported_format_gets_one_line(tmp_path, caplog):
    fields = {"header": header(START), "format": "theora", "data": np.zeros(9, np.uint8)}
    messages = [
        ("/image", "sensor_msgs/msg/CompressedImage", n, fields | {"header": header(START + n * TENTH)})
        for n in range(5)
    ]
    with pytest.raises(InputError, match="'theora' is not supported"):
        played(write_bag(tmp_path / "a", messages))
    assert caplog.text == ""


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"#ROSRECORD V1.2\n", "format 1"),
        (b"version https://git-lfs", "Git LFS"),
        (b"#ROSBAG V2.0\n....encryptor=aes", "encrypted"),
    ],
)
def test_a_whole_file_that_cannot_be_read_is_not_called_damaged(tmp_path, content, cause):
    (tmp_path / "a.bag").write_bytes(content)
    with pytest.raises(InputError, match=cause):
        open_recording(tmp_path / "a.bag")


@pytest.mark.parametrize("where", ["message", "chunk"])
def test_a_small_file_that_unpacks_past_the_limit_is_refused_in_little_memory(tmp_path, where):
    size, zeros = 600 << 20, zstd.compress(bytes(1 << 20)) * 600
    data = mcap([(1, zeros)], "", IMAGE, "cdr")
    if where == "chunk":
        data = data[:25] + chunk(zstd.compress(struct.pack("<BQ", 5, size)) + zeros, size + 9)
    (tmp_path / "a.mcap").write_bytes(data)
    tracemalloc.start()
    with pytest.raises(InputError, match="past the limit of 512 MiB"):
        played(tmp_path / "a.mcap")
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 100 << 20


@pytest.fixture(scope="module")
def samples(tmp_path_factory):
    folder = tmp_path_factory.mktemp("bags")
    messages = [("/image", IMAGE, START + n * TENTH, image(PICTURES[n][:4, :4], START + n * TENTH)) for n in range(3)]
    return [bag_files(write_bag(folder / f"{kind}.bag", messages, kind))[0] for kind in ("ros1", "mcap", "sqlite3")]


@given(
    st.integers(0, 2),
    st.lists(st.tuples(st.integers(0, 30_000), st.integers(0, 255)), max_size=9),
    st.none() | st.integers(0, 30_000),
)
def test_any_damaged_bag_gives_frames_or_our_error(samples, which, damage, length):
    data = bytearray(samples[which].read_bytes())
    for at, value in damage:
        data[at % len(data)] = value
    (path := samples[which].with_stem("damaged")).write_bytes(data[:length])
    with suppress(InputError):
        assert all(shot.image.dtype == np.uint8 for shot in open_recording(path).shots())


@pytest.mark.parametrize("jpeg_of_depth", [False, True])
def test_the_transports_of_a_topic_count_as_one_and_empty_ones_as_none(tmp_path, jpeg_of_depth):
    def compressed(topic, description, data):
        fields = {"header": header(START), "format": description, "data": np.frombuffer(data, np.uint8)}
        return topic, "sensor_msgs/msg/CompressedImage", START, fields

    grey = np.zeros((8, 8), np.uint8)
    jpeg, png = cv2.imencode(".jpg", grey)[1].tobytes(), cv2.imencode(".png", np.uint16(grey))[1].tobytes()
    messages = [
        ("/colour", IMAGE, START, image(grey, START, "mono8")),
        compressed("/colour/compressed", "mono8; jpeg compressed mono8", jpeg),
        compressed("/colour/compressedDepth", "", b""),
        compressed("/depth/compressed", "16UC1; jpeg compressed mono8", jpeg * jpeg_of_depth),
        compressed("/depth/compressedDepth", "16UC1; compressedDepth png", bytes(12) + png),
    ]
    bag = Bag(write_bag(tmp_path / "in", messages))
    assert bag.choose_topic(find_pictures(bag)) == "/colour"
    assert find_depth(bag, "/colour") == bag.choose_topic("depth") == "/depth/compressedDepth"
