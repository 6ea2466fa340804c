import pytest

from contour_tracker import InputError
from contour_tracker.ros.launching import ARGUMENTS, claim_arguments, describe_nodes
from contour_tracker.tracking.settings import NodeParameters


def test_with_no_arguments_the_node_keeps_its_own_defaults():
    assert describe_nodes({}) == [("tracker_node", "", [], {}, [], "", "")]


def test_arguments_become_parameters_and_remappings(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("p.yaml", "m.png"):
        (tmp_path / name).touch()
    arguments = {"image": "/cam/image_raw", "box": "[1, 2, 30.0, 40]", "mask": "m.png", "tracker": "bayes"}
    (node,) = describe_nodes({**arguments, "params_file": "p.yaml", "namespace": "arm", "use_sim_time": "True"})
    assert (node.namespace, node.files) == ("arm", [str(tmp_path / "p.yaml")])
    expected = {"initial_box": "1,2,30,40", "initial_mask": str(tmp_path / "m.png"), "use_sim_time": True}
    assert node.values == {**expected, "tracker": "bayes"}
    assert node.remappings == [("image", "/cam/image_raw"), ("camera_info", "/cam/camera_info")]


def test_the_arguments_for_a_robots_graph(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path.parent)
    arguments = {"point": "(4, 5.5)", "model": tmp_path.name, "target_frame": "odom", "autostart": "false"}
    (node,) = describe_nodes({**arguments, "detections": "/yolo/boxes", "depth_camera_info": "/tof/info"})
    assert node.values == {"initial_point": "4,5.5", "model": str(tmp_path), "target_frame": "odom", "autostart": False}
    assert node.remappings == [("detections", "/yolo/boxes"), ("depth/camera_info", "/tof/info")]


def test_every_parameter_of_the_node_is_an_argument_and_is_read_by_its_type():
    assert {name.removeprefix("initial_") for name in NodeParameters.specs()} <= set(ARGUMENTS)
    arguments = {"target_depth": "2", "threads": "2", "pose_target": "7", "detection_size": "640x480"}
    node, player = describe_nodes({**arguments, "name": "left", "log_level": "WARN", "input": "clutter"})
    assert repr(sorted(node.values.items())) == repr(
        [("detection_size", "640,480"), ("pose_target", "7"), ("target_depth", 2.0), ("threads", 2)]
    )
    assert (node.name, node.log_level, player.name, player.log_level) == ("left", "warn", "left_player", "warn")


def test_an_include_takes_nothing_from_the_one_before_and_the_parent_keeps_its_own():
    configurations = {"use_sim_time": "true", "name": "camera", "log_level": "warn"}

    def include(**arguments):
        configurations.update(arguments)
        return claim_arguments(configurations, arguments, ["log_level"])

    shared = {"use_sim_time": "true", "log_level": "warn"}
    assert include(box="1,2,3,4", image="left") == {**shared, "box": "1,2,3,4", "image": "left"}
    assert include(image="left", name="second") == {**shared, "image": "left", "name": "second"}
    assert configurations == {**shared, "box": "1,2,3,4", "image": "left", "name": "second"}


def test_the_player_publishes_where_and_how_the_tracker_listens(tmp_path):
    (tmp_path / "p.yaml").write_text("/**: {ros__parameters: {image_transport: compressed}}")
    arguments = {"input": "clutter", "image": "cam", "namespace": "arm", "params_file": str(tmp_path / "p.yaml")}
    _, player = describe_nodes(arguments)
    assert (player.executable, player.namespace, player.remappings) == ("player", "arm", [("image", "cam")])
    assert player.values == {"input": "clutter", "topic": "", "loop": False, "image_transport": "compressed"}


@pytest.mark.parametrize(
    "arguments",
    [
        {"box": "1,2"},
        {"tracker": "magic"},
        {"mask": "no.png"},
        {"params_file": "no.yaml"},
        {"use_sim_time": "maybe"},
        {"point": "1"},
        {"model": "nowhere"},
        {"autostart": "soon"},
        {"threads": "1.5"},
        {"detection_size": "640"},
        {"name": "left/hand"},
        {"log_level": "loud"},
    ],
)
def test_a_bad_argument_is_refused_by_name(arguments):
    with pytest.raises(InputError, match=next(iter(arguments))):
        describe_nodes(arguments)
