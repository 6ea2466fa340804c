"""The scores of an evaluation, and the files that hold them."""

import dataclasses
import json
import math
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from contour_tracker.evaluation.scoring import Run, summarise
from contour_tracker.io.files import write_whole
from contour_tracker.io.results import CsvWriter, as_text
from contour_tracker.tracking.settings import Settings

FORMAT_VERSION = 1  # of results.json. New keys may come under the same version; a changed meaning raises it.


@dataclass(frozen=True)
class Results:
    dataset: str
    start: str
    settings: Settings
    runs: Sequence[Run]

    @property
    def trackers(self) -> list[str]:
        return list(dict.fromkeys(run.tracker for run in self.runs))

    @property
    def clips(self) -> list[str]:
        return list(dict.fromkeys(run.clip for run in self.runs))

    @property
    def recogniser(self) -> str:
        return ", ".join(dict.fromkeys(run.recogniser for run in self.runs if not run.is_saved))

    def segmenter(self, tracker: str | None = None, clip: str | None = None) -> str:
        return ", ".join(sorted({name for run in self.select(tracker, clip) for name in run.segmenters}))

    def is_saved(self, tracker: str) -> bool:
        return self.select(tracker)[0].is_saved

    def parameters(self, tracker: str) -> dict[str, Any]:
        return {} if self.is_saved(tracker) else dataclasses.asdict(self.settings.parameters(tracker))

    @property
    def models_sentence(self) -> str:
        """Says which recogniser and segmenter ran, if any tracker did."""
        return f"The recogniser was {self.recogniser}. The segmenter was {self.segmenter()}." * bool(self.recogniser)

    @property
    def measure(self) -> str:
        return self.runs[0].measure

    @property
    def truth(self) -> str:
        return "masks" if self.measure == "J" else "boxes"

    def select(self, tracker: str | None = None, clip: str | None = None) -> list[Run]:
        return [run for run in self.runs if tracker in (None, run.tracker) and clip in (None, run.clip)]

    def write_json(self, path: Path) -> None:
        trackers = {
            tracker: {
                "parameters": self.parameters(tracker),
                "segmenter": self.segmenter(tracker),
                "saved": self.is_saved(tracker),
                "summary": _plain(summarise(self.select(tracker))),
                "sequences": {run.clip: _sequence(run) for run in self.select(tracker)},
            }
            for tracker in self.trackers
        }
        document = {
            "format_version": FORMAT_VERSION,
            "dataset": self.dataset,
            "start": self.start,
            "truth": self.truth,
            "recogniser": self.recogniser,
            "segmenter": self.segmenter(),
            "model_budget": self.settings.node.model_budget,
            "trackers": trackers,
        }
        write_whole(path, f"{json.dumps(document, indent=1, allow_nan=False)}\n".encode())

    def write_csv(self, path: Path) -> None:
        summaries = [summarise([run]) for run in self.runs]
        with closing(CsvWriter(path, ["tracker", "sequence", *summaries[0], "recogniser", "segmenter"])) as table:
            for run, summary in zip(self.runs, summaries, strict=True):
                models = run.recogniser, self.segmenter(run.tracker, run.clip)
                table.write([as_text(run.tracker), as_text(run.clip), *_plain(summary).values(), *models])


def _sequence(run: Run) -> dict[str, Any]:
    rows = [_plain(row) for row in run.rows]
    return {"summary": _plain(summarise([run])), "frames": {key: [row[key] for row in rows] for key in rows[0]}}


def _plain(numbers: Mapping[str, float]) -> dict[str, float | None]:
    """JSON has no NaN."""
    return {
        key: None if math.isnan(value) else int(value) if value % 1 == 0 else round(float(value), 6)
        for key, value in numbers.items()
    }
