"""Drives live targets and their detections as the node does, without ROS."""

import threading

import numpy as np
from discs import discs

from contour_tracker import State
from contour_tracker.tracking.detection_lists import Detection
from contour_tracker.tracking.detections import DetectionIntake
from contour_tracker.tracking.requests import Request
from contour_tracker.tracking.settings import Settings
from contour_tracker.tracking.track_set import TrackSet
from contour_tracker.tracking.workers import Workers

TICK = 33_333_333
PARAMETERS = Settings().with_values({"fusion.window_cells": 2000}).parameters("fusion")


class Stream:
    """It waits for the workers only where a test says so."""

    def __init__(self, **parameters):
        self._woken, self.stamp, self.told, self.warned = threading.Semaphore(0), 10**12, [], []
        self.targets = TrackSet("fusion", PARAMETERS, None, Workers(self._woken.release))
        self.targets.history.seconds, self.targets.history.megabytes = 5, 100
        node = Settings().with_values(parameters).node
        self.intake = DetectionIntake(self.targets, node, self.told.append, lambda text, _: self.warned.append(text))

    def show(self, *things, times=1, places=None):
        for _ in range(times):
            self.stamp += TICK
            snapshot = self.targets.update(discs(*things), self.stamp, places=places)
            if self.targets.incomplete:
                self.wait(lambda: not self.targets.incomplete)
                snapshot = self.targets.snapshot()
            self.intake.advance()
        return {target.id: target.estimate for target in snapshot.targets}

    def request(self, *arguments, **options):
        self.targets.request(request := Request(*arguments, **options))
        return request.outcome

    def wait(self, done):
        while not done():
            assert self._woken.acquire(timeout=60)
            self.targets.collect()
            self.intake.advance()

    def settle(self):
        self.wait(lambda: not self.intake.busy)

    def detect(self, *detections, stamp=None):
        self.intake.take(self.stamp if stamp is None else stamp, [Detection(*d) for d in detections])
        self.settle()


def at(estimate, x, y):
    return estimate.state == State.TRACKING and np.hypot(estimate.pose.x - x, estimate.pose.y - y) < 3
