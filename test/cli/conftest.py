import pytest

from contour_tracker.cli import main


@pytest.fixture(scope="session")
def simulated(tmp_path_factory):
    """A folder with one scene as a dataset, and as a bag in `bag`."""
    folder = tmp_path_factory.mktemp("simulated")
    for form in ([], ["--bag"]):
        options = ["--frames", "40", "--width", "200", "--height", "150", *form]
        assert main(["simulate", "crossing", "--out", str(folder), *options]) == 0
    return folder


@pytest.fixture
def run(capfd):
    """Runs the command, checks its exit status, and returns what it printed."""

    def run(*arguments, status=0):
        assert main([str(argument) for argument in arguments]) == status
        return capfd.readouterr()

    return run
