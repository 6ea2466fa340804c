"""Runs the papers' experiments, and writes their tables and plots into docs/reproductions.md."""

import argparse
import re
from pathlib import Path

from tools.experiments import (
    affine_particle,
    bands,
    cascade_particle,
    centroid,
    davis,
    local_ekf,
    observer,
    particle,
    pixelwise,
)
from tools.experiments.figures import Plot, Table

PAGE = Path(__file__).resolve().parents[2] / "docs" / "reproductions.md"
EXPERIMENTS = {
    module.__name__.rpartition(".")[2]: module.results
    for module in (pixelwise, observer, local_ekf, particle, affine_particle, cascade_particle, centroid, davis, bands)
}


def publish(name: str, result: Table | Plot) -> None:
    if isinstance(result, Plot):
        result.save(PAGE.parent / "plots" / f"{name}.svg")
        text = f"![{result.y_label} against {result.x_label}](plots/{name}.svg)"
    else:
        text = result.markdown()
    place = re.compile(rf"(<!-- result: {name} -->\n).*?(<!-- /result -->)", re.DOTALL)
    page, count = place.subn(lambda match: f"{match[1]}{text}\n{match[2]}", PAGE.read_text(encoding="utf-8"))
    if count != 1:
        raise SystemExit(f"{PAGE} must have one place for {name}, and has {count}")
    PAGE.write_text(page, encoding="utf-8")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=list(EXPERIMENTS), default=list(EXPERIMENTS))
    for experiment in parser.parse_args().only:
        for name, result in EXPERIMENTS[experiment]().items():
            publish(name, result)
            print(f"{experiment}: wrote {name}", flush=True)
