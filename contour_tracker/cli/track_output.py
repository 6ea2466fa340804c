"""The files that `contour-tracker track` writes."""

import re
from collections.abc import Callable, Collection, Iterable, Mapping
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path
from typing import NamedTuple

from contour_tracker.arrays import Labels
from contour_tracker.cli.prompt_files import HEADING
from contour_tracker.errors import InputError
from contour_tracker.geometry.box import Box
from contour_tracker.io.background import Background
from contour_tracker.io.exports import COCO_MARK, CocoWriter, Instance, MotWriter
from contour_tracker.io.files import write_labels
from contour_tracker.io.recordings import Shot
from contour_tracker.io.results import CsvWriter, OutputFolder, as_text
from contour_tracker.io.stamps import to_text
from contour_tracker.io.video import VideoWriter
from contour_tracker.spatial.box import Box3d
from contour_tracker.spatial.pose import SpatialPose
from contour_tracker.tracking.snapshot import POSE_FIELDS, Snapshot, Tracked, pose_fields

OVERLAY, TABLE, PROMPTS = "overlay.webm", "tracks.csv", "prompts.yaml"
EXPORTS = {"coco": "coco.json", "mot": "mot.txt"}
COLUMNS = ("frame", "stamp", "id", "label", "state", "confidence", *POSE_FIELDS, "sigma_x", "sigma_y", "sigma_theta")
COLUMNS_3D = ("x_3d", "y_3d", "z_3d", "qx", "qy", "qz", "qw", "sigma_x_3d", "sigma_y_3d", "sigma_z_3d")
COLUMNS_BOX = ("box_x", "box_y", "box_width", "box_height")
COLUMNS_BOX_3D = (
    *("centre_x", "centre_y", "centre_z"),
    *("box_qx", "box_qy", "box_qz", "box_qw"),
    *("size_x", "size_y", "size_z"),
)

_BAG_METADATA = "bag/metadata.yaml"
# Only some runs write these files, and a user may have others so named. These patterns match only ours.
_OPTIONAL = {
    EXPORTS["coco"]: re.escape(COCO_MARK),
    EXPORTS["mot"]: r"(\d+,){6}\d\.\d{4},-1,-1,-1\n|\Z",
    PROMPTS: re.escape(HEADING.strip()),
    _BAG_METADATA: r"(?s)(?=.*\bbag\.mcap).*/contour_tracker/objects",
}


class About(NamedTuple):
    """What the files say besides the tracks.

    Attributes:
        classes: Each object's class, by its id.
        frame_name: Gives the file name for a frame's number.
        methods: The names of the tracker, the segmenter and the recogniser. They are read when the files are closed.
        pose_target: The node's parameter, for the bag.
    """

    classes: Mapping[str, str]
    frame_name: Callable[[int], str]
    methods: dict[str, str]
    pose_target: str = ""


def track_folder(
    path: Path, overwrite: bool, with_bag: bool = False, inputs: Iterable[Path] = (), extras: Collection[str] = ()
) -> OutputFolder:
    """The folder for a run that also writes the files `extras`.

    The earlier result includes its bag and exports, even if this run writes none. Saved clicks cannot be computed
    again, so only new clicks replace them.
    """
    earlier = {file.relative_to(path).as_posix() for file in saved_earlier(path)}
    for name in extras:
        if (path / name).exists() and name not in earlier:
            raise InputError(f"{path / name} is in the way, and is not from an earlier run: choose another --out")
    patterns = {"masks/[0-9]*.png", TABLE, OVERLAY, *extras, *earlier.intersection(EXPORTS.values())}
    with_bag = with_bag or _BAG_METADATA in earlier
    return OutputFolder(path, sorted(patterns), overwrite, with_bag=with_bag, marker=TABLE, inputs=inputs)


def saved_earlier(folder: Path) -> list[Path]:
    """Those of the optional files that a run of `track` has left in a folder."""
    found = []
    for name, beginning in _OPTIONAL.items():
        if (folder / TABLE).exists() and (folder / name).is_file():
            with (folder / name).open(encoding="utf-8-sig", errors="replace") as file:
                if re.match(beginning, file.read(100_000)):
                    found.append(folder / name)
    return found


class TrackOutput(ExitStack):
    """Writes each frame's results as it comes. Leaving the context finishes the files, whatever the cause."""

    def __init__(self, folder: Path, with_bag: bool, exports: Collection[str] = (), about: About | None = None) -> None:
        super().__init__()
        self._about = about or About({}, str, {})
        self._masks, self._bag, self._coco, self._mot = folder / "masks", None, None, None
        self._masks.mkdir(exist_ok=True)
        header = (*COLUMNS, *COLUMNS_3D, "class", *COLUMNS_BOX, *COLUMNS_BOX_3D)
        self._table = self.enter_context(closing(CsvWriter(folder / TABLE, header)))
        if "coco" in exports:
            coco = CocoWriter(folder / EXPORTS["coco"], self._about.classes.values(), self._about.methods)
            self._coco = self.enter_context(closing(coco))
        if "mot" in exports:
            self._mot = self.enter_context(closing(MotWriter(folder / EXPORTS["mot"])))
        self._background = self.enter_context(closing(Background()))
        self._video = self.enter_context(closing(VideoWriter(folder / OVERLAY, self._background.run)))
        if with_bag:
            from contour_tracker.cli.track_bag import TrackBag  # it needs rosbags

            bag = TrackBag(folder / "bag", self._about.classes, self._about.pose_target)
            self._bag = self.enter_context(closing(bag))

    def write(self, shot: Shot, snapshot: Snapshot) -> None:
        labels = snapshot.labels()
        self._background.run(partial(write_labels, self._masks / f"{shot.number:05d}.png", labels))
        instances = [self._instance(target, labels) for target in snapshot.targets]
        for target, instance in zip(snapshot.targets, instances, strict=True):
            self._table.write(_row(shot, target, instance))
        visible = [instance for instance in instances if instance.box.area]
        if self._coco:
            self._coco.write(shot.number, self._about.frame_name(shot.number), labels, visible)
        if self._mot:
            self._mot.write(shot.number, visible)
        self._video.write(snapshot.overlay(self._video.fitted(snapshot.image)), shot.stamp_ns)
        if self._bag:
            self._bag.write(shot, snapshot)

    def _instance(self, target: Tracked, labels: Labels) -> Instance:
        roi = target.estimate.roi
        box = Box.bounding(labels[roi.slices] == target.label)
        box = box._replace(x=roi.x + box.x, y=roi.y + box.y)
        category = self._about.classes.get(target.id, "")
        return Instance(target.id, target.label, category, box, float(target.estimate.confidence))


def _row(shot: Shot, target: Tracked, instance: Instance) -> list[object]:
    pose = target.estimate.pose
    return [
        *(shot.number, to_text(shot.stamp_ns), as_text(target.id), target.label),
        *(target.estimate.state.name, instance.confidence),
        *(float(getattr(pose, field)) for field in POSE_FIELDS),
        *(pose.covariance.diagonal() ** 0.5).tolist(),
        *_cells_3d(target.pose_3d),
        as_text(instance.category),
        *(instance.box if instance.box.area else [""] * len(COLUMNS_BOX)),
        *_cells_box_3d(target.box_3d),
    ]


def _cells_box_3d(box: Box3d | None) -> list[object]:
    if box is None:
        return [""] * len(COLUMNS_BOX_3D)
    return [*map(float, (*box.centre, *box.orientation, *box.size))]


def _cells_3d(pose: SpatialPose | None) -> list[object]:
    if pose is None:
        return [""] * len(COLUMNS_3D)
    fields = pose_fields(pose)
    sigmas = pose.covariance.diagonal()[:3] ** 0.5
    return [*fields["position"].values(), *fields["orientation"].values(), *sigmas.tolist()]
