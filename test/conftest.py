import importlib.util
import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from contour_tracker.threads import use_one_thread

use_one_thread()
os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=60, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

SHARED = Path(__file__).resolve().parents[2] / "shared" / "data"


def shared(name):
    if not (SHARED / name).is_dir():
        pytest.skip(f"needs the outside data in ../shared/data/{name}")
    return SHARED / name


@pytest.fixture(scope="session")
def davis():
    return shared("davis")


@pytest.fixture(scope="session")
def long_clips():
    return shared("long")


@pytest.fixture(scope="session")
def fetched():
    """The folder in which `fetch-model` has put the user's models. Tests reach it only through the fixtures below."""
    from contour_tracker.models.weights import default_folder

    return default_folder()


@pytest.fixture(scope="session", autouse=True)
def cache(fetched, tmp_path_factory):
    """Replaces the user's cache, for subprocesses too, so `model=auto` finds no model unless a test asks for one.

    All workers of a run share this folder, and so build each model's graphs only once.
    """
    base = tmp_path_factory.getbasetemp()
    folder = (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "cache"
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_CACHE_HOME", str(folder))
        patch.setenv("HF_HUB_OFFLINE", "1")
        yield folder


def linked_models(fetched, folder, *checkpoints):
    lacking = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
    if not importlib.util.find_spec("onnxruntime"):
        lacking("needs ONNX Runtime: run `pip install onnxruntime`")
    for checkpoint in checkpoints:
        if not (fetched / checkpoint.file).is_file():
            lacking(f"needs the weights of {checkpoint.name}: run `contour-tracker fetch-model`")
        (folder / checkpoint.file).symlink_to(fetched / checkpoint.file)
    return folder


@pytest.fixture(scope="session")
def weights(fetched, tmp_path_factory):
    """A folder with both models, as a value for `model`."""
    from contour_tracker.models.weights import DINOV2, SAM2

    return linked_models(fetched, tmp_path_factory.mktemp("both_models"), DINOV2, SAM2)


@pytest.fixture(scope="session")
def dinov2_only(fetched, tmp_path_factory):
    """A folder with DINOv2 and without SAM 2, as a value for `model`."""
    from contour_tracker.models.weights import DINOV2

    return linked_models(fetched, tmp_path_factory.mktemp("dinov2_only"), DINOV2)


@pytest.fixture
def as_default(cache, tmp_path_factory, monkeypatch):
    """After `as_default(weights)` or `as_default(dinov2_only)`, `model=auto` finds those models for one test."""
    from contour_tracker.models.weights import cache_folder, default_folder

    def as_default(models):
        (graphs := cache / "contour_tracker" / "graphs").mkdir(parents=True, exist_ok=True)
        monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.mktemp("cache")))
        cache_folder().mkdir()
        default_folder().symlink_to(models)
        (cache_folder() / "graphs").symlink_to(graphs)

    return as_default


@pytest.fixture(params=["colour", "model"])
def recogniser(request):
    """Each value for `model` in turn."""
    return request.getfixturevalue("weights") if request.param == "model" else "none"


@pytest.fixture(scope="session")
def real_bags():
    return shared("bags")
