"""`contour-tracker track --targets` and `--save-targets`."""

import argparse
import itertools
import logging
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

from contour_tracker.cli import options
from contour_tracker.cli.prompt_files import Item
from contour_tracker.errors import InputError
from contour_tracker.io.files import check_writable
from contour_tracker.tracking.saved.folder import Contents, TargetFolder
from contour_tracker.tracking.saved.keeper import Keeper
from contour_tracker.tracking.track_set import TrackSet

logger = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--targets", type=options.path, metavar="DIR", help="search for the targets saved there")
    parser.add_argument("--save-targets", type=options.path, metavar="DIR", help="save the targets there at the end")


class SavedTargets:
    """Those that one run loads and saves. It refuses a folder that it cannot use before the run begins.

    Attributes:
        classes: The class of each loaded target, by its id.
        ids: Those in either folder, which no object gets unless the user names it so.
    """

    def __init__(self, arguments: argparse.Namespace) -> None:
        self._contents = TargetFolder(arguments.targets).load() if arguments.targets else Contents()
        if arguments.targets and not self._contents.targets:
            raise InputError(self._contents.why_empty(arguments.targets))
        for problem in self._contents.problems:
            logger.warning(problem)
        self.classes = {saved.id: saved.category for saved, _ in self._contents.targets}
        self.ids = set(self._contents.ids)
        self._out = TargetFolder(arguments.save_targets) if arguments.save_targets else None
        if self._out:
            check_writable(self._out.path)
            self.ids |= {target.id for _, target in self._out.described()}

    def renamed(self, picked: Sequence[Item]) -> list[Item]:
        """The window's objects, with ids that no saved target has."""
        free = (name for number in itertools.count(1) if (name := f"target_{number}") not in self.ids)
        return [replace(item, id=next(free)) for item in picked]

    def start(self, targets: TrackSet, items: Sequence[Item]) -> None:
        """Adds the loaded targets to a set, with other labels than the values of a mask among the items."""
        self._targets, self._keeper = targets, Keeper(targets)
        for problem in self._keeper.restore(self._contents.targets, {item.label for item in items if item.label}):
            logger.warning(problem)

    def with_classes(self, prompted: Mapping[str, str]) -> dict[str, str]:
        """Each object's class by its id, given those of the prompts."""
        return self.classes | {name: category or self.classes.get(name, "") for name, category in prompted.items()}

    def save(self, classes: Mapping[str, str], is_stopping: bool = False) -> None:
        """Saves the set's targets as they are now, if that was asked for.

        In a run that `is_stopping`, a failure is only a warning, since an error would remove its result.
        """
        if not self._out:
            return
        problems = []
        for name in self._targets.tracks:
            try:
                self._out.save(replace(self._keeper.saved(name), category=classes.get(name, "")))
            except InputError as error:
                problems.append(str(error))
        if problems and not is_stopping:
            raise InputError("; ".join(problems))
        if problems:
            logger.warning("; ".join(problems))
            return
        with suppress(OSError):  # the terminal may have closed
            print(f"Saved {', '.join(self._targets.tracks) or 'no target'} in {self._out.path}", flush=True)
