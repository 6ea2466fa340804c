"""The least that a node can do: it answers each image with an empty result."""

import contextlib

import rclpy
from contour_tracker.msg import TrackedObjectArray
from rclpy.executors import ExternalShutdownException
from sensor_msgs.msg import Image

if __name__ == "__main__":
    rclpy.init()
    node = rclpy.create_node("contour_tracker")
    answers = node.create_publisher(TrackedObjectArray, "~/objects", 10)
    node.create_subscription(Image, "image", lambda image: answers.publish(TrackedObjectArray(header=image.header)), 10)
    with contextlib.suppress(KeyboardInterrupt, ExternalShutdownException):
        rclpy.spin(node)
