"""Each paper's method as published on real video, beside its measurement with no filter."""

from contour_tracker import tracker_names
from tools.bench.davis import DAVIS, sequence_names
from tools.bench.papers import as_published, overlaps
from tools.experiments.figures import Results, Table
from tools.experiments.running import published


def results() -> Results:
    rows = {f"`{name}`": as_published(name, seeds=1) for name in tracker_names() if published(name)}
    scores = overlaps(rows, DAVIS, sequence_names(DAVIS))
    return {"davis": Table("J", ["as published", "its measurement alone"], scores, 3)}
