"""`make docs`: writes the parameter tables in docs/, and config/tracker.yaml, from the dataclasses."""

import json
import re
import textwrap
from collections.abc import Mapping
from pathlib import Path

from contour_tracker.parameters import Spec
from contour_tracker.ros.player_parameters import PlayerParameters
from contour_tracker.targets.settings import NodeParameters
from contour_tracker.trackers import DEFAULT_TRACKER, method_class, tracker_names
from contour_tracker.trackers.base import TrackerParameters

ROOT = Path(__file__).resolve().parents[1]
_TABLE = re.compile(r"^<!-- parameters: (\w+) -->.*?<!-- /parameters -->", re.DOTALL | re.MULTILINE)
_YAML_HEAD = """\
# Every parameter at its default. Copy this file, keep what you change, and pass it as
#   ros2 launch contour_tracker tracker.launch.py params_file:=my.yaml
#   contour-tracker track INPUT --params my.yaml --out DIR
/**:
  ros__parameters:
"""


def generated_files() -> dict[Path, str]:
    """What each file should hold."""
    pages = {path: path.read_text(encoding="utf-8") for path in sorted((ROOT / "docs").rglob("*.md"))}
    files = {path: _TABLE.sub(lambda match: _table(match[1]), text) for path, text in pages.items()}
    sections = [f"\n    {name}:\n{_yaml(_specs(name), 6)}" for name in tracker_names()]
    return files | {ROOT / "config" / "tracker.yaml": "".join([_YAML_HEAD, _yaml(_specs("node"), 4), *sections])}


def _specs(name: str) -> dict[str, Spec]:
    own = {"node": NodeParameters.specs(), "player": PlayerParameters.specs()}
    return own.get(name) or method_class(name).Parameters.specs()


def _table(name: str) -> str:
    specs, rows = _specs(name), ["| parameter | default | values | meaning |", "| --- | --- | --- | --- |"]
    if name in tracker_names() and name != DEFAULT_TRACKER:
        note, inherited = _inheritance(name)
        specs, rows = {key: spec for key, spec in specs.items() if key not in inherited}, [note, "", *rows]
    for key, spec in specs.items():
        values = re.sub(r"^(one of|a (whole )?number from) ", "", spec.allowed) + (f" {spec.unit}" if spec.unit else "")
        default = spec.default if isinstance(spec.default, str) else json.dumps(spec.default)
        rows.append(f"| `{key}` | {default} | {values} | {spec.meaning} |")
    return "\n".join([f"<!-- parameters: {name} -->", *rows, "<!-- /parameters -->"])


def _inheritance(name: str) -> tuple[str, dict[str, Spec]]:
    """A line that points to another page, and the parameters listed there. The default's has the common ones."""
    own, pages = method_class(name).Parameters, {method_class(n).Parameters: n for n in tracker_names()}
    parent = next((kind for kind in own.__mro__[1:] if kind in pages), TrackerParameters)
    title, page = (f"`{pages[parent]}`'s", pages[parent]) if parent in pages else ("the common", DEFAULT_TRACKER)
    changed = [f"`{key}={own.specs()[key].default}`" for key in parent.specs() if own.specs()[key] != _specs(page)[key]]
    return f"Besides [{title} parameters]({page}.md){', with ' * bool(changed)}{', '.join(changed)}:", parent.specs()


def _yaml(specs: Mapping[str, Spec], indent: int) -> str:
    lines = []
    for name, spec in specs.items():
        allowed = f" {spec.allowed[0].upper()}{spec.allowed[1:]} {spec.unit}".rstrip() + "."
        lines += [
            f"# {line}" for line in textwrap.wrap(spec.meaning + allowed * bool(spec.choices or spec.limits), 110)
        ]
        lines.append(f"{name}: {json.dumps(spec.default)}")
    return textwrap.indent("\n".join(lines) + "\n", " " * indent)


if __name__ == "__main__":
    for path, text in generated_files().items():
        path.write_text(text, encoding="utf-8")
