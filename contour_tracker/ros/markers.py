"""Draws targets in RViz: each one's outline at its depth, a body and a caption."""

import numpy as np
from geometry_msgs.msg import Point
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker, MarkerArray

from contour_tracker.arrays import Array
from contour_tracker.geometry.contours import resample
from contour_tracker.geometry.transforms import moved
from contour_tracker.io.overlay import label_colour
from contour_tracker.ros.conversion import filled
from contour_tracker.ros.depth import Located
from contour_tracker.spatial.camera import Camera
from contour_tracker.spatial.pose import SpatialPose
from contour_tracker.targets.snapshot import Snapshot, Tracked, pose_fields

_OUTLINE_POINTS = 64  # rclpy is slow at lists of points
_LIFETIME = {"sec": 2}  # so that markers go when the camera or the node does


def marker_array(header: Header, snapshot: Snapshot, located: Located, transform: Array) -> MarkerArray:
    """`transform` leads from the image's frame into the header's."""
    markers = [Marker(header=header, action=Marker.DELETEALL)]
    for target in snapshot.targets:
        if located.camera and target.id in located.poses:
            markers += _markers(header, target, located.camera, located.poses[target.id], transform)
    return MarkerArray(markers=markers)


def _markers(header: Header, target: Tracked, camera: Camera, pose: SpatialPose, transform: Array) -> list[Marker]:
    blue, green, red = (value / 255 for value in label_colour(target.label))
    length, width = np.maximum(pose.extent, 1e-3).tolist()

    def marker(kind: int, opacity: float, scale: tuple[float, float, float], **fields: object) -> Marker:
        colour = ColorRGBA(r=red, g=green, b=blue, a=opacity)
        message = Marker(header=header, ns=target.id, id=kind, type=kind, color=colour, **fields)
        return filled(message, {"scale": dict(zip("xyz", scale, strict=True)), "lifetime": _LIFETIME})

    body = filled(
        marker(Marker.SPHERE, 0.4, (length, width, width / 4)), {"pose": pose_fields(pose.transformed(transform))}
    )
    caption = marker(Marker.TEXT_VIEW_FACING, 1.0, (0.0, 0.0, length / 5), text=target.id)
    x, y, z = moved(pose.position - (0, 0.7 * length, 0), transform).tolist()
    caption.pose.position = Point(x=x, y=y, z=z)
    if not target.estimate.contours:
        return [body, caption]
    rays = camera.rays(resample(target.estimate.contours[0].points, _OUTLINE_POINTS))
    outline = moved(camera.points(rays, pose.position[2]), transform).tolist()
    points = [Point(x=x, y=y, z=z) for x, y, z in [*outline, outline[0]]]
    return [body, caption, marker(Marker.LINE_STRIP, 1.0, (length / 60, 0.0, 0.0), points=points)]
