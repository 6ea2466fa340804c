"""What `make build` does about models that it cannot fetch. The tests' cache is empty, and their hub is offline."""

import sys

import pytest

from tools import workspace


def test_missing_models_fail_the_build_only_in_ci(monkeypatch, capsys):
    monkeypatch.setattr(workspace, "PYTHON", sys.executable)
    monkeypatch.delenv("CI", raising=False)
    workspace.fetch_models()
    assert "Carrying on, but could not get" in capsys.readouterr().out
    monkeypatch.setenv("CI", "true")
    with pytest.raises(SystemExit, match="both models are needed"):
        workspace.fetch_models()
