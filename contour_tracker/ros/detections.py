"""vision_msgs' detections, in and out."""

import math
from collections.abc import Mapping
from typing import Any

from rclpy.node import Node
from std_msgs.msg import Header

from contour_tracker.errors import InputError
from contour_tracker.geometry.box import Box
from contour_tracker.io.stamps import from_time
from contour_tracker.ros.conversion import filled, message_type
from contour_tracker.ros.log import Log
from contour_tracker.ros.subscriptions import Inboxes, each
from contour_tracker.spatial.pose import SpatialPose
from contour_tracker.supervision.estimate import State
from contour_tracker.targets.detections import Detection, DetectionIntake
from contour_tracker.targets.prompts import whole_box
from contour_tracker.targets.snapshot import Snapshot, Tracked, pose_fields
from contour_tracker.targets.trail import ellipse_box


class Detections:
    """A box's centre is its left edge plus half its width, as detectors give it. Raises if vision_msgs is missing."""

    def __init__(self, node: Node, inboxes: Inboxes, log: Log, intake: DetectionIntake) -> None:
        self._log, self._intake = log, intake
        self._array, self._detection, self._result = (
            message_type(f"vision_msgs/msg/{name}")
            for name in ("Detection2DArray", "Detection2D", "ObjectHypothesisWithPose")
        )
        self._publisher = node.create_publisher(self._array, "~/detections", 10)
        inboxes.add(self._array, node.resolve_topic_name("detections"), each(self._take))

    def publish(self, header: Header, snapshot: Snapshot, poses: Mapping[str, SpatialPose]) -> None:
        if self._publisher.get_subscription_count():
            categories = self._intake.categories()
            detections = [
                self._message(header, target, categories.get(target.id, ""), poses.get(target.id))
                for target in snapshot.targets
                if target.estimate.state != State.LOST
            ]
            self._publisher.publish(self._array(header=header, detections=detections))

    def _take(self, message: Any) -> None:
        detections = []
        for detection in message.detections:
            try:
                detections.append(_read(detection))
            except InputError as error:
                self._log.warning(f"Ignored a detection: {error}", "detection")
        stamps = (from_time(part.header.stamp) for part in (message, *message.detections))
        self._intake.take(next(filter(None, stamps), 0), detections)

    def _message(self, header: Header, target: Tracked, category: str, pose: SpatialPose | None) -> Any:
        estimate = target.estimate
        box = Box.bounding(estimate.probability >= 128)
        if estimate.state == State.TRACKING and box.area:
            box = box._replace(x=box.x + estimate.roi.x, y=box.y + estimate.roi.y)
        else:
            box = ellipse_box(estimate)
        result = filled(self._result(), {"hypothesis": {"class_id": category, "score": float(estimate.confidence)}})
        if pose:
            filled(result.pose, {"pose": pose_fields(pose), "covariance": pose.covariance.ravel()})
        centre = {"position": {"x": box.x + box.width / 2, "y": box.y + box.height / 2}}
        bbox = {"center": centre, "size_x": float(box.width), "size_y": float(box.height)}
        return filled(self._detection(header=header, id=target.id, results=[result]), {"bbox": bbox})


def _read(detection: Any) -> Detection:
    """With the upright box round its own, and its likeliest class. One with no hypothesis counts as sure."""
    centre, sides = detection.bbox.center, (detection.bbox.size_x, detection.bbox.size_y)
    x, y = centre.position.x, centre.position.y
    if not all(map(math.isfinite, (x, y, centre.theta, *sides))):
        raise InputError("its box has a value that is not finite: check the detector")
    if min(sides) > 0 and max(x, y, *sides) <= 1:
        raise InputError("its box looks like fractions of the image: have the detector give pixels")
    cos, sin = abs(math.cos(centre.theta)), abs(math.sin(centre.theta))
    width, height = sides[0] * cos + sides[1] * sin, sides[0] * sin + sides[1] * cos
    box = whole_box(x - width / 2, y - height / 2, width, height)
    best = max((result.hypothesis for result in detection.results), key=lambda h: h.score, default=None)
    return Detection(box, best.class_id, best.score) if best else Detection(box)
