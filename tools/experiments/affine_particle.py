"""What the affine particle filter owes to its energy's values, its descent and its particles. Recovery is off."""

from typing import Any

from contour_tracker.evaluation.scenes import Scene
from tools.bench.table import print_table
from tools.experiments.cascade_particle import overlap

SCENES = ("infrared", "random_flow", "clutter")
VARIANTS: dict[str, dict[str, Any]] = {
    "defaults": {},
    "colour values": {"values": "colour"},
    "grey values": {"values": "grey"},
    "no descent": {"descent_steps": 0},
    "no descent, one particle": {"descent_steps": 0, "particles": 1},
    "one particle": {"particles": 1},
}


def main() -> None:
    clips = [list(Scene(name, frames=60)) for name in SCENES]
    rows = [
        [title, *(f"{overlap('affine_particle', clip, **parameters):.3f}" for clip in clips)]
        for title, parameters in VARIANTS.items()
    ]
    print_table(["J", *SCENES], rows)


if __name__ == "__main__":
    main()
