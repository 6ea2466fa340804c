"""The player node: publishes a video, a folder of images, a bag or a simulated scene as a camera would."""

import time
from collections.abc import Callable, Iterator

from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from sensor_msgs.msg import CompressedImage
from std_msgs.msg import Header

from contour_tracker.errors import InputError
from contour_tracker.evaluation.clips import open_source, scene_named
from contour_tracker.evaluation.feeds import TYPES, feeds
from contour_tracker.evaluation.rendering import Space
from contour_tracker.io.recordings import DEFAULT_FRAME_ID, Shot, stamp_at
from contour_tracker.io.stamps import SECOND, from_time, to_time
from contour_tracker.msg import TrackedObjectArray
from contour_tracker.ros import parameters
from contour_tracker.ros.conversion import filled, image_message, image_type, jpeg_message, message_type
from contour_tracker.ros.player_parameters import PlayerParameters
from contour_tracker.ros.topics import transport_of, transport_topic
from contour_tracker.tracking.frames import DEFAULT_DT

_POLL = 0.05  # seconds
_SETTLE = 0.3  # seconds for a subscriber that we have found to find us, and to read the last frame
_PATIENCE = 10.0  # seconds to wait for the tracker's answer, in lockstep
_LONGEST_GAP = 5 * SECOND  # a longer pause in a recording is cut out


class Player(Node):
    """Waits for a subscriber, so that a prompt for the first frame meets that frame. Stamps start at the present.

    An RGB-D scene also has its depth, its CameraInfo and the camera's place in the world published.
    """

    def __init__(self, stop_requested: Callable[[], bool]) -> None:
        super().__init__("player")
        self._options = options = PlayerParameters.from_values(
            parameters.declare(self, PlayerParameters.specs(), read_only=True)
        )
        if not options.input:
            raise InputError("nothing to play: pass --ros-args -p input:=PATH")
        topic = transport_topic(self.resolve_topic_name("image"), options.image_transport)
        if transport_of(topic) in ("ffmpeg", "foxglove"):
            raise InputError(
                f"the player publishes raw or JPEG images, not video: remap image from {topic} to its base"
            )
        self._recording = open_source(options.input, options.topic or None)
        self._stop_requested = stop_requested
        self._spinner = SingleThreadedExecutor()
        self._spinner.add_node(self)
        self._publisher = self.create_publisher(image_type(topic), topic, 5)
        self._scene = scene_named(options.input)
        topics = TYPES if self._scene and next(iter(self._scene)).space else {}
        self._feeds = {name: self.create_publisher(message_type(kind), name, 5) for name, kind in topics.items()}
        self._answered = -1
        if options.lockstep:
            self._answers = self.create_subscription(TrackedObjectArray, "contour_tracker/objects", self._on_answer, 10)

    def play(self) -> None:
        self.get_logger().info(f"Playing {self._recording.name} once {self._publisher.topic_name} has a subscriber")
        self._wait(self._has_audience)
        self._wait(seconds=_SETTLE)
        first_stamp, due, count, before = time.time_ns(), time.monotonic(), 0, 0
        for offset, shot, space in self._timeline():
            due = max(due + (offset - before) / SECOND, time.monotonic())  # a late frame does not hurry the next
            self._wait(seconds=due - time.monotonic())
            if self._stop_requested():
                return
            self._publish(shot, space, first_stamp + offset)
            count, before = count + 1, offset
        self._wait(seconds=_SETTLE)
        self.get_logger().info(f"Played {count} frames")

    def _timeline(self) -> Iterator[tuple[int, Shot, Space | None]]:
        """Each frame, with its time in nanoseconds since the first. Time goes forward, also when the input loops."""
        offset, gap, last = 0, round(DEFAULT_DT * SECOND), None
        while last is None or self._options.loop:
            for shot, space in self._shots():
                if last is not None:
                    if self._options.fps:
                        gap = round(SECOND / self._options.fps)
                    elif 0 < shot.stamp_ns - last <= _LONGEST_GAP:
                        gap = shot.stamp_ns - last
                    offset += gap
                last = shot.stamp_ns
                yield offset, shot, space

    def _shots(self) -> Iterator[tuple[Shot, Space | None]]:
        if self._scene is None:
            return ((shot, None) for shot in self._recording.shots())
        return ((Shot(n, stamp_at(n, None), DEFAULT_FRAME_ID, r.image), r.space) for n, r in enumerate(self._scene))

    def _publish(self, shot: Shot, space: Space | None, stamp_ns: int) -> None:
        header = filled(Header(frame_id=self._options.frame_id or shot.frame_id), {"stamp": to_time(stamp_ns)})
        for name, fields in feeds(space, stamp_ns, header.frame_id).items() if space else ():
            self._feeds[name].publish(filled(self._feeds[name].msg_type(), fields))
        to_message = jpeg_message if self._publisher.msg_type is CompressedImage else image_message
        self._publisher.publish(to_message(shot.image, header))
        if self._options.lockstep and not self._wait(lambda: self._answered == stamp_ns, _PATIENCE):
            self.get_logger().warning(f"No answer to frame {shot.number} on {self._answers.topic_name}")

    def _has_audience(self) -> bool:
        can_answer = not self._options.lockstep or self.count_publishers(self._answers.topic_name)
        return bool(self._publisher.get_subscription_count() and can_answer)

    def _on_answer(self, message: TrackedObjectArray) -> None:
        self._answered = from_time(message.header.stamp)

    def _wait(self, done: Callable[[], bool] = lambda: False, seconds: float = float("inf")) -> bool:
        """Spins until `done` or a request to stop. False if the time ran out first."""
        deadline = time.monotonic() + seconds
        while not (done() or self._stop_requested()):
            self._spinner.spin_once(timeout_sec=min(max(deadline - time.monotonic(), 0), _POLL))
            if time.monotonic() >= deadline:
                return done()
        return True


def main(stop_requested: Callable[[], bool]) -> None:
    player = Player(stop_requested)
    try:
        player.play()
    finally:
        player.destroy_node()
