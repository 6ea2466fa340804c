import cv2
import numpy as np
import pytest

from contour_tracker.evaluation.scenes import SCENES, Scene
from contour_tracker.geometry.transforms import moved


def render(name, **options):
    return list(Scene(name, **{"frames": 21, "shape": (120, 160), **options}))


@pytest.mark.parametrize("name", SCENES)
def test_a_scene_follows_its_seed_and_its_first_mask_is_its_outline(name):
    first, again, other = (render(name, seed=seed, frames=2) for seed in (3, 3, 4))
    assert np.array_equal(first[1].image, again[1].image)
    assert not np.array_equal(first[1].image, other[1].image)
    for label, outline in first[0].outlines.items():
        if (name, label) == ("tabletop", 1):  # a finger covers some of it
            continue
        assert (first[0].labels == label).sum() == pytest.approx(cv2.contourArea(outline.astype(np.float32)), rel=0.03)


def test_the_tabletops_depth_puts_each_objects_pixels_on_its_surface_at_its_true_pose():
    for frame in render("tabletop", frames=3):
        depth, matrix, camera_pose, poses = frame.space
        for label, size in {1: (0.06, 0.11, 0.15), 3: (0.07, 0.07, 0.07)}.items():
            rows, columns = np.nonzero(frame.labels == label)
            points = np.linalg.solve(matrix, [columns, rows, np.ones(len(rows))]).T * depth[rows, columns, None]
            local = moved(points, np.linalg.inv(poses[label]) @ camera_pose)
            assert np.abs((np.abs(local) - np.divide(size, 2)).max(axis=1)).max() < 0.007


def test_the_infrared_scene_has_the_papers_means_and_the_noise_asked_for():
    clean, noisy = (render("infrared", frames=1, noise=noise)[0] for noise in (0, 25))
    assert (noisy.image.astype(float) - clean.image).std() == pytest.approx(25, rel=0.03)
    assert [clean.image[clean.labels == label].mean() for label in (1, 0)] == pytest.approx([202, 103], abs=8)


@pytest.mark.parametrize("name", ["occlusion", "exit_return"])
def test_the_target_vanishes_and_comes_back(name):
    areas = [np.count_nonzero(frame.labels) for frame in render(name)]
    assert areas[10] == 0
    assert areas[-1] == pytest.approx(areas[0], rel=0.05)


def test_crossing_targets_swap_sides_and_one_hides_the_other():
    frames = render("crossing")
    gaps = [frame.outlines[2][:, 0].mean() - frame.outlines[1][:, 0].mean() for frame in frames]
    assert gaps[0] > 0 > gaps[-1]
    assert (frames[10].labels == 1).sum() < 0.6 * (frames[0].labels == 1).sum()
