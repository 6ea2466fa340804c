# make build | demo | test | test-jazzy | test-arm | bench | soak. See README.md.
SHELL := bash
PYTHON ?= python3
# Python 3.12, from pyenv if it has one.
PYTHON_JAZZY ?= $(firstword $(wildcard $(shell pyenv root 2>/dev/null)/versions/3.12*/bin/python) python3.12)

# Whatever is started from here keeps DDS on this machine.
WORKSPACE = .workspace
RUN = source $(WORKSPACE)/setup.bash && export ROS_AUTOMATIC_DISCOVERY_RANGE=LOCALHOST &&

# The recipes read these from the environment, so that paths need no quoting.
export INPUT BOX MASK TOPIC TRACKER

# The wheels are installed without bytecode. If it could not be cached, every process would compile NumPy and SciPy anew.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: build demo test build-jazzy test-jazzy test-arm lint bench soak docs lock clean

build:
	@$(PYTHON) tools/workspace.py

demo: build
	@$(RUN) python -m tools.demo

test: lint
	@$(RUN) python -c "import rclpy, contour_tracker.msg" && python -m pytest -n 2 \
		--ignore test/ros/test_node_platform.py $(ARGS)

# A short second pass as on Ubuntu 24.04: Python 3.12, Jazzy, the newest libraries, and checked message fields.
build-jazzy:
	@$(PYTHON_JAZZY) tools/workspace.py --jazzy

test-jazzy: WORKSPACE = .workspace/jazzy
test-jazzy: build-jazzy
	@$(RUN) python -c "import rclpy, contour_tracker.msg" && ROS_PYTHON_CHECK_FIELDS=1 python -m pytest -n 2 \
		test/ros/test_node_platform.py test/io/test_video.py test/io/test_packets.py test/io/test_bags.py $(ARGS)

# The library on an emulated ARM processor, compared with this machine. It needs micromamba.
test-arm: build
	@$(RUN) python -m tools.arm

lint: build
	@$(RUN) ruff check . && ruff format --check . && mypy

bench: build
	@$(RUN) python -m tools.bench $(ARGS)

soak: build
	@$(RUN) python -m tools.soak $(ARGS)

# Rewrites the parameter tables and config/tracker.yaml from the dataclasses.
docs: build
	@$(RUN) python -m tools.parameter_tables

# Needs uv. opencv-python is left out because the contrib build installs the same module.
lock:
	uv pip compile --quiet --universal --python-version 3.10 --no-annotate --no-header \
		--no-emit-package opencv-python requirements/wheels.in -o requirements/wheels.txt

clean:
	rm -rf .workspace
