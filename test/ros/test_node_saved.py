"""Saved targets in the real node, which is killed and started again."""

import re
import signal
from itertools import islice
from pathlib import Path

import cv2
import numpy as np
import pytest
from discs import BLUE, GREEN, RED, box_at, discs
from messages import raw
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import CameraInfo, Image
from std_srvs.srv import Trigger
from support import disc

from contour_tracker import State
from contour_tracker.evaluation.scenes import Scene
from contour_tracker.tracking.saved.folder import TargetFolder
from tools.harness import Harness
from tools.rig import Rig

TABLE = discs((RED, 40, 60), (GREEN, 120, 60), (BLUE, 200, 60))
MOVED = discs((RED, 150, 40), (GREEN, 60, 80), (BLUE, 200, 90))
RECIPE = Path(__file__).parents[2] / "docs" / "saved-targets.md"


def call(rig, service):
    return rig.harness.call(Trigger, f"contour_tracker/{service}", Trigger.Request())


def seen(rig, image, times=1):
    """By id, each target's x if it is TRACKING, and else None."""
    answer = [rig.show(image) for _ in range(times)][-1]
    return {o.id: round(o.pose.x) if o.state == State.TRACKING else None for o in answer.objects}


@pytest.fixture
def restart():
    """Kills the last node, if there is one, and starts another."""
    rigs = []

    def restart(parameters):
        if rigs:
            assert "Traceback" not in rigs[-1].process.log
            rigs[-1].process.stop(signal.SIGKILL)
            rigs[-1].harness.close()
        rigs.append(Rig(Harness(), {"model": "none", **parameters}))
        return rigs[-1]

    yield restart
    rigs[-1].harness.close()


def test_a_killed_node_has_its_targets_back_and_applies_no_old_prompt(restart, tmp_path):
    folder = TargetFolder(tmp_path / "targets")
    cv2.imwrite(mask := str(tmp_path / "mask.png"), np.uint8(2 * disc(TABLE.shape, (200, 60), 14)))
    parameters = {"initial_box": list(box_at(40, 60)), "initial_mask": mask, "autosave": True}
    rig = restart(parameters := parameters | {"targets_folder": str(folder.path)})
    assert seen(rig, TABLE, 2) == {"target_1": 40, "target_2": 200}
    assert rig.add(box_at(120, 60), id="../green").success
    rig.harness.wait(lambda: folder.find("../green"), "the autosave")
    assert rig.remove("target_2").success
    rig.harness.wait(lambda: folder.load().removed, "the note of the removal")

    rig = restart(parameters)
    assert seen(rig, discs(), 5) == {"target_1": None, "../green": None}
    assert "was loaded" in rig.wait_for_log("Not applying initial_box for target_1")
    assert seen(rig, MOVED, 10) == {"target_1": 150, "../green": 60}
    assert rig.add(box_at(200, 90)).id == "target_3"

    assert all(map(rig.transition, ("deactivate", "cleanup", "configure", "activate")))
    rig.connect(rig.camera)
    assert seen(rig, TABLE, 10) == {"target_1": 40, "../green": 120, "target_3": 200}
    assert rig.set({"initial_mask": mask}).successful  # as it runs, a prompt is always applied
    rig.harness.wait(lambda: len(rig.show(TABLE).objects) == 4, "the new target")
    rig.harness.wait(lambda: len(folder.load().targets) == 4, "the autosave")
    folder.path.rename(kept := tmp_path / "kept")
    folder.path.touch()
    rig.show(np.roll(TABLE, 1, axis=0))  # a correction on the image of a saved view would only replace that
    assert rig.correct("target_1", [(40, 60)]).success
    assert "ERROR" in rig.wait_for_log("cannot save target_1")
    assert "cannot save target_1" in rig.report()["message"]
    folder.path.unlink()
    kept.rename(folder.path)
    assert rig.transition("shutdown")
    assert (rig.process.stop(), len(folder.load(on_request=False).targets)) == (0, 4)
    assert sum(view.is_prompted for view in folder.read("target_1").views) == 2


def test_a_grasp_is_repeated_after_a_restart_with_the_manuals_recipe(restart, tmp_path):
    """The scene is generated. The second node first sees the carton after it has been lifted and turned."""
    exec(re.findall(r"```python\n(.*?)```", RECIPE.read_text(encoding="utf-8"), re.DOTALL)[-1], recipe := {})
    scene = list(islice(Scene("tabletop", frames=30, shape=(240, 320)), 14))

    def gripper(rendering):
        """It holds on to the carton's own origin."""
        return np.linalg.inv(rendering.space.camera_pose) @ rendering.space.poses[1]

    def play(rig, renderings):
        node, info = rig.harness.node, CameraInfo(width=320, height=240, k=scene[0].space.camera_matrix.ravel())
        rig.connect(node.create_publisher(CameraInfo, "camera_info", 1)).publish(info)
        depths = rig.connect(node.create_publisher(Image, "depth", 5))
        for rendering in renderings:
            depths.publish(rig.as_message(raw(np.uint16(1000 * rendering.space.depth), "16UC1")))
            rig.harness.spin(0.05)
            answer = rig.show(rendering.image, rig.stamp_ns)
        return answer

    rig = restart(parameters := {"pose_model": "rigid"})
    assert "set the parameter targets_folder" in call(rig, "save_targets").message
    assert rig.set({"targets_folder": str(tmp_path)}).successful
    assert rig.add(mask=scene[0].labels == 1, id="tea").success
    grasp = recipe["teach_grasp"](play(rig, scene), "tea", gripper(scene[-1]))
    assert call(rig, "save_targets").success

    (tmp_path / "newer").mkdir()
    (tmp_path / "newer" / "target.yaml").write_text("format: 2")
    rig = restart(parameters | {"targets_folder": str(tmp_path)})
    assert "ERROR" in rig.wait_for_log("newer: target.yaml: its format is 2")
    error = np.linalg.inv(gripper(scene[12])) @ recipe["repeat_grasp"](play(rig, scene[7:13]), "tea", grasp)
    assert np.degrees(Rotation.from_matrix(error[:3, :3]).magnitude()) < 4
    assert np.linalg.norm(error[:3, 3]) < 0.005

    assert rig.remove("tea").success
    answer = call(rig, "load_targets")
    assert (answer.success, "loaded tea" in answer.message, "newer" in answer.message) == (False, True, True)
    assert "tea" in seen(rig, scene[0].image)
