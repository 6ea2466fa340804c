"""The files that `contour-tracker track` writes."""

from collections.abc import Iterable, Mapping
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path

from contour_tracker.io.background import Background
from contour_tracker.io.files import write_labels
from contour_tracker.io.recordings import Shot
from contour_tracker.io.results import CsvWriter, OutputFolder
from contour_tracker.io.stamps import to_text
from contour_tracker.io.video import VideoWriter
from contour_tracker.spatial.pose import SpatialPose
from contour_tracker.targets.snapshot import POSE_FIELDS, Snapshot, pose_fields

OVERLAY, TABLE = "overlay.webm", "tracks.csv"
COLUMNS = ("frame", "stamp", "id", "label", "state", "confidence", *POSE_FIELDS, "sigma_x", "sigma_y", "sigma_theta")
COLUMNS_3D = ("x_3d", "y_3d", "z_3d", "qx", "qy", "qz", "qw", "sigma_x_3d", "sigma_y_3d", "sigma_z_3d")

_NODE = "/contour_tracker"


def track_folder(path: Path, overwrite: bool, with_bag: bool = False, inputs: Iterable[Path] = ()) -> OutputFolder:
    patterns = ("masks/[0-9]*.png", TABLE, OVERLAY)
    return OutputFolder(path, patterns, overwrite, with_bag=with_bag, marker=TABLE, inputs=inputs)


class TrackOutput(ExitStack):
    """Writes each frame's results as it comes. Leaving the context finishes the files, whatever the cause."""

    def __init__(self, folder: Path, with_bag: bool) -> None:
        super().__init__()
        self._masks, self._bag = folder / "masks", None
        self._masks.mkdir(exist_ok=True)
        self._table = self.enter_context(closing(CsvWriter(folder / TABLE, COLUMNS + COLUMNS_3D)))
        self._background = self.enter_context(closing(Background()))
        self._video = self.enter_context(closing(VideoWriter(folder / OVERLAY, self._background.run)))
        if with_bag:
            from contour_tracker.io.bags.writer import BagWriter

            self._bag = self.enter_context(closing(BagWriter(folder / "bag")))

    def write(self, shot: Shot, snapshot: Snapshot, spatial: Mapping[str, SpatialPose] | None = None) -> None:
        """`spatial` has the 3D poses by id."""
        labels = snapshot.labels()
        self._background.run(partial(write_labels, self._masks / f"{shot.number:05d}.png", labels))
        for name, label, estimate in snapshot.targets:
            pose = [
                *(getattr(estimate.pose, field) for field in POSE_FIELDS),
                *estimate.pose.covariance.diagonal() ** 0.5,
            ]
            state = [estimate.state.name, float(estimate.confidence)]
            cells = [*map(float, pose), *_cells_3d((spatial or {}).get(name))]
            self._table.write([shot.number, to_text(shot.stamp_ns), name, label, *state, *cells])
        self._video.write(snapshot.overlay(self._video.fitted(snapshot.image)), shot.stamp_ns)
        if self._bag:
            header = (shot.stamp_ns, shot.frame_id)
            self._bag.write(
                f"{_NODE}/objects", "contour_tracker/msg/TrackedObjectArray", *header, snapshot.message_fields(spatial)
            )
            self._bag.write_image(f"{_NODE}/labels", labels, *header)
            self._bag.write_jpeg(f"{_NODE}/overlay/compressed", snapshot.overlay(), *header)


def _cells_3d(pose: SpatialPose | None) -> list[object]:
    if pose is None:
        return [""] * len(COLUMNS_3D)
    fields = pose_fields(pose)
    sigmas = pose.covariance.diagonal()[:3] ** 0.5
    return [*fields["position"].values(), *fields["orientation"].values(), *sigmas.tolist()]
