"""`track --both-ways` on DAVIS, from the middle frame's mask and from the first and last together."""

import io
import json
import tempfile
import time
from collections.abc import Sequence
from contextlib import redirect_stdout
from functools import partial
from pathlib import Path

import numpy as np

from contour_tracker import InputError
from contour_tracker.arrays import Array
from contour_tracker.cli import main
from contour_tracker.evaluation.overlap import jaccard
from contour_tracker.io.files import image_files
from contour_tracker.io.masks import read_labels
from contour_tracker.models.model import open_model
from tools.bench.plan import Plan
from tools.bench.table import print_table

# Where the prompts are, as shares of a sequence's length, and the command's options.
RUNS = {
    "the first, one way": ((0.0,), ()),
    "the middle, both ways": ((0.5,), ("--both-ways",)),
    "the first and last, both ways": ((0.0, 1.0), ("--both-ways",)),
}


def bench_both_ways(root: Path, names: Sequence[str], plan: Plan) -> str:
    open_model("auto")  # so that no run pays for building the networks' graphs
    overlaps, seconds = np.mean(plan.map(partial(_labelled, root, plan.frames), names), axis=0).T
    rows = [[run, f"{j:.3f}", f"{own / seconds[0]:.2f}"] for run, j, own in zip(RUNS, overlaps, seconds, strict=True)]
    return print_table(["true masks given", "J", "of one way's CPU time"], rows)


def _labelled(root: Path, frames: int | None, name: str) -> Array:
    """J and the command's CPU seconds, for each run. The first frame, the last and those with a prompt do not count."""
    files = image_files(root / "Annotations" / name)[:frames]
    truths = [read_labels(file) > 0 for file in files]
    shown, rows = np.flatnonzero([truth.any() for truth in truths]), []
    for shares, own in RUNS.values():
        prompted = [int(shown[np.abs(shown - share * (len(files) - 1)).argmin()]) for share in shares]
        with tempfile.TemporaryDirectory() as folder, redirect_stdout(io.StringIO()):
            items = [{"frame": number, "id": name, "mask": str(files[number].absolute())} for number in prompted]
            (prompts := Path(folder, "prompts.json")).write_text(json.dumps(items))
            options = [f"--prompts={prompts}", f"--end-frame={len(files) - 1}", *own]
            began = time.process_time()
            if main(["track", str(root / "JPEGImages" / name), *options, f"--out={folder}"]):
                raise InputError(f"track failed on {name}")
            seconds, masks = time.process_time() - began, image_files(Path(folder, "masks"))
            scored = set(range(1, len(files) - 1)) - set(prompted)
            rows.append((np.mean([jaccard(read_labels(masks[n]) > 0, truths[n]) for n in scored]), seconds))
    return np.array(rows)
