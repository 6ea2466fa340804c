"""Every target on one frame, and the forms in which that is published and stored."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from contour_tracker.arrays import Image, Labels
from contour_tracker.geometry.contours import Contour
from contour_tracker.io.overlay import Drawing, Lines, draw_overlay, label_colour
from contour_tracker.spatial.body import Body
from contour_tracker.spatial.box import Box3d
from contour_tracker.spatial.localiser import Located, Placed
from contour_tracker.spatial.pose import SpatialPose
from contour_tracker.spatial.wireframe import wireframe
from contour_tracker.trackers.estimate import Estimate, State

POSE_FIELDS = ("x", "y", "theta", "major_axis", "minor_axis", "area", "vx", "vy", "omega")
_AXIS_COLOURS = ((40, 40, 255), (40, 220, 40), (255, 90, 30))  # x, y and z in red, green and blue, as in RViz

Fields = dict[str, Any]  # a message's fields by name: numbers, text, arrays, or further fields, also in lists


@dataclass(frozen=True, eq=False)
class Tracked:
    """One target on one frame. It unpacks as its id, label and estimate.

    Attributes:
        pose_3d: Its pose by the `pose_model`, in the image's optical frame, if it has one.
        box_3d: The box around the whole object, in `target_frame`, if it has one.
        body: What is known of it in space. This one is the same on every frame, and the localiser changes it.
    """

    id: str
    label: int
    estimate: Estimate
    pose_3d: SpatialPose | None = None
    box_3d: Box3d | None = None
    body: Body = field(default_factory=Body)

    def __iter__(self) -> Iterator[Any]:
        return iter((self.id, self.label, self.estimate))


@dataclass(frozen=True, eq=False)
class Snapshot:
    """A frame with its targets, whose masks do not overlap.

    Attributes:
        problems: Tells of targets that failed on it.
        located: The targets in the optical frame, once `in_space` has added that.
        placed: The same in the target frame, if TF leads there.
    """

    image: Image
    targets: list[Tracked]
    problems: list[str]
    located: Located | None = None
    placed: Placed | None = None

    def estimates(self) -> dict[str, Estimate]:
        return {target.id: target.estimate for target in self.targets}

    def in_space(self, located: Located, placed: Placed | None = None) -> "Snapshot":
        """With the targets' 3D poses, and with their boxes if the frame's place in the target frame is known."""
        poses, boxes = {name: found.pose for name, found in located.locations.items()}, placed.boxes if placed else {}
        targets = [replace(t, pose_3d=poses.get(t.id), box_3d=boxes.get(t.id)) for t in self.targets]
        return replace(self, targets=targets, located=located, placed=placed)

    def labels(self) -> Labels:
        labels = np.zeros(self.image.shape[:2], np.uint8)
        for _, label, estimate in self.targets:
            np.copyto(labels[estimate.roi.slices], np.uint8(label), where=estimate.probability >= 128)
        return labels

    def overlay(self, resized: Image | None = None, number: int | None = None) -> Image:
        """The image with the targets drawn on it, and with the frame's number if that is given.

        Drawing on a `resized` copy of the image is quicker than resizing the drawing, and keeps it sharp.
        """
        drawings = []
        for name, label, estimate in self.targets:
            status = f"{estimate.confidence:.0%}" if estimate.state == State.TRACKING else estimate.state.name
            drawings.append(
                Drawing(label_colour(label), f"{name} {status}", estimate.contours, self._lines(name, label))
            )
        if resized is None:
            return draw_overlay(self.image, drawings, number)
        scale = np.divide(resized.shape[1::-1], self.image.shape[1::-1])
        return draw_overlay(resized, [drawing.scaled(scale) for drawing in drawings], number)

    def message_fields(self) -> Fields:
        """The fields of a TrackedObjectArray, less its header."""
        objects = [_object_fields(target) for target in self.targets]
        return {"image_width": self.image.shape[1], "image_height": self.image.shape[0], "objects": objects}

    def _lines(self, name: str, label: int) -> list[Lines]:
        """A rigid object's box and axes. An axis whose direction is unsure is thin."""
        frame, location = (self.located.frame, self.located.locations.get(name)) if self.located else (None, None)
        if not (frame and location and location.rigid and (wires := wireframe(location.rigid, frame.camera))):
            return []
        axes = zip(wires.axes, _AXIS_COLOURS, wires.is_sure, strict=True)
        box = Lines(wires.edges, label_colour(label), 1)
        return [box, *(Lines(ends[None], colour, 3 if is_sure else 1) for ends, colour, is_sure in axes)]


def pose_fields(spatial: SpatialPose | None) -> Fields:
    """The fields of a geometry_msgs/Pose."""
    position = spatial.position.tolist() if spatial else [0.0, 0.0, 0.0]
    quaternion = spatial.orientation.tolist() if spatial else [0.0, 0.0, 0.0, 1.0]
    return {
        "position": dict(zip("xyz", position, strict=True)),
        "orientation": dict(zip("xyzw", quaternion, strict=True)),
    }


def _object_fields(target: Tracked) -> Fields:
    estimate, roi, spatial = target.estimate, target.estimate.roi, target.pose_3d
    region = {"x_offset": roi.x, "y_offset": roi.y, "height": roi.height, "width": roi.width, "do_rectify": False}
    return {
        "id": target.id,
        "label": target.label,
        "state": int(estimate.state),
        "confidence": float(estimate.confidence),
        "contours": [_contour_fields(contour) for contour in estimate.contours],
        "mask": {"roi": region, "probability": estimate.probability.ravel()},
        "pose": {
            **{name: float(getattr(estimate.pose, name)) for name in POSE_FIELDS},
            "covariance": estimate.pose.covariance.astype(float).ravel(),
            "has_3d": spatial is not None,
            "pose_3d": {
                "pose": pose_fields(spatial),
                "covariance": spatial.covariance.ravel() if spatial else np.zeros(36),
            },
        },
    }


def _contour_fields(contour: Contour) -> Fields:
    x, y = np.ascontiguousarray(contour.points.T, np.float32)
    sigma = np.ascontiguousarray(() if contour.sigma is None else contour.sigma, np.float32)
    return {"x": x, "y": y, "sigma": sigma, "hole": bool(contour.hole)}
