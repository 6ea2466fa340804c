"""Labelling a whole recording: `--both-ways`, `absent`, parts of a run, and what the exports and the report say."""

import configparser
import csv
import json
import tracemalloc

import cv2
import numpy as np
import pytest
from bags import IMAGE, START, TENTH, header, image, write_bag
from messages import rendered_plate
from support import disc

from contour_tracker.cli import both_ways
from contour_tracker.evaluation.overlap import jaccard
from contour_tracker.io.recordings import open_recording
from contour_tracker.io.video import VideoWriter

SHAPE, COUNT = (90, 160), 12
GROUND = cv2.GaussianBlur(np.random.default_rng(0).normal(110, 60, (*SHAPE, 3)), (0, 0), 3).clip(0, 255)
RED, YELLOW, BLUE = (40, 50, 220), (40, 220, 230), (230, 90, 30)


def mug(n):
    return disc(SHAPE, (30 + 2 * n, 45), 14)


def handle(n):
    return disc(SHAPE, (50 + 2 * n, 45), 10) & ~mug(n)


def ball(n):
    return disc(SHAPE, (125, 60 - 2 * n), 12)


def picture(*parts):
    pixels = GROUND.astype(np.uint8)
    for mask, colour in parts:
        pixels[mask] = colour
    return pixels


PICTURES = [picture((mug(n), RED), (handle(n), YELLOW), (ball(n), BLUE)) for n in range(COUNT)]


def save(folder, pictures):
    folder.mkdir()
    for n, pixels in enumerate(pictures):
        cv2.imwrite(str(folder / f"{n:03d}.png"), pixels)
    return folder


@pytest.fixture(scope="module")
def frames(tmp_path_factory):
    return save(tmp_path_factory.mktemp("labelling") / "frames", PICTURES)


class Result:
    def __init__(self, folder, printed):
        self.folder, self.printed = folder, printed
        self.labels = {int(path.stem): cv2.imread(str(path), 0) for path in sorted(folder.glob("masks/*.png"))}
        self.rows = list(csv.DictReader((folder / "tracks.csv").read_text().splitlines()))

    def frames_right(self, label, truth):
        return [n for n, labels in self.labels.items() if jaccard(labels == label, truth(n)) > 0.8]

    def column(self, name, key):
        return [row[key] for row in self.rows if row["id"] == name]

    def exported(self, name="coco.json"):
        return [entry["frame_id"] for entry in json.loads((self.folder / name).read_text())["images"]]


@pytest.fixture
def track(run, tmp_path):
    """Runs with items of a frame, an id, and a mask or the text of other keys."""

    def track(source, items, *options):
        lines = []
        for number, (frame, name, prompt) in enumerate(items):
            if not isinstance(prompt, str):
                cv2.imwrite(str(tmp_path / f"{number}.png"), np.uint8(prompt))
                prompt = f"mask: {number}.png"
            lines.append(f"- {{frame: {frame}, id: {name}, {prompt}}}\n")
        (tmp_path / "p.yaml").write_text("".join(lines))
        common = ("--prompts", tmp_path / "p.yaml", "--set", "model=none", "--overwrite", "--out", tmp_path / "out")
        return Result(tmp_path / "out", run("track", source, *common, *options).out)

    return track


@pytest.mark.parametrize("kind", ["folder", "video", "bag"])
def test_both_ways_labels_every_frame_with_true_stamps_and_velocities(track, frames, tmp_path, monkeypatch, kind):
    source, options = frames, ("--fps", 10)
    if kind == "video":
        monkeypatch.setattr(both_ways, "EXACT_BYTES", 100_000)  # so that most frames wait as JPEG
        video, options = VideoWriter(source := tmp_path / "in.webm"), ()
        for n, pixels in enumerate(PICTURES):
            video.write(pixels, n * TENTH)
        video.close()
    elif kind == "bag":
        messages = [("/eye", IMAGE, START + n * TENTH, image(p, START + n * TENTH)) for n, p in enumerate(PICTURES)]
        source, options = write_bag(tmp_path / "in.bag", messages, "mcap"), ()
    result = track(source, [(6, "mug", mug(6)), (11, "ball", ball(11))], "--both-ways", "--export", "coco", *options)
    assert result.frames_right(1, mug) == result.frames_right(2, ball) == result.exported() == list(range(COUNT))
    assert np.diff(np.double(result.column("mug", "stamp"))) == pytest.approx(0.1, abs=1e-4)
    assert np.double(result.column("mug", "vx"))[[0, 1, 2, 10, 11]] == pytest.approx(20, abs=8)
    assert np.double(result.column("ball", "vy"))[:7] == pytest.approx(-20, abs=8)
    assert "Backwards" in result.printed and "labelled" not in result.printed
    assert len(list(open_recording(result.folder / "overlay.webm").shots())) == COUNT


def test_a_correction_spreads_both_ways_and_each_prompt_keeps_its_frame(track, frames):
    result = track(frames, [(1, "mug", mug(1)), (9, "mug", "include: [72, 45]")], "--both-ways")
    assert {0, 1, 2, 3} <= set(result.frames_right(1, mug))
    assert {7, 8, 9, 10, 11} <= set(result.frames_right(1, lambda n: mug(n) | handle(n)))
    assert np.array_equal(result.labels[1] == 1, mug(1))


def test_a_pass_that_has_lost_the_object_gives_way_however_near_its_prompt(track, tmp_path):
    def moved(n):
        return mug(n) if n < 2 else ball(n)

    source = save(tmp_path / "frames", [picture((moved(n), RED if n < 2 else BLUE)) for n in range(COUNT)])
    result = track(source, [(0, "a", moved(0)), (11, "a", moved(11))], "--both-ways")
    assert result.frames_right(1, moved) == list(range(COUNT))
    assert "the two passes disagree" in result.printed


def test_the_angle_stays_continuous_where_the_passes_meet(track, tmp_path):
    def bar(n):
        return cv2.ellipse(np.zeros(SHAPE, np.uint8), (80, 45), (30, 14), 60 + 5 * n, 0, 360, 1, -1) > 0

    source = save(tmp_path / "frames", [picture((bar(n), RED)) for n in range(COUNT)])
    result = track(source, [(0, "a", bar(0)), (11, "a", bar(11))], "--both-ways")
    assert np.degrees(np.diff(np.double(result.column("a", "theta")))) == pytest.approx(5, abs=5)
    assert (np.double(result.column("a", "omega"))[3:9] > 0).all()


def test_both_ways_gives_a_bag_its_3d_poses_in_the_order_of_time(track, tmp_path):
    camera, centres = (
        np.array([[150.0, 0, 79.5], [0, 150, 59.5], [0, 0, 1]]),
        [(0.1, 0, 1.5 + 0.06 * n) for n in range(4)],
    )
    info = {"header": header(0), "height": 120, "width": 160, "k": camera}
    messages = [("/eye/camera_info", "sensor_msgs/msg/CameraInfo", START, info)]
    for n, centre in enumerate(centres):
        (colour, depth, mask), time = rendered_plate(np.array(centre), np.eye(3), camera, (120, 160)), START + n * TENTH
        messages += [("/eye/image_raw", IMAGE, time, image(colour, time))]
        messages += [("/eye/depth/image_raw", IMAGE, time, image(depth, time, "32FC1"))]
    result = track(write_bag(tmp_path / "in.bag", messages, "mcap"), [(3, "plate", mask)], "--both-ways", "--bag")
    places = np.double([result.column("plate", f"{axis}_3d") for axis in "xyz"]).T
    assert places == pytest.approx(np.array(centres), abs=0.02)
    stored = list(open_recording(result.folder / "bag", "/contour_tracker/labels").shots())
    assert [shot.stamp_ns for shot in stored] == [START + n * TENTH for n in range(4)]
    assert np.array_equal([shot.image for shot in stored], list(result.labels.values()))


def test_memory_does_not_grow_with_the_recording(track, tmp_path):
    peaks, large = [], cv2.resize(PICTURES[0], None, fx=4, fy=4)
    for count in (8, 40):
        source = save(tmp_path / str(count), [large] * count)
        tracemalloc.start()
        track(source, [(count - 1, "a", "polygon: [80, 140, 160, 140, 120, 220]")], "--both-ways", "--tracker", "bayes")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] - peaks[0] < 6 * large.nbytes


def test_exports_leave_out_the_frames_before_any_prompt_and_the_command_says_so(track, frames):
    exports = [f"--export={name}" for name in ("coco", "coco-polygons", "mot-truth")]
    result = track(frames, [(4, "mug", mug(4)), (7, "ball", ball(7))], *exports, "--end-frame", 9)
    assert result.exported() == result.exported("coco_polygons.json") == list(range(4, 10))
    assert "Not labelled, and so left out of the exports: frames 0 to 3." in result.printed
    assert "ball is not labelled on frames 4 to 6" in result.printed
    assert "--both-ways" in result.printed

    truth = np.loadtxt(result.folder / "gt/gt.txt", int, delimiter=",")
    assert truth[:, :2].tolist() == [[5, 1], [6, 1], [7, 1], *([n, label] for n in (8, 9, 10) for label in (1, 2))]
    assert (truth[0, 2:] == [*np.add(cv2.boundingRect(np.uint8(mug(4))), (1, 1, 0, 0)), 1, 1, 1]).all()
    (info := configparser.ConfigParser()).read(result.folder / "seqinfo.ini")
    assert info["Sequence"]["seqLength"] == "10"
    coco = pytest.importorskip("pycocotools.coco").COCO(result.folder / "coco_polygons.json")
    for entry in coco.anns.values():
        assert isinstance(entry["segmentation"], list)
        assert np.array_equal(coco.annToMask(entry), result.labels[entry["image_id"] - 1] == entry["track_id"])


@pytest.mark.parametrize("options", [(), ("--both-ways",)])
def test_absent_ends_an_object_until_its_next_prompt(track, frames, options):
    items = [(0, "mug", mug(0)), (3, "mug", "absent: true"), (8, "mug", "include: [46, 45]")]
    items += [(0, "ball", "absent: yes"), (5, "ball", ball(5))]
    result = track(frames, items, "--export", "coco", *options)
    assert [n for n, labels in result.labels.items() if (labels == 1).any()] == [0, 1, 2, 8, 9, 10, 11]
    assert result.frames_right(2, ball) == list(range(5, COUNT))
    assert result.column("mug", "state")[3:8] == ["LOST"] * 5
    assert result.exported() == list(range(COUNT))
    assert "labelled" not in result.printed and "no mask" not in result.printed


def test_a_part_of_a_run_has_the_objects_and_labels_of_the_whole(track, frames):
    items = [(0, "gone", handle(0)), (1, "gone", "absent: true"), (0, "mug", mug(0)), (2, "ball", ball(2))]
    items += [(4, "mug", mug(4)), (5, "mug", "include: [64, 45]")]
    result = track(frames, items, "--start-frame", 7, "--export", "coco")
    assert result.frames_right(2, lambda n: mug(n) | handle(n)) == list(range(7, COUNT))
    assert result.frames_right(3, ball) == list(result.labels) == result.exported() == list(range(7, COUNT))


def test_both_ways_reaches_a_part_from_a_prompt_beyond_its_end(track, frames):
    result = track(frames, [(8, "mug", mug(8))], "--both-ways", "--start-frame", 2, "--end-frame", 4)
    assert result.frames_right(1, mug) == list(result.labels) == [2, 3, 4]


def test_the_report_names_the_frames_without_a_mask_and_those_that_could_not_be_read(track, tmp_path):
    source = save(tmp_path / "frames", [picture((mug(n) & (n < 7), RED), (ball(n), BLUE)) for n in range(COUNT)])
    (source / "002.png").write_bytes(b"")
    *lines, last = track(source, [(0, "mug", mug(0)), (0, "ball", ball(0))]).printed.splitlines()
    assert lines[:2] == ["Not labelled: frame 2.", "These most need a look, the worst first:"]
    assert lines[2].startswith("  frames 7 to 11, mug: ") and len(lines) == 3
    assert last.startswith("Tracked 11 frames")
