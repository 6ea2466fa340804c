"""The files that `contour-tracker track` writes."""

import glob
import re
from collections.abc import Callable, Collection, Iterable, Mapping
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path
from typing import NamedTuple

from contour_tracker.arrays import Labels
from contour_tracker.cli.prompt_files import HEADING
from contour_tracker.cli.track_models import ModelWriter, saved_models
from contour_tracker.errors import InputError
from contour_tracker.geometry.box import Box
from contour_tracker.io.background import Background
from contour_tracker.io.coco_masks import polygons
from contour_tracker.io.exports import (
    COCO_MARK,
    SEQUENCE_INFO,
    SEQUENCE_MARK,
    CocoWriter,
    Instance,
    LabelledFrame,
    MotTruthWriter,
    MotWriter,
)
from contour_tracker.io.files import write_labels
from contour_tracker.io.recordings import Shot
from contour_tracker.io.results import CsvWriter, OutputFolder, as_text
from contour_tracker.io.stamps import to_text
from contour_tracker.io.video import VideoWriter
from contour_tracker.spatial.box import Box3d
from contour_tracker.spatial.pose import SpatialPose
from contour_tracker.tracking.snapshot import POSE_FIELDS, Snapshot, Tracked, pose_fields

OVERLAY, TABLE, PROMPTS = "overlay.webm", "tracks.csv", "prompts.yaml"
EXPORTS = {"coco": "coco.json", "coco-polygons": "coco_polygons.json", "mot": "mot.txt", "mot-truth": "gt/gt.txt"}
PLY = "ply"  # the export whose files are named after the objects
COLUMNS = ("frame", "stamp", "id", "label", "state", "confidence", *POSE_FIELDS, "sigma_x", "sigma_y", "sigma_theta")
COLUMNS_3D = ("x_3d", "y_3d", "z_3d", "qx", "qy", "qz", "qw", "sigma_x_3d", "sigma_y_3d", "sigma_z_3d")
COLUMNS_TURN = ("sigma_rx_3d", "sigma_ry_3d", "sigma_rz_3d")
COLUMNS_BOX = ("box_x", "box_y", "box_width", "box_height")
COLUMNS_BOX_3D = (
    *("centre_x", "centre_y", "centre_z"),
    *("box_qx", "box_qy", "box_qz", "box_qw"),
    *("size_x", "size_y", "size_z"),
)

_BAG, _BAG_METADATA, _MCAP_MAGIC = "bag/bag.mcap", "bag/metadata.yaml", b"\x89MCAP0\r\n"
# Only some runs write these files, and a user may have others so named. Ours begin like this.
_MARKS = {
    EXPORTS["coco"]: COCO_MARK,
    EXPORTS["coco-polygons"]: COCO_MARK,
    SEQUENCE_INFO: SEQUENCE_MARK.strip(),
    PROMPTS: HEADING.strip(),
}
_MOT_ROW = re.compile(r"(\d+,){6}\d\.\d{4},-1,-1,-1\n|(\d+,){0,6}(\d*|\d\.\d{0,4}(,-?1?){0,3})\Z")  # or a part of it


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
    extras = [*extras, *[SEQUENCE_INFO] * (EXPORTS["mot-truth"] in extras)]
    for name in extras:
        if (path / name).exists() and name not in earlier:
            raise InputError(f"{path / name} is in the way, and is not from an earlier run: choose another --out")
    patterns = {"masks/[0-9]*.png", TABLE, OVERLAY, *extras, *map(glob.escape, earlier - {PROMPTS, _BAG})}
    with_bag = with_bag or _BAG in earlier
    return OutputFolder(path, sorted(patterns), overwrite, with_bag=with_bag, marker=TABLE, inputs=inputs)


def saved_earlier(folder: Path) -> list[Path]:
    """The files that only some runs of `track` leave, as far as one has left them in a folder.

    A run that was killed, or that filled the disk, may have left any of them empty or cut short.
    """
    if not (folder / TABLE).exists():
        return []
    names = [name for name, mark in _MARKS.items() if _begins_as(folder / name, mark)]
    if SEQUENCE_INFO in names and (folder / EXPORTS["mot-truth"]).is_file():
        names.append(EXPORTS["mot-truth"])
    if (folder / EXPORTS["mot"]).is_file() and _MOT_ROW.match(_head(folder / EXPORTS["mot"])):
        names.append(EXPORTS["mot"])
    if _has_our_bag(folder):
        names.append(_BAG)
    half_written = filter(Path.is_file, folder.glob("masks/.[0-9]*.png.part"))
    return [*(folder / name for name in names), *saved_models(folder), *half_written]


def _begins_as(path: Path, mark: str) -> bool:
    return path.is_file() and mark.startswith(_head(path)[: len(mark)])


def _head(path: Path) -> str:
    """A power cut can leave zeros in place of what was written last."""
    with path.open(encoding="utf-8-sig", errors="replace") as file:
        return file.read(100_000).rstrip("\0")


def _has_our_bag(folder: Path) -> bool:
    """A finished bag lists our topic. One that was never finished lacks its description and its closing mark."""
    if (folder / _BAG_METADATA).is_file() and (about := _head(folder / _BAG_METADATA)):
        return "bag.mcap" in about and "/contour_tracker/objects" in about
    if not (folder / _BAG).is_file():
        return False
    with (folder / _BAG).open("rb") as file:
        file.seek(max((folder / _BAG).stat().st_size - len(_MCAP_MAGIC), 1))
        return file.read() != _MCAP_MAGIC


class TrackOutput(ExitStack):
    """Writes each frame's results as it comes. Leaving the context finishes the files, whatever the cause."""

    def __init__(self, folder: Path, with_bag: bool, exports: Collection[str] = (), about: About | None = None) -> None:
        super().__init__()
        self._about = about or About({}, str, {})
        self._masks, self._bag = folder / "masks", None
        self._masks.mkdir(exist_ok=True)
        header = (*COLUMNS, *COLUMNS_3D, "class", *COLUMNS_BOX, *COLUMNS_BOX_3D, *COLUMNS_TURN)
        self._table = self.enter_context(closing(CsvWriter(folder / TABLE, header)))
        self._exports = [self.enter_context(closing(self._writer(name, folder))) for name in EXPORTS if name in exports]
        self._models = self.enter_context(closing(ModelWriter(folder))) if PLY in exports else None
        self._background = self.enter_context(closing(Background()))
        self._video = self.enter_context(closing(VideoWriter(folder / OVERLAY, self._background.run)))
        if with_bag:
            from contour_tracker.cli.track_bag import TrackBag  # it needs rosbags

            bag = TrackBag(folder / "bag", self._about.classes, self._about.pose_target)
            self._bag = self.enter_context(closing(bag))

    def write(self, shot: Shot, snapshot: Snapshot, is_labelled: bool = True) -> None:
        """The exports leave out a frame that is not labelled, since they would say that it shows no object."""
        labels = snapshot.labels()
        self._background.run(partial(write_labels, self._masks / f"{shot.number:05d}.png", labels))
        instances = [self._instance(target, labels) for target in snapshot.targets]
        for target, instance in zip(snapshot.targets, instances, strict=True):
            self._table.write(_row(shot, target, instance))
        visible = [instance for instance in instances if instance.box.area]
        for export in self._exports if is_labelled else ():
            export.write(LabelledFrame(shot.number, self._about.frame_name(shot.number), labels, visible))
        if self._models:
            self._models.write(snapshot)
        self._video.write(snapshot.overlay(self._video.fitted(snapshot.image), shot.number), shot.stamp_ns)
        if self._bag:
            self._bag.write(shot, snapshot)

    def _writer(self, export: str, folder: Path) -> CocoWriter | MotWriter:
        path, classes, methods = folder / EXPORTS[export], self._about.classes.values(), self._about.methods
        if export == "coco":
            return CocoWriter(path, classes, methods)
        if export == "coco-polygons":
            return CocoWriter(path, classes, methods, polygons)
        return MotWriter(path) if export == "mot" else MotTruthWriter(path)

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
        *((target.pose_3d.covariance.diagonal()[3:] ** 0.5).tolist() if target.pose_3d else [""] * len(COLUMNS_TURN)),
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
