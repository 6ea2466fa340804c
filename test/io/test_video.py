import os
import pickle
from contextlib import suppress
from fractions import Fraction

import cv2
import numpy as np
import pytest
from footage import av, number_of, packets, picture, write_video
from hypothesis import given
from hypothesis import strategies as st

from contour_tracker import InputError
from contour_tracker.evaluation.scenes import Scene
from contour_tracker.io import recordings, video
from contour_tracker.io.recordings import open_recording
from contour_tracker.io.video import VideoWriter

IMAGES = [frame.image for frame in Scene("clutter", frames=25, noise=0, shape=(181, 241))]
PICTURES = [picture(n) for n in range(12)]
TENTHS = [n * 10**8 for n in range(12)]


@pytest.fixture(params=["PyAV", "OpenCV"])
def library(request, monkeypatch):
    for module in (recordings, video):
        monkeypatch.setattr(module, "has_pyav", lambda: request.param == "PyAV")
    return request.param


def played(path, **options):
    """Which pictures a video shows, and their stamps."""
    shots = list(pickle.loads(pickle.dumps(open_recording(path, **options))).shots())
    return [number_of(shot.image) for shot in shots], [shot.stamp_ns for shot in shots]


@pytest.mark.parametrize("closed", [True, False])
def test_ffmpeg_reads_the_frames_back_and_all_but_a_second_from_a_file_that_was_never_closed(tmp_path, closed):
    writer = VideoWriter(tmp_path / "a.webm")
    for number, image in enumerate(IMAGES):
        writer.write(image, 10**18 + number * 10**8)
    if closed:
        writer.close()
    shots = list(open_recording(tmp_path / "a.webm").shots())
    assert len(shots) >= len(IMAGES) - (0 if closed else 12)
    assert np.abs(np.array([shot.image for shot in shots], int) - IMAGES[: len(shots)]).mean() < 6


def test_a_large_overlay_is_halved_and_later_frames_take_its_size(tmp_path, library, caplog):
    writer = VideoWriter(path := tmp_path / os.fsdecode(b"a:\xe9%d.webm"))
    for number, size in enumerate([(1280, 720), (1280, 720), (128, 64)]):
        writer.write(picture(number, size), number * 10**8)
    writer.close()
    assert played(path) == ([0, 1, 2], TENTHS[:3])
    assert {shot.image.shape for shot in open_recording(path).shots()} == {(360, 640, 3)}
    assert ("pip install --upgrade av" in caplog.text) == (library == "OpenCV")


def test_the_rate_follows_the_stamps_without_their_jumps_and_the_file_can_be_sought(tmp_path):
    writer = VideoWriter(tmp_path / "a.webm")
    for number, image in enumerate(IMAGES):
        writer.write(image, (number % 10 + 1000 * (number > 22)) * 10**8)
    writer.close()
    capture = cv2.VideoCapture(str(tmp_path / "a.webm"))
    assert (capture.get(cv2.CAP_PROP_FPS), capture.get(cv2.CAP_PROP_FRAME_COUNT)) == pytest.approx((10, 25))
    capture.set(cv2.CAP_PROP_POS_FRAMES, 21)
    image = capture.read()[1].astype(int)
    assert np.argmin([np.abs(image - other).mean() for other in IMAGES]) == 21


def test_damage_in_the_middle_of_a_video_costs_only_the_frames_there(tmp_path, library, caplog):
    writer = cv2.VideoWriter(str(path := tmp_path / "a.mp4"), cv2.VideoWriter_fourcc(*"mp4v"), 30, (240, 180))
    for image in IMAGES:
        writer.write(image[:180, :240].copy())
    writer.release()
    data = bytearray(path.read_bytes())
    data[len(data) * 4 // 10 : len(data) * 6 // 10] = bytes(len(data) * 6 // 10 - len(data) * 4 // 10)
    path.write_bytes(data)
    numbers = [shot.number for shot in open_recording(path).shots()]
    assert len(numbers) < numbers[-1] + 1 == len(IMAGES)
    assert "damaged" in caplog.text


@pytest.mark.parametrize(
    ("name", "encoder", "options"),
    [
        *((f"a.{suffix}", "libx264", {"bf": "2"}) for suffix in ("mp4", "mov", "mkv", "avi", "ts", "flv", "h264")),
        ("a.mp4", "libx264", {"flags": "+ildct"}),
        ("a.mp4", "libx264", {"layout": "yuv420p10le"}),
        ("a.mp4", "libx265", {}),
        ("a.hevc", "libx265", {}),
        ("a.webm", "libvpx-vp9", {}),
        ("a.mp4", "libsvtav1", {"preset": "9", "crf": "8", "svtav1-params": "lp=1"}),
        ("a.avi", "mjpeg", {"layout": "yuvj420p"}),
        ("a.avi", "mpeg4", {"bf": "2"}),
        ("a.avi", "rawvideo", {"layout": "bgr24"}),
    ],
)
def test_common_containers_and_codecs_give_every_frame_at_its_time(tmp_path, caplog, name, encoder, options):
    path = write_video(tmp_path / name, PICTURES, encoder, **options)
    assert played(path) == (list(range(12)), TENTHS)
    assert caplog.text == ""


@pytest.mark.parametrize("name", ["a.mp4", "a.mkv", "a.ts"])
def test_each_frame_has_its_own_time_unless_a_rate_is_given(tmp_path, caplog, name):
    times = [5 + t for t in (0, 0.04, 0.08, 0.12, 0.25, 0.41, 0.45, 3)]
    path = write_video(tmp_path / name, PICTURES[:8], rate=25, times=times)
    assert played(path)[1] == [round((t - 5) * 1e9) for t in times]
    assert played(path, fps=10)[1] == TENTHS[:8]
    assert caplog.text == ""


def test_times_that_a_container_rounds_to_milliseconds_are_even_again(tmp_path):
    assert played(write_video(tmp_path / "a.mkv", PICTURES, rate=240))[1] == [round(n * 1e9 / 240) for n in range(12)]


def test_joined_streams_run_on_in_time_and_each_frame_has_its_own_size(tmp_path):
    small = [picture(n, (96, 48)) for n in range(6, 12)]
    parts = [write_video(tmp_path / "part.ts", images).read_bytes() for images in (PICTURES[:6], small)]
    (path := tmp_path / "a.ts").write_bytes(b"".join(parts))
    assert played(path) == (list(range(12)), TENTHS)
    assert [shot.image.shape[1] for shot in open_recording(path).shots()] == [128] * 6 + [96] * 6


def test_a_capture_that_starts_between_key_frames_starts_at_the_next(tmp_path):
    (path := tmp_path / "a.h264").write_bytes(b"".join(message.data for message in packets(PICTURES)[2:]))
    assert played(path) == (list(range(6, 12)), TENTHS[:6])


@pytest.mark.parametrize("layout", ["gray16le", "gray12le"])
def test_deep_grey_keeps_its_contrast(tmp_path, layout):
    frames = [8000 + 16 * (image[..., 2] // 32).astype(np.uint16) for image in PICTURES[:2]]
    recording = open_recording(write_video(tmp_path / "a.mkv", frames, "ffv1", layout))
    assert np.abs(next(recording.shots(as_8_bit=False)).image.astype(int) - frames[0]).max() <= 16
    assert np.ptp(next(recording.shots()).image) > 200


def test_colours_of_the_full_range_are_kept(tmp_path):
    def prepare(_, stream):
        stream.codec_context.color_range = 2

    assert played(write_video(tmp_path / "a.webm", PICTURES[:2], "libvpx-vp9", prepare=prepare))[0] == [0, 1]


@pytest.mark.parametrize("mirrored", [False, True])
@pytest.mark.parametrize("quarters", range(4))
def test_a_video_is_turned_and_mirrored_as_a_player_does(tmp_path, quarters, mirrored):
    path = write_video(tmp_path / "a.mp4", PICTURES[:2])
    cos, sin = [(1, 0), (0, 1), (-1, 0), (0, -1)][quarters]  # clockwise
    matrix = np.array([[cos, sin], [-sin, cos]]) * (-1 if mirrored else 1, 1) << 16
    data = bytearray(path.read_bytes())
    at = data.index(b"tkhd") + 44
    data[at : at + 20] = np.array([*matrix[0], 0, *matrix[1]], ">i4").tobytes()
    path.write_bytes(data)
    for shot in open_recording(path).shots():
        assert number_of(np.rot90(shot.image[:, :: -1 if mirrored else 1], quarters)) == shot.number


@pytest.mark.parametrize("name", ["a.mp4", "a.mkv", "a.h264"])
def test_non_square_pixels_are_stretched_with_a_warning(tmp_path, caplog, name):
    def prepare(_, stream):
        stream.codec_context.sample_aspect_ratio = Fraction(4, 3)

    path = write_video(tmp_path / name, [picture(n, (96, 64)) for n in range(2)], prepare=prepare)
    assert [(s.image.shape, number_of(s.image)) for s in open_recording(path).shots()] == [
        ((64, 128, 3), n) for n in (0, 1)
    ]
    assert "from 96 to 128 wide" in caplog.text


def test_frames_that_an_edit_list_cuts_are_not_shown_or_missed(tmp_path, caplog):
    path = write_video(tmp_path / "a.mp4", PICTURES)
    data = bytearray(path.read_bytes())
    scale = int.from_bytes(data[data.index(b"mdhd") + 16 :][:4], "big")
    at = data.index(b"elst") + 12
    data[at : at + 8] = np.array([400, scale * 2 // 10], ">u4").tobytes()  # 0.4 s, from 0.2 s on
    path.write_bytes(data)
    assert played(path) == ([2, 3, 4, 5], TENTHS[:4])
    assert caplog.text == ""


def add_sound(container, _=None):
    stream = container.add_stream("aac", 8000, layout="mono")
    silence = av.AudioFrame.from_ndarray(np.zeros((1, 40_000), np.float32), "fltp", "mono")
    silence.sample_rate, silence.pts = 8000, 0
    container.mux([*stream.encode(silence), *stream.encode(None)])


@pytest.mark.parametrize("name", ["a.mp4", "a.mkv"])
def test_sound_that_outlasts_the_picture_is_no_truncation(tmp_path, caplog, name):
    assert played(write_video(tmp_path / name, PICTURES, prepare=add_sound)) == (list(range(12)), TENTHS)
    assert caplog.text == ""


@pytest.mark.parametrize("name", ["a.mkv", "a.avi"])
def test_a_truncated_video_gives_its_frames_and_a_warning(tmp_path, caplog, name):
    path = write_video(tmp_path / name, IMAGES, "mjpeg", "yuvj444p")
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    assert 5 <= len(list(open_recording(path).shots())) <= 14
    assert "truncated" in caplog.text


@pytest.mark.parametrize("name", [b"vid\xe9o.mp4", b"http:a.mp4", b"12:00 %03d #1?.mp4", b"-", b"a.avi", b"a.txt"])
def test_a_video_may_have_any_name(tmp_path, monkeypatch, library, name):
    monkeypatch.chdir(tmp_path)
    path = write_video(tmp_path / "a.mp4", PICTURES[:3]).rename(os.fsdecode(name))
    assert played(path) == ([0, 1, 2], TENTHS[:3])


def test_metadata_need_not_be_utf8(tmp_path):
    path = write_video(tmp_path / "a.mkv", PICTURES[:2], prepare=lambda c, _: c.metadata.update(title="caf?"))
    path.write_bytes(path.read_bytes().replace(b"caf?", b"caf\xe9"))
    assert played(path)[0] == [0, 1]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "it is empty"),
        (b"\0\0\0\x10ftypisom\0\0\0\0\0\0\0\0mdat" + bytes(99), "its index is missing"),
        (b"version https://git-lfs.github.com/spec/v1", "Git LFS"),
        (b"PK\3\4" + bytes(99), "archive"),
        (b"<!DOCTYPE html>", "web page"),
        (b"some notes\n" * 999, "another kind of file"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
@pytest.mark.parametrize("name", ["a.mp4", "a.txt"])
def test_a_file_that_is_no_video_is_refused_with_the_cause(tmp_path, name, content, cause):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=cause):
        open_recording(tmp_path / name)


def test_sound_alone_a_huge_size_and_a_codec_that_needs_pyav_are_named(tmp_path, monkeypatch):
    with av.open(str(tmp_path / "a.m4a"), "w") as container:
        add_sound(container)
    with pytest.raises(InputError, match="holds audio, but no video"):
        open_recording(tmp_path / "a.m4a")
    (tmp_path / "a.y4m").write_bytes(b"YUV4MPEG2 W9000 H9000 F30:1\nFRAME\n")
    with pytest.raises(InputError, match="past the limit"):
        open_recording(tmp_path / "a.y4m")
    monkeypatch.setattr(recordings, "has_pyav", lambda: False)
    with pytest.raises(InputError, match="pip install --upgrade av"):
        open_recording(tmp_path / "a.y4m")


@pytest.fixture(scope="module")
def samples(tmp_path_factory):
    folder = tmp_path_factory.mktemp("videos")
    return [write_video(folder / name, PICTURES[:4]) for name in ("a.mp4", "a.mkv", "a.ts", "a.avi")]


@given(
    st.integers(0, 3),
    st.lists(st.tuples(st.integers(0, 9999), st.integers(0, 255)), max_size=9),
    st.none() | st.integers(0, 3000),
)
def test_any_damaged_video_gives_frames_in_order_or_our_error(samples, which, damage, length):
    data = bytearray(samples[which].read_bytes())
    for at, value in damage:
        data[at % len(data)] = value
    (path := samples[which].with_stem("damaged")).write_bytes(data[:length])
    with suppress(InputError):
        stamps = [shot.stamp_ns for shot in open_recording(path).shots()]
        assert stamps == sorted(stamps)
