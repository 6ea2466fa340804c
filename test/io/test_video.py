import cv2
import numpy as np
import pytest

from contour_tracker.evaluation.scenes import Scene
from contour_tracker.io.recordings import open_recording
from contour_tracker.io.video import VideoWriter

IMAGES = [frame.image for frame in Scene("clutter", frames=25, noise=0, shape=(181, 241))]


@pytest.mark.parametrize("closed", [True, False])
def test_ffmpeg_reads_the_frames_back_even_from_a_file_that_was_never_closed(tmp_path, closed):
    writer = VideoWriter(tmp_path / "a.webm")
    for number, image in enumerate(IMAGES):
        writer.write(image, 10**18 + number * 10**8)
    writer.close() if closed else writer._file.close()
    shots = list(open_recording(tmp_path / "a.webm").shots())
    assert np.abs(np.array([shot.image for shot in shots], int) - IMAGES).mean() < 6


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


def test_damage_in_the_middle_of_a_video_costs_only_the_frames_there(tmp_path, caplog):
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
