"""Runs the papers' experiments, and writes their tables and plots into docs/reproductions.md."""

import argparse

from tools.experiments import (
    affine_particle,
    bands,
    cascade_particle,
    centroid,
    local_ekf,
    observer,
    particle,
    pixelwise,
)
from tools.experiments.figures import publish

EXPERIMENTS = {
    module.__name__.rpartition(".")[2]: module.results
    for module in (pixelwise, observer, local_ekf, particle, affine_particle, cascade_particle, centroid, bands)
}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=list(EXPERIMENTS), default=list(EXPERIMENTS))
    for experiment in parser.parse_args().only:
        for name, result in EXPERIMENTS[experiment]().items():
            publish(name, result)
            print(f"{experiment}: wrote {name}", flush=True)
