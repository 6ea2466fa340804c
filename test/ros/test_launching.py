import pytest

from contour_tracker import InputError
from contour_tracker.ros.launching import ARGUMENTS, check_names, describe_nodes, take_prefixed
from contour_tracker.ros.shared_arguments import claim_arguments
from contour_tracker.tracking.settings import NodeParameters


def test_with_no_arguments_the_node_keeps_its_own_defaults():
    assert describe_nodes({}) == [("tracker_node", "", [], {}, [], "", "", False)]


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
        return claim_arguments(configurations, arguments, ["log_level"], pytest.fail)

    shared = {"use_sim_time": "true", "log_level": "warn"}
    assert include(box="1,2,3,4", image="left") == {**shared, "box": "1,2,3,4", "image": "left"}
    assert include(image="left", name="second") == {**shared, "image": "left", "name": "second"}
    assert configurations == {**shared, "box": "1,2,3,4", "image": "left", "name": "second"}


def claimed(configurations, passed=(), typed=()):
    warnings = []
    return claim_arguments(configurations, passed, typed, warnings.append), warnings


def test_a_trackers_own_parameters_are_arguments_and_only_the_tracker_respawns():
    typed = {"fusion.crop_size": "160", "pose_model": "rigid", "respawn": "true", "input": "clutter"}
    arguments, warnings = claimed(dict(typed), typed, typed)
    node, player = describe_nodes(arguments)
    assert (node.values, warnings) == ({"fusion.crop_size": 160, "pose_model": "rigid"}, [])
    assert (node.respawn, player.respawn) == (True, False)


@pytest.mark.parametrize(
    ("name", "meant"),
    [
        ("crop_size", "fusion.crop_size"),
        ("fusion.crop", "fusion.crop_size"),
        ("fuson.crop_size", "fusion.crop_size"),
        ("target_fram", "target_frame"),
        ("initial_box", "box"),
        ("launch-prefix", None),
    ],
)
def test_a_near_miss_is_warned_of_or_where_the_arguments_are_all_ours_refused(name, meant):
    arguments, warnings = claimed({name: "1"}, [name])
    assert (arguments, [warning.endswith(f"did you mean {meant}?") for warning in warnings]) == (
        {},
        [True] * bool(meant),
    )
    with pytest.raises(InputError, match=f"{name} is not .*{meant or 'show-args'}"):
        check_names([name])


def test_what_another_launch_file_left_behind_is_named_and_is_ignored_if_it_does_not_suit():
    left = {"model": "yolov8m.pt", "tracker": "bytetrack.yaml", "target_frame": "base_link", "use_sim_time": "true"}
    arguments, (model, tracker, taken) = claimed(left | {"image": "left"}, ["image"])
    assert arguments == {"target_frame": "base_link", "use_sim_time": "true", "image": "left"}
    assert (model[:15], tracker[:17]) == ("ignoring model:", "ignoring tracker:")
    assert taken.startswith("taking target_frame:=base_link from")
    assert claimed(left, ["model"])[0]["model"] == "yolov8m.pt"


@pytest.mark.parametrize(
    ("pushed", "passed", "is_kept"),
    [("/robot1", [], False), ("/fleet/robot1", [], False), ("/myrobot1", [], True), ("/robot1", ["namespace"], True)],
)
def test_a_namespace_that_the_parent_has_pushed_is_not_applied_again(pushed, passed, is_kept):
    arguments, _ = claimed({"namespace": "robot1", "ros_namespace": pushed}, passed, ["namespace"])
    assert ("namespace" in arguments) == is_kept


def test_the_file_for_including_takes_only_its_own_arguments_and_leaves_none():
    configurations = {"model": "yolov8m.pt", "tracker": "bytetrack.yaml", "tracker/name": "left"}
    assert [take_prefixed(configurations) for _ in range(2)] == [{"name": "left"}, {}]
    assert configurations == {"model": "yolov8m.pt", "tracker": "bytetrack.yaml"}


def test_the_player_publishes_where_and_how_the_tracker_listens(tmp_path):
    (tmp_path / "p.yaml").write_text("/**: {ros__parameters: {image_transport: compressed}}")
    arguments = {"input": "clutter", "image": "cam", "namespace": "arm", "params_file": str(tmp_path / "p.yaml")}
    _, player = describe_nodes(arguments)
    assert (player.executable, player.namespace, player.remappings) == ("player", "arm", [("image", "cam")])
    assert player.values == {"input": "clutter", "topic": "", "loop": False, "image_transport": "compressed"}
    node, player = describe_nodes({"input": "tabletop", "image": "/cam/rgb", "depth": "/cam/depth"})
    assert (player.remappings, len(player.remappings)) == (node.remappings, 3)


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
        {"respawn": "often"},
        {"fusion.crop_size": "big"},
    ],
)
def test_a_bad_argument_is_refused_by_name(arguments):
    with pytest.raises(InputError, match=next(iter(arguments))):
        describe_nodes(arguments)
