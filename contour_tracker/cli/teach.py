"""`contour-tracker teach`: save an object from photos, so that the node and `track` can find it by themselves."""

import argparse
import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from contour_tracker.cli import options
from contour_tracker.cli.picker import pick_objects
from contour_tracker.cli.prompt_files import Item, read_prompts
from contour_tracker.errors import InputError, unknown
from contour_tracker.geometry.box import Box
from contour_tracker.geometry.region import Region
from contour_tracker.io.files import check_writable, image_files, read_image
from contour_tracker.io.intensity import IntensityScale
from contour_tracker.io.recordings import Shot
from contour_tracker.measurement.frame import Frame
from contour_tracker.models.model import Model, open_model
from contour_tracker.tracking.prompts import Point, first_region, parse_box, parse_point
from contour_tracker.tracking.saved.folder import TargetFolder, check_id
from contour_tracker.tracking.saved.target import SavedTarget
from contour_tracker.tracking.views import ObjectView

MOST_PHOTOS = 16  # of one target

Mark = Box | Point | Path  # the last is a mask's file

logger = logging.getLogger(__name__)


class _AddMark(argparse.Action):
    """Keeps the boxes, points and masks in one list, since their order says which picture each is for."""

    def __call__(
        self, parser: argparse.ArgumentParser, namespace: argparse.Namespace, text: object, _: object = None
    ) -> None:
        namespace.marks = [*namespace.marks, self.const(text)]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("images", nargs="+", type=options.path, metavar="IMAGE", help="pictures, or a folder of them")
    parser.add_argument(
        "--id", required=True, metavar="NAME", help="the target's id; with a saved one, views are added"
    )
    parser.add_argument("--out", type=options.path, required=True, metavar="DIR", help="the folder of saved targets")
    parser.add_argument("--class", dest="category", default="", metavar="NAME", help="the object's class")
    for option, parse, form, meaning in (
        ("--box", parse_box, "X,Y,W,H", "around the object; give one box, point or mask for each picture, in order"),
        ("--point", parse_point, "X,Y", "a click on the object; a single picture may have several, and a box too"),
        ("--mask", options.path, "PNG", "the object's mask"),
    ):
        parser.add_argument(option, action=_AddMark, const=parse, dest="marks", default=[], metavar=form, help=meaning)
    prompts = "a prompts file, whose frames count the pictures from 0; with no prompt, a window opens"
    parser.add_argument("--prompts", type=options.path, metavar="FILE", help=prompts)
    options.add_parameters(parser)


def run(arguments: argparse.Namespace) -> None:
    settings, _ = options.read_settings(arguments, [])
    name, folder = check_id(arguments.id), TargetFolder(arguments.out)
    masks = [mark for mark in arguments.marks if isinstance(mark, Path)]
    listed = _listed(arguments.prompts, name) if arguments.prompts else []
    pictures = _pictures(arguments.images, [*masks, *(item.shape for item in listed if isinstance(item.shape, Path))])
    items = _marked(arguments.marks, name, len(pictures)) + listed
    check_writable(folder.path)
    target = folder.read(name) or SavedTarget(name)
    used = _used(items, pictures)
    if (count := len(used) + sum(view.is_taught for view in target.views)) > MOST_PHOTOS:
        remedy = "give fewer, or delete some views from its target.yaml"
        raise InputError(f"{name} would have {count} photos, and {MOST_PHOTOS} are the limit: {remedy}")
    model, views, lines = open_model(settings.node.model, threads=settings.node.threads), list(target.views), []

    for number in used:
        path = pictures[number]
        frame = Frame(IntensityScale()(read_image(path)))
        own = [item for item in items if item.frame == number] or _picked(frame, number, model)
        region = _region(own, frame, model, path)
        views.append(replace(ObjectView.of(frame, region, is_further=bool(views)), is_taught=True))
        lines.append(f"In {path}, it fills the box {region.box.clipped(frame.shape)}.")

    category = arguments.category or max((item.category for item in listed), default="") or target.category
    saved = folder.save(replace(target, views=tuple(views), category=category, is_autosaved=False))
    print(*lines, f"{name} has {len(views)} view{'s' * (len(views) > 1)}, with masks to look at, in {saved}", sep="\n")


def _pictures(paths: Sequence[Path], masks: Sequence[Path]) -> list[Path]:
    """A folder stands for its images, less the masks."""
    pictures, left_out = [], {mask.resolve() for mask in masks}
    for path in paths:
        own = [file for file in image_files(path) if file.resolve() not in left_out] if path.is_dir() else [path]
        if not own:
            raise InputError(f"{path} has no pictures: give JPEG or PNG files, which `frame` makes of a video or a bag")
        pictures += own
    return pictures


def _marked(marks: Sequence[Mark], name: str, pictures: int) -> list[Item]:
    """The options' prompts. On a single picture they all show the one object."""
    points = [mark for mark in marks if isinstance(mark, Point)]
    shapes = [mark for mark in marks if not isinstance(mark, Point)]
    if marks and pictures == 1:
        if len(shapes) > 1:
            raise InputError("a picture takes one box or one mask: teach each object in a run of its own")
        return [Item(0, name, next(iter(shapes), None), points)]
    if marks and len(marks) != pictures:
        raise InputError(
            f"{pictures} pictures need a box, a point or a mask each, not {len(marks)}: give them in order"
        )
    return [Item(number, name, mark) for number, mark in enumerate(marks)]


def _listed(path: Path, name: str) -> list[Item]:
    """A file's prompts for this object. Where it has only one, its id does not matter."""
    items = read_prompts(path)
    ids = dict.fromkeys(item.id for item in items)
    if len(ids) > 1 and name not in ids:
        raise InputError(f"{path}: {unknown('id', name, ids)}")
    if not (own := [item for item in items if (item.id == name or len(ids) == 1) and not item.is_absent]):
        raise InputError(f"no item of {path} shows {name!r}: add a box, a click, a polygon or a mask")
    return own


def _used(items: Sequence[Item], pictures: Sequence[Path]) -> list[int]:
    """The numbers of the pictures that have prompts, or all if the window is to give those."""
    if late := [item for item in items if item.frame >= len(pictures)]:
        raise late[0].refusal(f"there is no picture {late[0].frame}: count them from 0 to {len(pictures) - 1}")
    used = sorted({item.frame for item in items}) or list(range(len(pictures)))
    if unused := [path for number, path in enumerate(pictures) if number not in used]:
        logger.warning(
            "%s has no prompt, so it is not used%s", unused[0], f", nor are {len(unused) - 1} more" * (len(unused) > 1)
        )
    return used


def _picked(frame: Frame, number: int, model: Model) -> list[Item]:
    first, *others = pick_objects(Shot(number, 0, "", frame.image), model)
    if others:
        logger.warning("only the first object that was marked is taught: teach each object in a run of its own")
    return [first]


def _region(items: Sequence[Item], frame: Frame, model: Model, path: Path) -> Region:
    """Later prompts correct the earlier ones, as in `track`."""
    region = None
    for item in items:
        try:
            for prompt in item.prompts():
                region, _ = first_region(prompt, frame, model, region)
        except InputError as error:
            raise InputError(f"{path}: {item.refusal(error)}") from None
    assert region
    return region
