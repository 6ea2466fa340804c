"""Draws targets in RViz: each one's outline at its depth, a body and a caption."""

from collections.abc import Mapping

import numpy as np
from geometry_msgs.msg import Point
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker, MarkerArray

from contour_tracker.geometry.camera import Camera
from contour_tracker.geometry.contours import resample
from contour_tracker.io.overlay import label_colour
from contour_tracker.ros.conversion import filled
from contour_tracker.targets.snapshot import Snapshot, Tracked, pose_fields
from contour_tracker.targets.spatial import SpatialPose

_OUTLINE_POINTS = 64  # rclpy is slow at lists of points
_LIFETIME = {"sec": 2}  # so that markers go when the camera or the node does


def marker_array(
    header: Header, snapshot: Snapshot, camera: Camera | None, poses: Mapping[str, SpatialPose]
) -> MarkerArray:
    markers = [Marker(header=header, action=Marker.DELETEALL)]
    for target in snapshot.targets:
        if camera and target.id in poses:
            markers += _markers(header, target, camera, poses[target.id])
    return MarkerArray(markers=markers)


def _markers(header: Header, target: Tracked, camera: Camera, pose: SpatialPose) -> list[Marker]:
    blue, green, red = (value / 255 for value in label_colour(target.label))
    length, width = np.maximum(pose.extent, 1e-3).tolist()

    def marker(kind: int, opacity: float, scale: tuple[float, float, float], **fields: object) -> Marker:
        colour = ColorRGBA(r=red, g=green, b=blue, a=opacity)
        message = Marker(header=header, ns=target.id, id=kind, type=kind, color=colour, **fields)
        return filled(message, {"scale": dict(zip("xyz", scale, strict=True)), "lifetime": _LIFETIME})

    body = filled(marker(Marker.SPHERE, 0.4, (length, width, width / 4)), {"pose": pose_fields(pose)})
    caption = marker(Marker.TEXT_VIEW_FACING, 1.0, (0.0, 0.0, length / 5), text=target.id)
    x, y, z = pose.position.tolist()
    caption.pose.position = Point(x=x, y=y - 0.7 * length, z=z)
    if not target.estimate.contours:
        return [body, caption]
    outline = camera.points(camera.rays(resample(target.estimate.contours[0].points, _OUTLINE_POINTS)), z).tolist()
    points = [Point(x=x, y=y, z=z) for x, y, z in [*outline, outline[0]]]
    return [body, caption, marker(Marker.LINE_STRIP, 1.0, (length / 60, 0.0, 0.0), points=points)]
