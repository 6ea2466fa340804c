"""The manual's commands work as typed, through the executable that colcon installs."""

import os
import re
import shlex
import signal
import subprocess
from pathlib import Path

import pytest

DOCS = Path(__file__).parents[2] / "docs"


def test_the_manuals_commands_run_through_the_installed_executable(tmp_path):
    prefix = pytest.importorskip("ament_index_python").get_package_prefix("contour_tracker")
    text = "".join((DOCS / page).read_text(encoding="utf-8") for page in ("command-line.md", "evaluating.md"))
    # Left out are those that need the network or a data set, and the demo, which has a test of its own.
    lines = re.findall(r"^contour-tracker (?!fetch-model|evaluate DAVIS|demo)(.+)$", text, re.MULTILINE)
    commands = dict.fromkeys(tuple(shlex.split(line, comments=True)) for line in lines)
    (tmp_path / "objects.yaml").write_text(re.findall(r"```yaml\n(.*?)```", text, re.DOTALL)[0])
    assert any("--jobs" in command for command in commands)
    for command in commands:
        shorter = ("--frames", "4") if command[0] == "simulate" else ()
        with subprocess.Popen(
            [Path(prefix, "bin", "contour-tracker"), *command, *shorter],
            cwd=tmp_path,
            env=os.environ | {"TMPDIR": str(tmp_path)},
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            start_new_session=True,
        ) as process:
            try:
                printed, _ = process.communicate(timeout=120)
            except subprocess.TimeoutExpired:
                os.killpg(process.pid, signal.SIGKILL)  # with its workers
                raise
        assert process.returncode == 0, (command, printed)
        if "--out" in command:
            out = tmp_path / command[command.index("--out") + 1]
            assert out.is_file() or any(out.iterdir()), command
