"""The least that a node can do: it answers each image with an empty result."""

import contextlib
from collections import deque

import rclpy
from contour_tracker.msg import TrackedObjectArray
from rclpy.executors import ExternalShutdownException
from sensor_msgs.msg import Image

from contour_tracker.ros import keep_freed_memory

if __name__ == "__main__":
    keep_freed_memory()
    rclpy.init()
    node = rclpy.create_node("contour_tracker")
    answers = node.create_publisher(TrackedObjectArray, "~/objects", 10)
    recent: deque[Image] = deque(maxlen=40)  # as in the tracker node, a frame lands in memory that is not in the cache

    def answer(image: Image) -> None:
        answers.publish(TrackedObjectArray(header=image.header))
        recent.append(image)

    node.create_subscription(Image, "image", answer, 10)
    with contextlib.suppress(KeyboardInterrupt, ExternalShutdownException):
        rclpy.spin(node)
