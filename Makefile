# make build | demo | test | bench | soak. See README.md.
SHELL := bash
PYTHON ?= python3

# Whatever is started from here keeps DDS on this machine.
RUN := source .workspace/setup.bash && export ROS_AUTOMATIC_DISCOVERY_RANGE=LOCALHOST &&

# The recipes read these from the environment, so that paths need no quoting.
export INPUT BOX MASK TOPIC TRACKER

.PHONY: build demo test lint bench soak docs lock clean

build:
	@$(PYTHON) tools/workspace.py

demo: build
	@$(RUN) python -m tools.demo

test: lint
	@$(RUN) python -c "import rclpy, contour_tracker.msg" && python -m pytest -n 2 $(ARGS)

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
