"""Renders a few frames, has both processors follow an object through them, and compares what they found."""

import itertools
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from contour_tracker.arrays import Array
from contour_tracker.evaluation.scenes import Scene
from contour_tracker.models.weights import DINOV2, SAM2, default_folder
from tools.arm.emulator import CPU, arm_python
from tools.workspace import ROOT

_SHAPE = (240, 320)
_CARTON, _CAN = 1, 2  # their labels in the scene
_SHOWN, _AWAY, _BACK = 8, 3, 3  # frames
_LONG = 0.7  # seconds between frames from when the object has gone, so that it is lost and searched for


def write_frames(path: Path) -> Array:
    """A carton is turned beside a can. Both vanish, and come back further right. Returns the can's true masks."""
    shown = list(itertools.islice(Scene("tabletop", frames=30, shape=_SHAPE), _SHOWN))
    spaces = [frame.space for frame in shown if frame.space]
    away = [frame.image for frame in Scene("infrared", frames=_AWAY, shape=_SHAPE)]
    away = [np.dstack([image] * 3) if image.ndim == 2 else image for image in away]
    back = [np.roll(frame.image, 70, axis=1) for frame in shown[-_BACK:]]
    truth = [frame.labels == _CAN for frame in shown]
    np.savez(
        path,
        images=[frame.image for frame in shown] + away + back,
        dts=[1 / 30] * (_SHOWN - 1) + [_LONG] * (_AWAY + _BACK),
        depths=[space.depth for space in spaces],
        rigid_masks=[frame.labels == _CARTON for frame in shown],
        camera_matrix=spaces[0].camera_matrix,
        click=np.argwhere(truth[0]).mean(axis=0)[::-1],
    )
    return np.array(truth)


def follow(python: list[str], folder: Path, name: str) -> Any:
    """Each processor builds the networks' graphs for itself, in a cache of its own."""
    environment = {"PYTHONPATH": str(ROOT), "XDG_CACHE_HOME": str(folder / name), "OPENBLAS_NUM_THREADS": "1"}
    arguments = [folder / "frames.npz", default_folder(), folder / f"{name}.npz"]
    if status := subprocess.run([*python, "-m", "tools.arm.follow", *arguments], env=environment).returncode:
        sys.exit(f"make test-arm: the run on {name} failed with status {status}")
    return dict(np.load(folder / f"{name}.npz"))


def overlaps(first: Array, second: Array) -> Array:
    """On each frame where either has a mask."""
    both, either = (first & second).sum(axis=(1, 2)), (first | second).sum(axis=(1, 2))
    return both[either > 0] / either[either > 0]


def pose_gap(first: Array, second: Array) -> tuple[float, float]:
    """The most millimetres, and the most degrees of turning since the first frame, by which two runs differ."""
    if not np.isfinite([first, second]).all():
        return np.inf, np.inf
    turned = [Rotation.from_matrix(poses[:, :3, :3] @ poses[0, :3, :3].T) for poses in (first, second)]
    degrees = np.degrees((turned[0] * turned[1].inv()).magnitude())
    return 1000 * np.linalg.norm((first - second)[:, :3, 3], axis=1).max(), degrees.max()


def checks(arm: Any, x86: Any, truth: Array) -> dict[str, bool]:
    """Each finding, and whether it passes."""
    states, doubt = arm["states"].tolist(), np.abs(arm["confidences"] - x86["confidences"]).max()
    accuracy, agreement = overlaps(arm["masks"][:_SHOWN], truth).mean(), overlaps(arm["masks"], x86["masks"]).mean()
    millimetres, degrees = pose_gap(arm["poses"], x86["poses"])
    return {
        f"it ran on {arm['machine']}": arm["machine"] == "aarch64",
        f"it used {' and '.join(arm['models'])}": arm["models"].tolist() == [SAM2.name, DINOV2.name],
        "it lost the object and found it again": "LOST" in states and states[-1] == "TRACKING",
        "its states are those on x86": states == x86["states"].tolist(),
        f"its masks overlap the truth by {accuracy:.3f}": accuracy > 0.85,
        f"its masks overlap those on x86 by {agreement:.3f}": agreement > 0.95,
        f"its confidence is within {doubt:.3f} of that on x86": doubt < 0.1,
        f"its rigid position is within {millimetres:.2f} mm of that on x86": millimetres < 3,
        f"its rigid rotation is within {degrees:.2f} degrees of that on x86": degrees < 1,
    }


def main() -> None:
    python = arm_python()
    with tempfile.TemporaryDirectory() as name:
        truth = write_frames(Path(name, "frames.npz"))
        x86, arm = follow([sys.executable], Path(name), "x86"), follow(python, Path(name), CPU)
    findings = checks(arm, x86, truth)
    for finding, passes in findings.items():
        print(f"{'passed' if passes else 'FAILED'}: {finding}")
    sys.exit(not all(findings.values()))


if __name__ == "__main__":
    main()
