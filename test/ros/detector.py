"""A slow detector that knows nothing of the tracker: it finds red and green things, and answers some frames late."""

import contextlib
from collections import deque

import cv2
import numpy as np
import rclpy
from rclpy.executors import ExternalShutdownException
from sensor_msgs.msg import Image
from vision_msgs.msg import Detection2D, Detection2DArray, ObjectHypothesisWithPose

DELAY = 4  # frames


def detect(image):
    pixels = np.reshape(image.data, (image.height, image.width, 3))
    for category, channel in (("red", 2), ("green", 1)):
        for x, y, width, height, _ in cv2.connectedComponentsWithStats(np.uint8(pixels[..., channel] > 190))[2][1:]:
            detection = Detection2D(header=image.header, results=[ObjectHypothesisWithPose()])
            detection.results[0].hypothesis.class_id, detection.results[0].hypothesis.score = category, 0.9
            detection.bbox.center.position.x, detection.bbox.center.position.y = x + width / 2, y + height / 2
            detection.bbox.size_x, detection.bbox.size_y = float(width), float(height)
            yield detection


if __name__ == "__main__":
    rclpy.init()
    node, images = rclpy.create_node("detector"), deque()
    publisher = node.create_publisher(Detection2DArray, "detections", 10)

    def on_image(image):
        images.append(image)
        if len(images) > DELAY:
            old = images.popleft()
            publisher.publish(Detection2DArray(header=old.header, detections=list(detect(old))))

    node.create_subscription(Image, "image", on_image, 20)
    with contextlib.suppress(KeyboardInterrupt, ExternalShutdownException):
        rclpy.spin(node)
