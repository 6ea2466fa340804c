"""The rigid pose on generated scenes with true masks. The real sequences are in the benchmark."""

import copy
import tracemalloc
from functools import cache

import cv2
import numpy as np
import pytest
from rigid_scenes import (
    BALL,
    BLOCK,
    CAMERA,
    CAN,
    CARTON,
    LABELLED_CAN,
    SHAPE,
    STEP,
    Solid,
    at,
    errors,
    eye,
    follow,
    shoot,
    turn_sigmas,
)
from scipy.spatial.transform import Rotation

from contour_tracker import InputError
from contour_tracker.geometry.transforms import moved
from contour_tracker.spatial.camera import Camera
from contour_tracker.spatial.rigid.model import MOST_KEYFRAMES
from contour_tracker.spatial.rigid.tracker import RigidTracker

SURE, OPEN = 10, 57  # degrees
SOLIDS = {"carton": CARTON, "block": BLOCK, "can": CAN, "labelled can": LABELLED_CAN, "ball": BALL, "step": STEP}


@cache
def turning(name, frames=16, step=6, **options):
    """The object turns on the table, and slides."""
    return [shoot(SOLIDS[name], at(0.002 * i, turn=(0, 0, 25 + step * i)), seed=i, **options) for i in range(frames)]


def hidden(frames):
    return [shoot(())] * frames


@pytest.mark.parametrize(
    ("name", "millimetres", "degrees"), [("carton", 2, 3), ("block", 15, 3), ("labelled can", 4, 7)]
)
def test_a_turning_object_is_followed_with_an_honest_covariance(name, millimetres, degrees):
    shots = turning(name)
    poses = follow(shots)
    gaps = errors(shots, poses)
    assert gaps[:, 0].max() < millimetres / 1000
    assert gaps[:, 1].max() < degrees
    sigmas = np.array([turn_sigmas(pose)[2] for pose in poses])
    assert (sigmas < SURE).all()
    assert (gaps[:, 1] < 3 * sigmas).all()
    assert all(pose.is_measured and pose.is_rigid and np.linalg.eigvalsh(pose.covariance)[0] > 0 for pose in poses)


@pytest.mark.parametrize(("scale", "noise"), [(0.15, 0.002), (12, 0.002), (1, 0.008)])
def test_nothing_depends_on_the_objects_size_or_on_quiet_depth(scale, noise):
    shots = turning("carton", 12, scale=scale, noise=noise)
    assert (errors(shots, follow(shots)).max(axis=0) < (0.004 * scale, 4)).all()


def test_a_turn_too_slow_to_see_between_two_frames_is_not_taken_for_rest():
    shots = turning("block", 30, 0.4)
    assert errors(shots, follow(shots))[:, 1].max() < 3


def test_the_frame_is_the_first_box_and_the_box_tightens():
    shots = [shoot(CARTON, at(turn=(0, 0, 7 * i)), eye(elevation=5), seed=i, floor=-0.5) for i in range(30)]
    first, *_, last = follow(shots)
    assert np.array_equal(first.box_matrix, first.matrix)
    assert np.abs(np.sort(first.size) - (0.08, 0.11, 0.14)).max() > 0.03
    assert np.sort(last.size) == pytest.approx((0.08, 0.11, 0.14), abs=0.012)
    assert np.linalg.norm(last.box_matrix[:3, 3] - shots[-1].truth[:3, 3]) < 0.008
    assert last.box_sigmas.max() < first.box_sigmas.max() / 2


def test_the_surface_lies_on_the_object_and_leaves_out_what_one_mask_caught():
    shots, tracker = list(turning("carton")), RigidTracker()
    for i in range(5, 8):
        shots[i] = shots[i]._replace(mask=shots[i].mask | np.roll(shots[i].mask, 14, axis=1))
    poses = follow(shots, tracker)
    points, colours = tracker.surface()
    outside = (np.abs(moved(points, np.linalg.inv(shots[0].truth) @ poses[0].matrix)) - (0.07, 0.04, 0.055)).max(axis=1)
    assert len(points) > 3000
    assert np.quantile(np.abs(outside), 0.99) < 0.006
    assert np.median(colours[:, 2] / colours[:, 0]) == pytest.approx(190 / 70, rel=0.1)


def test_drift_closes_when_the_first_side_comes_round_and_the_keyframes_are_corrected():
    shots, tracker = turning("labelled can", 38, 10), RigidTracker()
    poses = follow(shots[:28], tracker)
    before = tracker.stored().keyframes
    poses += follow(shots[28:], tracker)
    gaps, after = errors(shots, poses)[:, 1], tracker.stored().keyframes
    assert gaps[-1] < min(2, gaps[27] / 3)
    assert turn_sigmas(poses[-1])[2] < turn_sigmas(poses[27])[2] / 2
    late = len(before) - 1
    correction = Rotation.from_matrix(before[late].pose[:3, :3].T @ after[late].pose[:3, :3]).magnitude()
    assert np.degrees(correction) > gaps[27] / 3


def test_the_keyframes_are_bounded_and_the_first_one_stays():
    views = [eye(25 + 14 * i, 15 + 1.2 * i) for i in range(MOST_KEYFRAMES + 12)]
    shots, tracker = [shoot(CARTON, view=view, seed=i) for i, view in enumerate(views)], RigidTracker()
    poses = follow(shots, tracker, with_tf=True)
    keyframes = tracker.stored().keyframes
    assert len(keyframes) == MOST_KEYFRAMES
    assert keyframes[0].pose == pytest.approx(poses[0].matrix)
    assert errors(shots, poses)[-1, 1] < 4


@pytest.mark.parametrize(("name", "free"), [("can", 1), ("ball", 3)])
def test_a_turn_that_cannot_be_seen_has_a_sigma_of_a_radian_and_does_not_wander(name, free):
    shots = turning(name)
    poses = follow(shots)
    for shot, pose in zip(shots, poses, strict=True):
        assert (turn_sigmas(pose)[3 - free :] > OPEN).all()
        assert (turn_sigmas(pose)[: 3 - free] < 3).all()
        assert np.degrees(Rotation.from_matrix(pose.rotation @ poses[0].rotation.T).magnitude()) < 3
        travel = shot.truth[:3, 3] - shots[0].truth[:3, 3]
        assert np.linalg.norm(pose.position - poses[0].position - travel) < 0.006


@pytest.mark.parametrize("with_tf", [False, True])
def test_a_still_can_keeps_its_frame_in_the_world_while_the_camera_circles(with_tf):
    shots = [shoot(CAN, view=eye(6 * i), seed=i) for i in range(14)]
    if with_tf:  # then the background is not needed
        shots = [shot._replace(image=shot.image * shot.mask[..., None]) for shot in shots]
    assert (errors(shots, follow(shots, with_tf=with_tf)).max(axis=0) < (0.005, 2)).all()


def test_a_plain_block_is_kept_under_a_camera_that_swings_it_out_of_view():
    shots = [shoot(BLOCK, view=eye(25 + i, pan=45 * np.sin(i / 6)), seed=i) for i in range(22)]
    poses = follow(shots)
    assert sum(not shot.mask.any() for shot in shots) > 6
    assert errors(shots, poses)[:, 1].max() < 2
    assert errors(shots, poses)[-1, 0] < 0.004
    assert turn_sigmas(poses[-1])[2] < 3


@pytest.mark.parametrize("name", ["carton", "block"])
def test_fingers_inside_the_mask_do_not_drag_the_pose(name):
    shots = []
    for i in range(24):
        fingers = [Solid("cylinder", (0.02, 0.02, 0.16), True, at(0.008 * i - x, -0.085, 0.02)) for x in (0.13, 0.105)]
        pose = at(turn=(0, 0, 25 + i))
        shots.append(shoot(SOLIDS[name], pose, others=fingers, seed=i)._replace(mask=shoot(SOLIDS[name], pose).mask))
    poses = follow(shots)
    gaps = errors(shots, poses)
    assert (gaps.max(axis=0) < (0.01, 10)).all()  # at the worst, they cover more than half of it
    assert (gaps[-1] < (0.004, 4)).all()
    assert all(pose.is_rigid for pose in poses)


def test_a_hidden_object_stays_where_it_lay_and_its_sigma_grows():
    shots = [shoot(CARTON if i < 3 else (), view=eye(25 + 2 * i), seed=i) for i in range(16)]
    poses = follow(shots)
    assert not any(pose.is_measured for pose in poses[3:])
    assert (np.diff([pose.covariance.diagonal() for pose in poses[2:]], axis=0) > 0).all()
    assert turn_sigmas(poses[-1])[0] > SURE
    assert (errors(shots, poses)[-1] < (0.005, 1)).all()


@pytest.mark.parametrize(
    ("name", "turn"), [("carton", at(turn=(0, 50, 0)) @ at(turn=(0, 0, 70))), ("step", at(turn=(0, 0, 60)))]
)
def test_an_object_that_returns_turned_is_found_in_its_own_frame(name, turn):
    shots = turning(name) + hidden(12) + [shoot(SOLIDS[name], at(-0.06) @ turn, seed=i, floor=-0.1) for i in range(3)]
    poses = follow(shots)
    assert (errors(shots, poses)[-1] < (0.005, 3)).all()
    assert turn_sigmas(poses[-1])[2] < SURE


@pytest.mark.parametrize(
    ("name", "turn"), [("carton", at(turn=(0, 0, -25)) @ at(turn=(180, 0, 0))), ("block", at(turn=(0, 0, 215)))]
)
def test_an_unseen_side_or_a_symmetric_shape_returns_with_its_position_and_an_unsure_rotation(name, turn):
    shots = turning(name)[:4] + hidden(12) + [shoot(SOLIDS[name], at(-0.08) @ turn, seed=i) for i in range(3)]
    for shot, pose in list(zip(shots, follow(shots), strict=True))[-3:]:
        assert pose.is_measured
        assert np.linalg.norm(pose.position - shot.truth[:3, 3]) < 0.04
        assert turn_sigmas(pose)[0] > OPEN


def test_the_frame_is_found_once_a_known_side_has_turned_back_into_view():
    shots = turning("carton")[:4] + hidden(12)
    shots += [shoot(CARTON, at(-0.05, turn=(0, 0, 160 - 10 * i)), seed=i) for i in range(15)]
    poses = follow(shots)
    assert turn_sigmas(poses[17])[0] > OPEN
    assert turn_sigmas(poses[-1])[2] < SURE
    assert errors(shots, poses)[-1, 1] < 3


def test_an_object_that_bends_is_flagged_and_unsure():
    def hinge(degrees):
        halves = at(-0.05), at(turn=(0, -degrees, 0)) @ at(0.05)
        return [Solid("cuboid", (0.1, 0.05, 0.05), True, half) for half in halves]

    poses = follow([shoot(hinge(min(7 * i, 70)), seed=i, floor=-0.2) for i in range(20)])
    assert poses[2].is_rigid
    assert not poses[-1].is_rigid
    assert turn_sigmas(poses[-1])[0] > OPEN


def test_holes_nan_and_frames_without_depth_lose_nothing():
    shots, rng = list(turning("carton")), np.random.default_rng(0)
    for i, shot in enumerate(shots):
        depth = np.where(rng.random(SHAPE) < 0.3, rng.choice([0, np.nan, np.inf, -1], SHAPE), shot.depth)
        shots[i] = shot._replace(
            depth={5: None, 6: np.full(SHAPE, np.nan), 9: np.where(shot.mask, 0, depth)}.get(i, depth)
        )
    poses = follow(shots)
    assert all(pose.is_measured for pose in poses)
    assert (errors(shots, poses).max(axis=0) < (0.008, 4)).all()


def test_the_resolution_the_lens_and_the_depths_format_may_change():
    larger = Camera(np.array([[620.0, 0, 250], [0, 560, 170], [0, 0, 1]]), np.array([-0.3, 0.1, 0, 0, 0]), False)
    shots = turning("carton")[:5]
    for i in range(5, 10):
        shot = shoot(CARTON, at(0.002 * i, turn=(0, 0, 25 + 6 * i)), seed=i, camera=larger, shape=(360, 480))
        depth = cv2.resize(shot.depth, (240, 180), interpolation=cv2.INTER_AREA)
        shots.append(shot._replace(depth=np.rint(1000 * depth).astype(np.uint16), image=shot.image[..., 1].copy()))
    assert (errors(shots, follow(shots)).max(axis=0) < (0.004, 3)).all()


def test_there_is_no_pose_until_the_mask_has_depth_and_the_cause_is_named():
    shot, tracker = turning("carton")[0], RigidTracker()
    speck = np.zeros(SHAPE, bool)
    speck[90:92, 120:122] = True
    cases = (
        (None, shot.mask, "needs a depth"),
        (0 * shot.depth, shot.mask, "too little depth"),
        (shot.depth, speck, "small"),
    )
    for depth, mask, cause in cases:
        assert tracker.update(shot.image, depth, mask, CAMERA, 0.1) is None
        assert cause in tracker.problem
    assert tracker.stored() is None
    assert follow([shot], tracker)[0].is_measured
    assert not tracker.problem


def test_a_full_set_of_keyframes_of_a_large_object_takes_under_30_megabytes():
    camera = Camera(np.array([[1200.0, 0, 240], [0, 1200, 180], [0, 0, 1]]), np.zeros(0), False)
    rod = [Solid("cuboid", (0.2, 0.03, 0.03), True, at(turn=(0, 40, 0)))]  # across a corner, it needs the largest crop
    follow([shoot(rod, camera=camera, shape=(360, 480), floor=-0.2)], tracker := RigidTracker())
    stored = tracker.stored()
    tracemalloc.start()
    copies = tuple(copy.deepcopy(stored.keyframes[0]) for _ in range(MOST_KEYFRAMES))
    full = RigidTracker(stored._replace(keyframes=copies))
    del copies
    assert len(full.surface().points) > 100
    kept = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert 5e6 < kept < 30e6


def test_a_mask_that_is_not_to_be_learned_from_makes_no_keyframe():
    shots, tracker = turning("carton")[:5], RigidTracker()
    poses = [tracker.update(s.image, s.depth, s.mask, CAMERA, 0.1, learn=i == 0) for i, s in enumerate(shots)]
    assert len(tracker.stored().keyframes) == 1
    assert errors(shots, poses)[-1, 1] < 3


def test_a_stored_model_gives_the_same_frame_to_another_camera():
    shots, tracker = turning("carton"), RigidTracker()
    first = follow(shots[:12], tracker)[0]
    stored = tracker.stored()
    poses_then = [keyframe.pose.copy() for keyframe in stored.keyframes]
    follow(shots[12:], tracker)
    assert all(np.array_equal(k.pose, pose) for k, pose in zip(stored.keyframes, poses_then, strict=True))

    camera = Camera(np.array([[500.0, 0, 160], [0, 500, 120], [0, 0, 1]]), np.zeros(0), False)
    view = eye(-50, 38, 0.7) @ at(turn=(0, 0, 120))
    later, restored = (
        [shoot(CARTON, view=view, seed=i, camera=camera, shape=(240, 320)) for i in range(3)],
        RigidTracker(stored),
    )
    assert follow(hidden(1), restored) == [None]
    pose = follow(later, restored)[-1]
    assert (errors([shots[0], later[-1]], [first, pose])[1] < (0.005, 3)).all()
    assert turn_sigmas(pose)[2] < SURE


@pytest.mark.parametrize(
    ("field", "damage", "fault"),
    [
        ("pose", lambda pose: 2 * pose, "wrong pose"),
        ("covariance", lambda covariance: covariance - np.eye(6), "covariance"),
        ("depth", lambda depth: depth[1:], "do not match"),
        ("depth", lambda depth: 0 * depth, "has depth"),
        ("camera_matrix", lambda matrix: matrix * np.nan, "camera matrix"),
    ],
)
def test_a_damaged_stored_model_is_refused(field, damage, fault):
    follow(turning("carton")[:1], tracker := RigidTracker())
    stored = tracker.stored()
    (keyframe,) = stored.keyframes
    with pytest.raises(InputError, match=fault):
        RigidTracker(stored._replace(keyframes=(keyframe._replace(**{field: damage(getattr(keyframe, field))}),)))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(4))
def test_any_masks_and_depths_give_a_valid_pose(seed):
    rng, tracker, shot = np.random.default_rng(seed), RigidTracker(), turning("carton")[0]
    line, corner = np.zeros((2, *SHAPE), bool)
    line[90], corner[:6, :6] = True, True
    masks = [shot.mask, shot.mask, line, corner, np.ones(SHAPE, bool), rng.random(SHAPE) < 0.02, ~shot.mask, None]
    depths = [shot.depth, shot.depth, np.ones(SHAPE, np.float32), rng.random(SHAPE), shot.depth[::30, ::30], None]
    images = [shot.image, 0 * shot.image, rng.integers(0, 256, SHAPE, np.uint8)]
    poses = []
    for _ in range(30):
        image, depth, mask = (choices[rng.integers(len(choices))] for choices in (images, depths, masks))
        poses.append(tracker.update(image, depth, mask, CAMERA, rng.choice([0, 1e-3, 0.1, 1, 1e4])))
    assert poses[-1]
    for pose in filter(None, poses):
        assert pose.rotation @ pose.rotation.T == pytest.approx(np.eye(3), abs=1e-6)
        assert np.isfinite([*pose.position, *pose.size, *pose.box_covariance.flat]).all()
        assert np.linalg.eigvalsh(pose.covariance)[0] > 0
    assert np.isfinite(tracker.surface().points).all()
