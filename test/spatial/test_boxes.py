"""The 3D box, against simulated solids whose true boxes are known."""

import textwrap
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace as Fields

import cv2
import numpy as np
import pytest
from kitchen import RATE, Kitchen
from scipy.spatial.transform import Rotation

from contour_tracker import State, create_tracker
from contour_tracker.spatial.body import Body, RgbdFrame
from contour_tracker.spatial.camera import Camera
from contour_tracker.spatial.gathering import Gathering
from contour_tracker.spatial.view import View
from tools.experiments.boxes_3d import SOLIDS
from tools.experiments.solids import (
    CAMERA,
    Solid,
    as_frame,
    boxes_of,
    errors,
    exact_estimate,
    looking_at,
    placed,
    render,
)

CARTON = SOLIDS["carton"]
EYE = looking_at(CARTON.centre, 0, 35)
Z_UP = np.array([[1.0, 0, 0, 0], [0, 0, 1, 0], [0, -1, 0, 0], [0, 0, 0, 1]])  # the kitchen's own y points down


def steps(boxes):
    """The turns from each box to the next, in degrees."""
    rotations = Rotation.from_matrix([box.rotation for box in boxes])
    return np.degrees((rotations[1:] * rotations[:-1].inv()).magnitude())


@pytest.mark.parametrize("elevation", [10, 35, 90])
@pytest.mark.parametrize("name", SOLIDS)
def test_one_view_gives_the_whole_of_a_solid_on_a_table(name, elevation):
    solid = SOLIDS[name]
    (box,) = boxes_of([render(solid, looking_at(solid.centre, 0, elevation))])
    assert np.less(errors(box, solid), (0.015, 0.02, 4)).all()
    assert (list(box.size), np.linalg.det(box.rotation)) == (sorted(box.size, reverse=True), pytest.approx(1))
    error = box.centre - solid.centre
    assert error @ np.linalg.solve(box.covariance[:3, :3], error) < 9


@pytest.mark.parametrize(("name", "open_turns"), [("carton", 0), ("cube", 0), ("can", 1), ("ball", 3)])
def test_the_axes_of_a_tilted_solid_stay_still_while_the_camera_goes_round(name, open_turns):
    solid = SOLIDS[name]._replace(rotation=Rotation.from_euler("xyz", [0.5, 0.3, 1]).as_matrix())
    boxes = list(boxes_of([render(solid, looking_at(solid.centre, a, 0), False, a) for a in range(0, 181, 20)]))
    assert np.less(errors(boxes[-1], solid), (0.01, 0.01, 3)).all()
    assert max(*steps(boxes), *steps([boxes[0], boxes[-1]])) < 5
    assert (np.linalg.eigvalsh(boxes[-1].covariance[3:, 3:]) > 0.5).sum() == open_turns


def test_a_side_that_was_never_seen_is_in_doubt_until_it_is():
    solid = Solid.standing("cuboid", (0.1, 0.16, 0.06), degrees=0)
    first, *_, last = boxes_of([render(solid, looking_at(solid.centre, a, 0), False) for a in (0, 30, 60)])
    assert 0.04 < first.centre[0] < 2 * first.covariance[0, 0] ** 0.5
    assert max(abs(last.centre[0]), last.covariance[0, 0] ** 0.5) < 0.01


def test_a_solid_held_over_the_table_does_not_reach_down_to_it():
    held = CARTON._replace(centre=CARTON.centre + np.array([0, 0, 0.1]))
    (box,) = boxes_of([render(held, looking_at(held.centre, 0, 45))])
    assert np.less(errors(box, held), (0.01, 0.01, 3)).all()


@pytest.mark.parametrize(
    ("name", "step", "turn"),
    [("carton", (0, 0.008, 0), 0), ("book", (0, 0.008, 0), 0), ("carton", (0.008, 0, 0.006), 0), ("carton", 0, 12)],
    ids=["slid", "a thin one slid", "brought nearer", "turned"],
)
def test_a_moving_solid_is_not_smeared_and_its_axes_keep_their_order(name, step, turn):
    path = [Solid.standing("cuboid", SOLIDS[name].size, 30 + n * turn) for n in range(10)]
    path = [solid._replace(centre=solid.centre + n * np.array(step)) for n, solid in enumerate(path)]
    boxes = list(boxes_of([render(solid, EYE) for solid in path]))
    assert boxes[-1].centre == pytest.approx(path[-1].centre, abs=0.01)
    assert max(np.abs(box.size - path[0].size).max() for box in boxes[-2:]) < 0.02
    assert max(np.abs(box.size - path[0].size).max() for box in boxes) < 0.04  # just lifted, it still seems to stand
    assert abs(boxes[-1].rotation[:, 0] @ path[-1].rotation[:, 0]) > 0.99
    assert max(steps(boxes)) < 30


def test_the_views_are_bounded_and_outlast_a_bad_mask_and_a_bad_transform():
    sight, gathering = render(CARTON, EYE), Gathering()

    def add(clock, mask=sight.mask, transform=EYE):
        points = CAMERA.points(CAMERA.ray_grid(mask.shape)[mask], sight.depth[mask])
        gathering.add(clock, View(points, exact_estimate(mask), CAMERA, sight.depth, transform), CARTON.centre)

    for clock in range(30):
        add(clock)
    for clock in (30, 31):
        add(clock, cv2.erode(np.uint8(sight.mask), np.ones((25, 25))) > 0)
    add(32, transform=looking_at(CARTON.centre + 0.1, 0, 35))
    add(33)
    assert len(gathering.views) == 24
    assert gathering.box().size == pytest.approx(CARTON.size, abs=0.01)


def test_a_sliver_of_depth_at_the_border_does_not_replace_the_box():
    whole = render(CARTON, EYE)
    sliver = whole._replace(depth=np.where(np.arange(240) > 135, 1.04 * whole.depth, 0))
    first, *_, last = boxes_of([whole, sliver, sliver, sliver])
    assert (last.centre, last.size) == (pytest.approx(first.centre), pytest.approx(first.size))


def test_a_hidden_target_keeps_its_box_and_a_lost_one_has_none():
    sight, body, found = render(CARTON, EYE), Body(), []
    for clock, state in enumerate(State):
        frame = as_frame(sight._replace(depth=sight.depth / (1 + clock)), clock)
        placement = placed(body, replace(exact_estimate(sight.mask), state=state), frame)
        found.append(placement and placement.box)
    seen, hidden, lost = found
    assert (hidden.centre, hidden.size, lost) == (pytest.approx(seen.centre), pytest.approx(seen.size), None)
    assert np.trace(hidden.covariance[:3, :3]) > 10 * np.trace(seen.covariance[:3, :3])


@pytest.mark.parametrize(("shift", "followed"), [(0.1, False), (3.0, True)])
def test_a_solid_that_turns_up_elsewhere_has_its_box_there_at_once(shift, followed):
    here = Solid.standing("cuboid", (0.2, 0.03, 0.03), degrees=0)
    there = here._replace(centre=here.centre + np.array([0, shift, 0]))
    eyes = [looking_at(solid.centre, 0, 80) for solid in (here, there if followed else here)]
    sights = [render(solid, eye) for solid, eye in zip((here, there), eyes, strict=True)]
    _, box = boxes_of([sight._replace(depth=sight.depth * sight.mask) for sight in sights])  # no depth around it
    assert np.append(box.centre[:2], box.size[:2]) == pytest.approx([0, shift, 0.2, 0.03], abs=0.01)


def grasp(box, **options):
    """By the manual's recipe. The box is in a frame whose z is up."""
    page = (Path(__file__).parents[2] / "docs" / "3d.md").read_text()
    exec(textwrap.dedent(page.split("```python\n")[1].split("```")[0]), recipe := {})
    position, orientation, size = (
        Fields(**dict(zip("xyzw", v, strict=False))) for v in (box.centre, box.orientation, box.size)
    )
    bbox = Fields(center=Fields(position=position, orientation=orientation), size=size)
    detection = Fields(bbox=bbox, results=[Fields(pose=Fields(covariance=box.covariance.ravel()))])
    return recipe["grasp_from_above"](detection, **options)


def test_the_manuals_grasp_closes_across_the_short_side_unless_the_gripper_is_too_small():
    (box,) = boxes_of([render(CARTON, EYE)])
    point, closing = grasp(box, opening=0.12)
    assert point == pytest.approx(CARTON.centre, abs=0.01)
    assert abs(closing @ CARTON.rotation[:, 1]) > 0.99
    assert grasp(box, opening=0.085) is None


@pytest.mark.parametrize("is_rigid", [False, True])
def test_the_manuals_grasp_takes_a_real_mug_across_its_body(is_rigid, mug_frames):
    body, place = Body(), Z_UP[:3, :3] @ Kitchen().objects["mug"][2]
    for estimate, frame in mug_frames:
        box = placed(body, estimate, frame, is_rigid).box
        point, closing = grasp(box)
        assert np.linalg.norm(point - place) < 0.05
        assert 0.075 < np.abs(closing @ box.rotation) @ box.size < 0.095


@pytest.fixture(scope="module")
def mug_frames():
    kitchen, tracker, frames = Kitchen(), create_tracker(), []
    camera = Camera(kitchen.matrix, np.zeros(0), False)
    for number in range(0, 40, 2):
        image, depth, into_world = kitchen.frame(number)
        estimate = tracker.update(image, 2 / RATE) if number else tracker.start(image, kitchen.objects["mug"][1])
        frames.append((estimate, RgbdFrame(image, camera, depth, number / RATE, "world", Z_UP @ into_world)))
    return frames


def test_the_table_that_a_mask_catches_does_not_swell_the_box():
    can = SOLIDS["can"]
    sight = render(can, looking_at(can.centre, 0, 35))
    (box,) = boxes_of([sight._replace(mask=cv2.dilate(np.uint8(sight.mask), np.ones((15, 15))) > 0)])
    assert np.less(errors(box, can)[:2], 0.01).all()
