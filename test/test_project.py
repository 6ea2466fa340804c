"""The docs and the build say what the code does."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
from support import follow, mean_overlap

from contour_tracker import tracker_names, trackers
from contour_tracker.cli.program import build_parser
from contour_tracker.evaluation.scenes import Scene
from contour_tracker.ros.launching import ARGUMENTS
from tools.parameter_tables import generated_files

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def python_examples(page):
    return re.findall(r"```python\n(.*?)```", (ROOT / "docs" / page).read_text(encoding="utf-8"), re.DOTALL)


def test_the_generated_tables_are_current():
    stale = [path.name for path, text in generated_files().items() if path.read_text(encoding="utf-8") != text]
    assert not stale, "run `make docs`"


@pytest.mark.parametrize("name", tracker_names())
def test_each_tracker_has_a_page_with_its_parameters(name):
    assert f"<!-- parameters: {name} -->" in (ROOT / "docs" / "trackers" / f"{name}.md").read_text(encoding="utf-8")


def test_links_lead_somewhere():
    links = [
        (page, link) for page in PAGES for link in re.findall(r"\]\(([^)#:]+)[)#]", page.read_text(encoding="utf-8"))
    ]
    assert links
    assert [(page.name, link) for page, link in links if not (page.parent / link).exists()] == []


def test_links_lead_to_headings():
    def anchors(page):
        text = re.sub(r"```.*?```", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)
        titles = re.findall(r"^#+ (.*)$", text, re.MULTILINE)
        return {re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", "-") for title in titles}

    pattern = r"\]\(([^)#:]*)#([^)]+)\)"
    links = [(page, *link) for page in PAGES for link in re.findall(pattern, page.read_text(encoding="utf-8"))]
    assert links
    assert [(p.name, name) for p, file, name in links if name not in anchors(p.parent / file if file else p)] == []


def test_the_commands_in_the_docs_parse_and_every_launch_argument_is_listed():
    text = "\n".join(page.read_text(encoding="utf-8") for page in PAGES)
    commands = re.findall(r"^contour-tracker (.+)$", text, re.MULTILINE)
    assert commands
    for command in commands:
        build_parser().parse_args(shlex.split(command, comments=True))
    assert [name for name in ARGUMENTS if f"| `{name}`" not in text] == []


def test_a_missing_compiler_and_cmake_get_one_line():
    command = [sys.executable, ROOT / "tools" / "workspace.py"]
    done = subprocess.run(command, env={"PATH": "/nowhere"}, capture_output=True, text=True)
    (line,) = done.stderr.splitlines()
    assert done.returncode == 1
    assert "apt install build-essential cmake" in line


@pytest.mark.parametrize("example", python_examples("python.md"), ids=["tracker", "clicks", "pose", "filter"])
def test_the_python_examples_run_and_their_assertions_hold(example):
    assert "assert " in example
    exec(example, {})


def test_a_new_tracker_takes_one_file_and_one_line(tmp_path, monkeypatch):
    (tmp_path / "steady.py").write_text(python_examples("architecture.md")[0])
    monkeypatch.setattr(trackers, "__path__", [*trackers.__path__, str(tmp_path)])
    monkeypatch.setitem(trackers.registry._METHODS, "steady", "Steady")
    assert mean_overlap(follow("steady", list(Scene("clutter"))[:10], gain=0.9)) > 0.85
