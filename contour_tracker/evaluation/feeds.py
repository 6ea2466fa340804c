"""The messages that come with each image of an RGB-D scene, from the player or in a bag."""

import numpy as np
from scipy.spatial.transform import Rotation

from contour_tracker.evaluation.rendering import Space
from contour_tracker.io.stamps import to_time
from contour_tracker.tracking.messages import link
from contour_tracker.tracking.snapshot import Fields

WORLD = "world"
TYPES = {  # by the node's name for the topic
    "camera_info": "sensor_msgs/msg/CameraInfo",
    "depth": "sensor_msgs/msg/Image",
    "/tf": "tf2_msgs/msg/TFMessage",
}


def feeds(space: Space, stamp_ns: int, frame_id: str) -> dict[str, Fields]:
    """The fields of a message for each topic of `TYPES`."""
    (height, width), matrix, pose = space.depth.shape, space.camera_matrix, space.camera_pose
    header = {"stamp": to_time(stamp_ns), "frame_id": frame_id}
    sized = {"header": header, "height": height, "width": width}
    lens = {"k": matrix.ravel(), "r": np.eye(3).ravel(), "p": (matrix @ np.eye(3, 4)).ravel()}
    millimetres = np.rint(1000 * space.depth).astype("<u2")
    place = link(header | {"frame_id": WORLD}, frame_id, pose[:3, 3], Rotation.from_matrix(pose[:3, :3]).as_quat())
    return {
        "camera_info": sized | lens | {"distortion_model": "plumb_bob", "d": np.zeros(5)},
        "depth": sized | {"encoding": "16UC1", "step": 2 * width, "data": millimetres.view(np.uint8).ravel()},
        "/tf": {"transforms": [place]},
    }
