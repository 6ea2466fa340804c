"""Imports point one way, and only ros/ knows ROS."""

import ast
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "contour_tracker"
MAY_IMPORT = {
    "geometry": set(),
    "models": set(),
    "io": {"geometry"},
    "measurement": {"geometry", "models"},
    "trackers": {"geometry", "models", "measurement"},
    "recognition": {"geometry", "models", "measurement"},
    "spatial": {"geometry", "measurement", "trackers"},
}
MAY_IMPORT["tracking"] = {*MAY_IMPORT}
MAY_IMPORT["evaluation"] = {*MAY_IMPORT}
MAY_IMPORT["cli"] = MAY_IMPORT["ros"] = {*MAY_IMPORT}
ROS = ("rclpy", "cv_bridge", "ament_index_python", "launch", "launch_ros")


def imports(paths):
    for path in paths:
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                yield from (alias.name.split(".") for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                assert node.level == 0, f"{path} has a relative import"
                yield from ([*node.module.split("."), alias.name] for alias in node.names)


@pytest.mark.parametrize("layer", [path.parent.name for path in sorted(PACKAGE.glob("*/__init__.py"))])
def test_imports_point_one_way(layer):
    used = {name[1] for name in imports((PACKAGE / layer).rglob("*.py")) if name[0] == PACKAGE.name}
    assert (used & MAY_IMPORT.keys()) - {layer} <= MAY_IMPORT[layer]


def test_only_the_ros_layer_imports_ros():
    paths = [path for path in PACKAGE.rglob("*.py") if path.relative_to(PACKAGE).parts[0] != "ros"]
    assert [name for name in imports(paths) if name[0] in ROS or name[1:2] in (["msg"], ["srv"])] == []
