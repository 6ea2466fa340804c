"""Still objects' places in a fixed frame, while the camera moves."""

from dataclasses import replace

import cv2
import numpy as np
import pytest
from kitchen import RATE, Kitchen
from messages import camera_info
from scipy.spatial.transform import Rotation

from contour_tracker import Box, State
from contour_tracker.geometry.transforms import moved
from contour_tracker.models.model import open_model
from contour_tracker.spatial.body import Body, RgbdFrame
from contour_tracker.spatial.camera import Camera
from contour_tracker.spatial.pose import Locator, SpatialPose
from contour_tracker.spatial.world import Whereabouts
from contour_tracker.tracking.settings import Settings
from contour_tracker.tracking.track_set import TrackSet
from tools.experiments.solids import placed

SEEN = SpatialPose(np.array([0, 0, 1.0]), np.eye(3), np.diag([1.0, 2, 3, 4, 5, 6]), np.array([0.1, 0.05]))


def test_a_pose_and_its_covariance_turn_with_the_frame():
    transform = np.eye(4)
    transform[:3, :3], transform[:3, 3] = Rotation.from_euler("y", np.pi / 2).as_matrix(), (0, 5, 0)
    pose = SEEN.transformed(transform)
    assert (pose.position, pose.rotation[:, 2]) == (pytest.approx((1, 5, 0)), pytest.approx((1, 0, 0)))
    assert pose.covariance == pytest.approx(np.diag([3, 2, 1, 6, 5, 4]))


@pytest.mark.parametrize(
    ("path", "place"),
    [
        ([0.0] * 57 + [0.3] * 3, 0.0),  # the last sightings are of a sliver at the image's edge
        ([0.0] * 3, 0.0),
        ([0.0, 0.02, 0.04], None),
        (np.linspace(0, 0.2, 60), None),
        ([0.0] * 48 + list(np.linspace(0, 0.4, 12)), None),  # picked up just before it was lost
        ([*np.linspace(0, 1, 30), *[1.0] * 70], 1.0),
    ],
)
def test_only_an_object_that_stood_still_has_a_place(path, place):
    whereabouts = Whereabouts()
    for number, x in enumerate(path):
        whereabouts.add(number / 30, replace(SEEN, position=np.array([x, 0, 0])), np.array([x, 0, -1]))
    assert (None if whereabouts.place is None else whereabouts.place[0]) == place


def test_a_resting_pose_is_not_that_of_the_last_frame_on_which_a_cover_has_shifted_it():
    whereabouts = Whereabouts()
    for number, x in enumerate([0.0] * 20 + [0.03]):
        whereabouts.add(number / 30, replace(SEEN, position=np.array([x, 0, 0])), np.array([0, 0, -1]))
    assert whereabouts.resting.position[0] == 0


@pytest.mark.parametrize("name", ["mug", "book", "tub", "pattern-mug"])
def test_in_a_real_kitchen_each_object_stays_within_five_centimetres_and_is_expected_where_it_is(name):
    kitchen, locator, whereabouts = Kitchen(), Locator(), Whereabouts()
    first, box, labelled = kitchen.objects[name]
    camera = Camera.from_info(camera_info(k=kitchen.matrix.ravel()), (480, 640), rectified=False)
    targets, positions, misses, uncut = TrackSet("fusion", Settings().parameters("fusion")), [], [], []
    targets.add(box)
    for number in range(first, len(kitchen.into_world)):
        image, depth, into_world = kitchen.frame(number)
        place = whereabouts.place
        places = {} if place is None else {"target_1": camera.pixel(moved(place, np.linalg.inv(into_world)))}
        estimate = targets.update(image, number * 10**9 // RATE, places=places).targets[0].estimate
        pose = locator.locate(estimate, 1 / RATE, camera, depth, 0, 0)
        if pose and estimate.state == State.TRACKING:
            positions.append(pose.transformed(into_world).position)
            uncut.append(estimate.mask[2:-2, 2:-2].sum() == estimate.mask.sum())
            whereabouts.add(number / RATE, pose.transformed(into_world), into_world[:3, 3])
            misses += [np.hypot(*(pixel - (estimate.pose.x, estimate.pose.y))) for pixel in places.values()]
    strays = np.linalg.norm(positions - np.median(positions, axis=0), axis=1)
    assert min(len(positions), len(misses)) > 30
    assert np.percentile(strays[uncut], 95) < 0.05  # where the image cuts it, the position is that of the part in view
    assert np.percentile(strays, 95) < 0.06
    assert np.linalg.norm(np.median(positions, axis=0) - labelled) < 0.05
    assert np.median(misses) < 10


def test_its_place_in_the_world_tells_a_target_from_a_twin_that_was_never_seen_beside_it():
    """The camera slides along a wall on which a patch of 200 px, with a disc in it, comes twice."""
    wall = cv2.resize(np.random.default_rng(0).integers(80, 150, (15, 110, 3), np.uint8), (880, 120))
    cv2.circle(wall, (120, 60), 16, (40, 60, 220), -1)
    wall[:, 620:820] = wall[:, 20:220]
    matrix = np.array([[200.0, 0, 120], [0, 200, 60], [0, 0, 1]])
    camera = Camera.from_info(camera_info(width=240, height=120, k=matrix.ravel()), (120, 240), rectified=False)
    targets, locator, whereabouts = TrackSet("fusion", Settings().parameters("fusion")), Locator(), Whereabouts()
    targets.add(Box(104, 44, 33, 33))
    path, states = [*[0] * 15, *range(0, 600, 15), *[600] * 25, *range(600, 0, -15), *[0] * 25], []
    for number, left in enumerate(path):
        shift, place = np.array([left / 200, 0, 0]), whereabouts.place
        places = {} if place is None else {"target_1": camera.pixel(place - shift)}
        (target,) = targets.update(wall[:, left : left + 240].copy(), number * 10**9 // RATE, places=places).targets
        pose = locator.locate(target.estimate, 1 / RATE, camera, None, 1.0, 0)
        if target.estimate.state == State.TRACKING:
            whereabouts.add(number / RATE, replace(pose, position=pose.position + shift), shift)
        states.append(target.estimate.state)
    assert {state for state, left in zip(states, path, strict=True) if left > 400} == {State.LOST}
    assert (states[-1], target.estimate.pose.x) == (State.TRACKING, pytest.approx(120, abs=3))


@pytest.mark.parametrize(("name", "seen", "gap"), [("mug", 3, 11), ("mug", 1, 11), ("pattern-mug", 4, 25)])
def test_after_a_gap_in_the_frames_a_still_object_is_followed_at_its_place_before_any_recogniser_answers(
    name, seen, gap, weights
):
    kitchen, body = Kitchen(), Body()
    first, box, labelled = kitchen.objects[name]
    camera = Camera(kitchen.matrix, np.zeros(0), False)
    targets = TrackSet("fusion", Settings().parameters("fusion"), open_model(str(weights)))
    targets.add(box, name)
    for number in (*range(first, first + seen), first + seen + gap):
        image, depth, into_world = kitchen.frame(number)
        place = body.whereabouts.place
        places = {} if place is None else {name: camera.pixel(moved(place, np.linalg.inv(into_world)))}
        for track in targets.tracks.values():
            track.reid.queries.allowed = False  # live, its answer comes some frames later
        estimate = targets.update(image, number * 10**9 // RATE, places=places).targets[0].estimate
        placement = placed(body, estimate, RgbdFrame(image, camera, depth, number / RATE, "world", into_world))
    assert estimate.state == State.TRACKING
    assert np.linalg.norm(placement.pose.position - labelled) < 0.05
