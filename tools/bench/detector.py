"""The live node behind a detector, on real footage: six objects at 10 Hz, with true boxes on every third frame."""

import os
import time
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment
from vision_msgs.msg import Detection2D, Detection2DArray, ObjectHypothesisWithPose

from contour_tracker.arrays import Array
from contour_tracker.evaluation.overlap import jaccard
from contour_tracker.geometry.box import Box
from contour_tracker.io.files import image_files, read_image
from contour_tracker.io.masks import read_labels
from contour_tracker.io.stamps import SECOND, from_time
from contour_tracker.ros.conversion import filled, image_message
from tools.bench.live import NODE, mask_of
from tools.bench.table import print_table
from tools.harness import Harness
from tools.rig import Rig

CLIP, OBJECTS, RATE, DETECT_EVERY, CORES = "schoolgirls", 6, 10, 3, 2
SETTINGS: list[dict[str, Any]] = [{}, {"threads": CORES}, {"fusion.segmentation": "learned"}]
RUNS = 5  # a live run's J varies by about 0.03
DIGITS = {"J": 2, "J once started": 2, "first targets, s": 1, "rate once started, Hz": 1, "ids": 1}


def bench_detector(root: Path, frames: int | None = None) -> str:
    """`root` is the folder `several`. The clip's largest objects are detected. A clip that is cut short runs once."""
    images = [read_image(path) for path in image_files(root / "JPEGImages" / CLIP)[:frames]]
    truths = [read_labels(path) for path in image_files(root / "Annotations" / CLIP)[:frames]]
    labels = (1 + np.argsort(-np.bincount(truths[0].ravel())[1:])[:OBJECTS]).tolist()
    objects, rows = [[truth == label for label in labels] for truth in truths], []
    for settings in SETTINGS:
        runs = [_figures(_play(settings, images, objects), objects) for _ in range(1 if frames else RUNS)]
        means = (f"{mean:.{digits}f}" for mean, digits in zip(np.mean(runs, axis=0), DIGITS.values(), strict=True))
        rows.append([" ".join(f"{name}={value}" for name, value in settings.items()) or "defaults", *means])
    return print_table([f"{OBJECTS} objects behind a detector", *DIGITS], rows)


def _play(settings: dict[str, Any], images: list[Array], objects: list[list[Array]]) -> dict[int, dict[str, Array]]:
    """For each frame that the node has answered, its targets' masks by id."""
    cores = ",".join(map(str, sorted(os.sched_getaffinity(0))[:CORES]))
    with Harness() as harness:
        rig = Rig(harness, settings, executable=["taskset", "-c", cores, NODE])
        detector = rig.connect(harness.node.create_publisher(Detection2DArray, "detections", 10))
        first_ns, began = rig.stamp_ns, time.monotonic()
        for number, image in enumerate(images):
            header = rig.header(first_ns + number * SECOND // RATE)
            harness.spin(began + number / RATE - time.monotonic())
            rig.camera.publish(image_message(image, header))
            if number % DETECT_EVERY == 0:
                found = [_detection(Box.bounding(mask)) for mask in objects[number] if mask.any()]
                detector.publish(Detection2DArray(header=header, detections=found))
        harness.wait(lambda: rig.answers and rig.answers[-1].header == header, "the answer to the last frame")
        return {
            (from_time(answer.header.stamp) - first_ns) * RATE // SECOND: {
                target.id: mask_of(answer, index) for index, target in enumerate(answer.objects)
            }
            for answer in rig.answers
        }


def _detection(box: Box) -> Detection2D:
    """All have one class, which leaves it to the node to tell a bag from its wearer."""
    result = filled(ObjectHypothesisWithPose(), {"hypothesis": {"class_id": "object", "score": 1.0}})
    centre = {"position": {"x": box.x + box.width / 2, "y": box.y + box.height / 2}}
    sides = {"center": centre, "size_x": float(box.width), "size_y": float(box.height)}
    return filled(Detection2D(results=[result]), {"bbox": sides})


def _figures(answers: dict[int, dict[str, Array]], objects: list[list[Array]]) -> list[float]:
    """The table's columns. Each object is scored against the one id that suits it best, so a change of id costs J."""
    ids = sorted({name for masks in answers.values() for name in masks})
    overlaps = np.array(
        [
            [[jaccard(masks[name], truth) if name in masks else 0 for name in ids] for truth in objects[number]]
            for number, masks in answers.items()
        ]
    )
    rows, columns = linear_sum_assignment(-overlaps.sum(axis=0))
    by_frame, has_started = overlaps[:, rows, columns].sum(axis=1) / OBJECTS, [bool(m) for m in answers.values()]
    first = min((number for number, masks in answers.items() if masks), default=np.nan)
    rate = RATE * sum(has_started) / (len(objects) - first)
    return [by_frame.mean(), by_frame[has_started].mean(), first / RATE, rate, len(ids)]
