"""`make docs`: writes the parameter tables in docs/, and config/tracker.yaml, from the dataclasses."""

import json
import re
import textwrap
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from contour_tracker.parameters import Spec
from contour_tracker.ros.player_parameters import PlayerParameters
from contour_tracker.trackers import DEFAULT_TRACKER, method_class, tracker_names
from contour_tracker.tracking.settings import NodeParameters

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
    files = {path: _TABLE.sub(lambda match: _block(match[1]), text) for path, text in pages.items()}
    sections = [f"\n    {name}:\n{_yaml(_specs(name), 6)}" for name in tracker_names()]
    return files | {ROOT / "config" / "tracker.yaml": "".join([_YAML_HEAD, _yaml(_specs("node"), 4), *sections])}


def _specs(name: str) -> dict[str, Spec]:
    own = {"node": NodeParameters.specs(), "player": PlayerParameters.specs()}
    return own.get(name) or method_class(name).Parameters.specs()


def _block(name: str) -> str:
    lines = _list(name) if name in tracker_names() and name != DEFAULT_TRACKER else _table(name)
    return "\n".join([f"<!-- parameters: {name} -->", *lines, "<!-- /parameters -->"])


def _table(name: str) -> list[str]:
    rows = ["| parameter | default | values | meaning |", "| --- | --- | --- | --- |"]
    for key, spec in _specs(name).items():
        values = re.sub(r"^(one of|a (whole )?number from) ", "", spec.allowed) + (f" {spec.unit}" if spec.unit else "")
        rows.append(f"| `{key}` | {_default(spec)} | {values} | {spec.meaning} |")
    return rows


def _list(name: str) -> list[str]:
    """A tracker's own parameters. Those of the default or of a parent are explained on that one's page."""
    own, links, lines = _specs(name), [], []
    parents = [
        page for page in tracker_names() if method_class(page).Parameters in method_class(name).Parameters.__mro__[1:]
    ]
    for page in [DEFAULT_TRACKER, *parents]:
        theirs = _specs(page)
        shared = {key: spec for key, spec in own.items() if _any_default(spec) == _any_default(theirs.get(key))}
        own = {key: spec for key, spec in own.items() if key not in shared}
        names = [f"`{key}`" if spec == theirs[key] else f"`{key}={_default(spec)}`" for key, spec in shared.items()]
        links.append(f"It takes {', '.join(names)} as [`{page}`]({page}.md) does.")
    for key, spec in own.items():
        others = ", ".join(str(choice) for choice in spec.choices if choice != spec.default)
        span = "{:.10g}\N{EN DASH}{:.10g}".format(*spec.limits) if spec.limits else others and f"or {others}"
        values = f" ({f'{span} {spec.unit}'.strip()})" if span else ""
        lines.append(f"- `{key}={_default(spec)}`{values}: {spec.meaning}")
    return ["## Parameters", "", *links, "", *lines]


def _any_default(spec: Spec | None) -> Spec | None:
    return spec and replace(spec, default=0)


def _default(spec: Spec) -> str:
    return spec.default if isinstance(spec.default, str) else json.dumps(spec.default)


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
