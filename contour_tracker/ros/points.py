"""The targets' depth points as a PointCloud2."""

import numpy as np
from sensor_msgs.msg import PointCloud2, PointField
from std_msgs.msg import Header

from contour_tracker.ros.conversion import filled
from contour_tracker.ros.depth import Located
from contour_tracker.spatial.cloud import surface_points
from contour_tracker.targets.snapshot import Snapshot

_POINT = np.dtype([("xyz", "<f4", 3), ("label", "<u4")])  # PCL's PointXYZL
_FIELDS = {"x": PointField.FLOAT32, "y": PointField.FLOAT32, "z": PointField.FLOAT32, "label": PointField.UINT32}


def cloud_message(header: Header, snapshot: Snapshot, located: Located) -> PointCloud2:
    """Empty for a frame with no depth."""
    parts = [np.empty(0, _POINT)]
    if located.camera and located.depth is not None:
        for _, label, estimate in snapshot.targets:
            xyz = surface_points(estimate, located.camera, located.depth)
            parts.append(part := np.empty(len(xyz), _POINT))
            part["xyz"], part["label"] = xyz, label
    points = np.concatenate(parts)
    fields = [PointField(name=n, offset=4 * i, datatype=kind, count=1) for i, (n, kind) in enumerate(_FIELDS.items())]
    layout = {"height": 1, "width": len(points), "point_step": points.itemsize, "row_step": points.nbytes}
    return filled(PointCloud2(header=header, fields=fields, is_dense=True, **layout), {"data": points})
