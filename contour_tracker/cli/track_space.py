"""What `contour-tracker track` knows of space: the 3D poses that a bag gives, and nothing for other inputs."""

import argparse
from collections import defaultdict
from dataclasses import replace

from contour_tracker.arrays import Vector
from contour_tracker.cli.schedule import Step
from contour_tracker.errors import InputError
from contour_tracker.evaluation.mask_folders import without_warnings
from contour_tracker.io.recordings import BagTopic, Recording, Shot
from contour_tracker.spatial.body import Body
from contour_tracker.tracking.settings import NodeParameters


class Space:
    """`places` and `place` alternate, frame by frame, forwards in time.

    Attributes:
        note: For a bag without depth, why there will be no 3D pose. Else empty.
    """

    def __init__(self, recording: Recording, parameters: NodeParameters, arguments: argparse.Namespace) -> None:
        self._replay, self.note = None, ""
        topics = arguments.depth_topic, arguments.info_topic, arguments.tf_topic
        if isinstance(recording, BagTopic):
            from contour_tracker.cli.replay_3d import Replay3d  # it needs rosbags

            self._replay = Replay3d(recording, parameters, *topics)
            self.note = self._replay.note
        elif topic := next(filter(None, topics), ""):
            raise InputError(f"{recording.name} is not a bag, so it has no topic {topic!r}: leave the topic out")

    def places(self, shot: Shot) -> dict[str, Vector]:
        """By id, the pixels of the next frame at which the still objects should appear."""
        return self._replay.places(shot) if self._replay else {}

    def place(self, step: Step) -> Step:
        """The step with its objects' 3D poses and boxes."""
        return step._replace(snapshot=self._replay.place(step.shot, step.snapshot, step.dt)) if self._replay else step


class Scout(Space):
    """Gives places to a forward pass whose masks are not final. It leaves the steps and their bodies as they are."""

    def __init__(self, recording: Recording, parameters: NodeParameters, arguments: argparse.Namespace) -> None:
        self._bodies: dict[str, Body] = defaultdict(Body)
        with without_warnings():  # the final poses will give the same ones
            super().__init__(recording, replace(parameters, pose_model="surface"), arguments)

    def places(self, shot: Shot) -> dict[str, Vector]:
        with without_warnings():
            return super().places(shot)

    def place(self, step: Step) -> Step:
        targets = [replace(target, body=self._bodies[target.id]) for target in step.snapshot.targets]
        with without_warnings():
            super().place(step._replace(snapshot=replace(step.snapshot, targets=targets)))
        return step
