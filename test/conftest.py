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
def weights():
    """The folder of the real weights, as a value for `model`."""
    from contour_tracker import create_tracker
    from contour_tracker.models.weights import default_folder

    if create_tracker().recogniser == "colour":
        pytest.skip("needs the weights and ONNX Runtime: run `contour-tracker fetch-model`")
    return default_folder()


@pytest.fixture(params=["colour", "model"])
def recogniser(request):
    """Each value for `model` in turn."""
    return request.getfixturevalue("weights") if request.param == "model" else "none"


@pytest.fixture(scope="session")
def real_bags():
    return shared("bags")
