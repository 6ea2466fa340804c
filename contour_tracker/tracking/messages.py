"""The fields of standard messages that the node publishes and `track --bag` stores. Those left out are zero."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from contour_tracker.arrays import Array
from contour_tracker.geometry.contours import resample
from contour_tracker.geometry.transforms import moved
from contour_tracker.io.overlay import label_colour
from contour_tracker.spatial.box import THINNEST, Box3d
from contour_tracker.spatial.cloud import surface_points
from contour_tracker.spatial.localiser import Located, Placed
from contour_tracker.trackers.estimate import State
from contour_tracker.tracking.snapshot import Fields, Snapshot, Tracked, pose_fields
from contour_tracker.tracking.trail import box_of

Header = Any  # a std_msgs/Header, or its fields

_CUBE, _SPHERE, _LINE_STRIP, _LINE_LIST, _TEXT = 1, 2, 4, 5, 9  # visualization_msgs/Marker's types
_DELETE_ALL = 3  # its action
_BOX = 1  # shape_msgs/SolidPrimitive's type
_OUTLINE_POINTS = 64  # rclpy is slow at lists of points
_LIFETIME = {"sec": 2}  # so that markers go when the camera or the node does
_POINT = np.dtype([("xyz", "<f4", 3), ("label", "<u4")])  # PCL's PointXYZL
_UINT32, _FLOAT32 = 6, 7  # sensor_msgs/PointField's types


def followed_pose(header: Header, snapshot: Snapshot, placed: Placed, pose_target: str) -> Fields | None:
    """A PoseStamped of the named target, or else of the oldest. A robot that follows it is never handed another."""
    name = pose_target.strip() or next((target.id for target in snapshot.targets), "")
    pose = placed.poses.get(name)
    return {"header": header, "pose": pose_fields(pose)} if pose else None


def target_links(header: Header, placed: Placed, prefix: str) -> list[Fields]:
    """A TransformStamped for each target that has a pose."""
    return [link(header, f"{prefix}/{name}", pose.position, pose.orientation) for name, pose in placed.poses.items()]


def link(header: Header, child: str, translation: Array, quaternion: Array) -> Fields:
    transform = {"translation": _named(translation), "rotation": _named(quaternion)}
    return {"header": header, "child_frame_id": child, "transform": transform}


def detections_2d(header: Header, snapshot: Snapshot, classes: Mapping[str, str]) -> Fields:
    """A Detection2DArray of the targets that are not lost, each with its `pose_3d` if it has one."""
    found = []
    for target in snapshot.targets:
        if target.estimate.state is not State.LOST:
            box, pose, result = box_of(target.estimate), target.pose_3d, _result(target, classes)
            if pose:
                result["pose"] = {"pose": pose_fields(pose), "covariance": pose.covariance.ravel()}
            centre = {"position": _named((box.x + box.width / 2, box.y + box.height / 2))}
            bbox = {"center": centre, "size_x": float(box.width), "size_y": float(box.height)}
            found.append({"header": header, "id": target.id, "results": [result], "bbox": bbox})
    return {"header": header, "detections": found}


def detections_3d(header: Header, snapshot: Snapshot, placed: Placed, classes: Mapping[str, str]) -> Fields:
    """A Detection3DArray. Each detection's one result has the box's pose again, with its covariance."""
    found = []
    for target in snapshot.targets:
        if box := placed.boxes.get(target.id):
            result = _result(target, classes) | {"pose": {"pose": _box_pose(box), "covariance": box.covariance.ravel()}}
            bbox = {"center": _box_pose(box), "size": _named(box.size)}
            found.append({"header": header, "id": target.id, "results": [result], "bbox": bbox})
    return {"header": header, "detections": found}


def collision_shape(box: Box3d) -> Fields:
    """The fields of a CollisionObject that give its place and its shape."""
    primitive = {"type": _BOX, "dimensions": box.size.astype(float)}
    return {"pose": _box_pose(box), "primitives": [primitive], "primitive_poses": [pose_fields(None)]}


def markers(header: Header, snapshot: Snapshot, placed: Placed) -> Fields:
    """A MarkerArray with each target's visible surface or axes, and its caption, outline and box."""
    found: list[Fields] = [{"header": header, "action": _DELETE_ALL}]
    for target in snapshot.targets:
        if snapshot.located and target.id in placed.poses:
            found += _markers(header, target, snapshot.located, placed)
    return {"markers": found}


def cloud(header: Header, snapshot: Snapshot) -> Fields:
    """A PointCloud2 in the optical frame, of the targets whose depth is trusted."""
    parts = {}
    if (located := snapshot.located) and located.frame and located.frame.depth is not None:
        for target in snapshot.targets:
            if (location := located.locations.get(target.id)) and location.has_depth:
                parts[target.label] = surface_points(target.estimate, located.frame.camera, located.frame.depth)
    return _labelled_cloud(header, parts)


def models(header: Header, snapshot: Snapshot, placed: Placed) -> Fields:
    """A PointCloud2 in the target frame, with the fused surface of each target that has a rigid pose."""
    parts = {}
    for target in snapshot.targets:
        location = snapshot.located and snapshot.located.locations.get(target.id)
        if location and location.rigid and target.body.rigid:
            parts[target.label] = moved(target.body.rigid.surface().points, placed.poses[target.id].matrix)
    return _labelled_cloud(header, parts)


def _labelled_cloud(header: Header, points_by_label: Mapping[int, Array]) -> Fields:
    parts = [np.empty(0, _POINT)]
    for label, xyz in points_by_label.items():
        parts.append(part := np.empty(len(xyz), _POINT))
        part["xyz"], part["label"] = xyz, label
    points, types = np.concatenate(parts), {"x": _FLOAT32, "y": _FLOAT32, "z": _FLOAT32, "label": _UINT32}
    fields = [{"name": n, "offset": 4 * i, "datatype": kind, "count": 1} for i, (n, kind) in enumerate(types.items())]
    layout = {"height": 1, "width": len(points), "point_step": points.itemsize, "row_step": points.nbytes}
    return {"header": header, "fields": fields, "is_dense": True, "data": points.view(np.uint8), **layout}


def _markers(header: Header, target: Tracked, located: Located, placed: Placed) -> list[Fields]:
    (pose, _, rigid), placed_pose = located.locations[target.id], pose_fields(placed.poses[target.id])
    colour = dict(zip("bgr", (value / 255 for value in label_colour(target.label)), strict=True))
    (length, width), transform = np.maximum(pose.extent, THINNEST), placed.transform

    def marker(kind: int, opacity: float, scale: Any, **fields: Any) -> Fields:
        style = {"color": {**colour, "a": opacity}, "scale": _named(scale), "lifetime": _LIFETIME}
        upright = {"pose": pose_fields(None)}
        return {"header": header, "ns": target.id, "id": kind, "type": kind, **style, **upright, **fields}

    above = pose_fields(None) | {"position": _named(moved(pose.position - (0, 0.7 * length, 0), transform))}
    if rigid:
        ends = [_named(end * length * axis) for axis in np.eye(3) for end in (0, 0.6)]
        colours = [dict(zip("rgba", (*axis, 1.0), strict=True)) for axis in np.eye(3).tolist() for _ in range(2)]
        found = [marker(_LINE_LIST, 1.0, (length / 30, 0, 0), pose=placed_pose, points=ends, colors=colours)]
    else:
        found = [marker(_SPHERE, 0.4, (length, width, width / 4), pose=placed_pose)]
    found.append(marker(_TEXT, 1.0, (0, 0, length / 5), pose=above, text=target.id))
    if located.frame and target.estimate.contours:
        camera = located.frame.camera
        rays = camera.rays(resample(target.estimate.contours[0].points, _OUTLINE_POINTS))
        outline = [_named(point) for point in moved(camera.points(rays, pose.position[2]), transform)]
        found.append(marker(_LINE_STRIP, 1.0, (length / 60, 0, 0), points=[*outline, outline[0]]))
    if box := placed.boxes.get(target.id):
        found.append(marker(_CUBE, 0.3, box.size, pose=_box_pose(box)))
    return found


def _result(target: Tracked, classes: Mapping[str, str]) -> Fields:
    hypothesis = {"class_id": classes.get(target.id, ""), "score": float(target.estimate.confidence)}
    return {"hypothesis": hypothesis, "pose": {"pose": pose_fields(None)}}


def _box_pose(box: Box3d) -> Fields:
    return {"position": _named(box.centre), "orientation": _named(box.orientation)}


def _named(values: Any) -> Fields:
    """The fields of a point, a vector or a quaternion."""
    return dict(zip("xyzw", map(float, values), strict=False))
