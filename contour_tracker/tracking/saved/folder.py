"""A folder of saved targets, which several processes may use, and any of which may be killed at any time."""

import itertools
import os
import re
import shutil
import sys
import unicodedata
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

from contour_tracker.errors import InputError
from contour_tracker.tracking.requests import Remembered, cause_of
from contour_tracker.tracking.roster import MAX_ID_LENGTH, MAX_TARGETS, is_valid_id
from contour_tracker.tracking.saved.disk import locked, sync_folder, write_durably
from contour_tracker.tracking.saved.reading import MOST_VIEWS, read_description, read_target, version_of
from contour_tracker.tracking.saved.target import SavedTarget
from contour_tracker.tracking.saved.writing import DESCRIPTION, OUR_FILES, Files, target_files

REMOVED, EARLIER = "removed", "earlier"  # in a target's folder: a mark, and the objects that had its id before

_STAGING = ".saving"
_AUTOSAVED = "-autosaved"  # ends the name of an earlier object that nobody has asked to keep
_MOST_REMOVED, _MOST_EARLIER = 64, 3  # of such targets, in all and for each id
_NAME_LENGTH = 50  # characters, of up to four bytes each
_RESERVED_NAME = re.compile(rf"{REMOVED}|{EARLIER}|con|prn|aux|nul|(com|lpt)\d", re.IGNORECASE)  # the rest by Windows
_NOTE = b"This target was removed, so the node does not load it at start. Delete this file to bring it back.\n"


class Loaded(NamedTuple):
    """A saved target, and the prompt that starts its track."""

    saved: SavedTarget
    prompt: Remembered


@dataclass
class Contents:
    """What a folder holds, the oldest first.

    Attributes:
        removed: The descriptions of the targets that were left out since a node has removed them.
        problems: For each target that was refused, its name and the cause.
        ids: All that could be read, also of those targets.
    """

    targets: list[Loaded] = field(default_factory=list)
    removed: list[SavedTarget] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    ids: set[str] = field(default_factory=set)

    def why_empty(self, path: Path) -> str:
        if self.removed and not self.problems:
            return f"the node has removed the targets in {path}: delete a target's file `{REMOVED}` to bring it back"
        return "; ".join(self.problems) or f"{path} has no saved target: check the path, or make one with `teach`"


class TargetFolder:
    """Each target has a folder in it. A single target's own folder serves too.

    A target's id is in its description. The name of its folder is only a hint, which the user may change.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        if not isinstance(path, str | os.PathLike) or not os.fspath(path).strip() or "\0" in os.fspath(path):
            raise InputError(f"{path!r} is not the path of a folder: give one, such as ~/targets")
        self.path = Path(os.path.expanduser(path))  # noqa: PTH111, never raises
        if self.path.name == DESCRIPTION:
            self.path = self.path.parent

    @property
    def exists(self) -> bool:
        return os.path.lexists(self.path)

    def load(self, on_request: bool = True, only: str | None = None) -> Contents:
        """Reads every target, or `only` that with one id. It raises only if the folder itself cannot be read.

        Targets that a node has removed are left out. `on_request`, those that were saved on purpose are not.
        """
        contents, described = Contents(), []
        for path in self._members():
            with _refusing(path, contents):
                described.append((read_description(path), path))
        places: dict[str, Path] = {}
        for target, path in sorted(described, key=lambda pair: (pair[0].created, _rank(pair[1], pair[0].id))):
            contents.ids.add(target.id)
            with _refusing(path, contents):
                if only not in (None, target.id):
                    continue
                if (path / REMOVED).exists() and (target.is_autosaved or not on_request):
                    contents.removed.append(target)
                    continue
                if target.id in places:
                    raise InputError(f"{places[target.id]} has the id {target.id!r} too: change one of the two")
                if len(places) >= MAX_TARGETS:
                    raise InputError(f"{MAX_TARGETS} targets are the limit: move some to another folder")
                target = read_target(path)
                contents.targets.append(Loaded(target, target.remembered()))
                places[target.id] = path
        return contents

    def read(self, name: str) -> SavedTarget | None:
        """The target with this id, also if it was removed. Raises if one that seems to be it cannot be read."""
        path = self.find(name) or self.path / _folder_name(name)
        try:
            target = read_target(path) if _is_target(path) else None
        except InputError as error:
            raise InputError(_refusal(path, error)) from None
        return target if target and target.id == name else None

    def find(self, name: str) -> Path | None:
        """The folder of the target with this id."""
        found = [(target.created, _rank(path, name), path) for path, target in self.described() if target.id == name]
        return min(found)[-1] if found else None

    def described(self) -> Iterator[tuple[Path, SavedTarget]]:
        """Each folder whose description can be read, with that."""
        for path in self._members() if self.exists else ():
            with suppress(InputError):
                yield path, read_description(path)

    def seems_to_have(self, name: str) -> bool:
        """Whether anything has the name that this id's folder would get. It takes no time."""
        return os.path.lexists(self.path / _folder_name(name))

    def save(self, target: SavedTarget, may_replace: bool = True, in_place: bool = False) -> Path:
        """Writes a target whole or not at all, and returns its folder.

        A saved version of the same object passes on its taught views, and its rigid model if the new one has none.
        Another object with this id is set aside.

        Args:
            target: It has at least one view.
            may_replace: If not, such another object is an error.
            in_place: Whether a new target's files go into this very folder.
        """
        check_id(target.id)
        with _changing(f"cannot save {target.id} in {self.path}"):
            self.path.mkdir(parents=True, exist_ok=True)
            with self._locked(target.id) as path:
                if path:
                    _update(path, target, may_replace)
                elif in_place:
                    if os.path.lexists(self.path / DESCRIPTION):
                        raise InputError("it has a target that is damaged or newer: choose another folder")
                    _write(path := self.path, target_files(target))
                else:
                    path = self._create(target)
                return path

    def set_removed(self, target: SavedTarget, is_removed: bool) -> None:
        """Says whether a node that starts is to leave this target out. Another object with its id is not touched."""
        with _changing(f"cannot note in {self.path} whether {target.id} is removed"), self._locked(target.id) as path:
            if path and read_description(path).created == target.created:
                _mark(path, is_removed)
                if is_removed:
                    self._forget_old()

    def _members(self) -> list[Path]:
        try:
            paths = sorted(path for path in self.path.iterdir() if not path.name.startswith("."))
        except OSError as error:
            raise InputError(f"cannot read the targets in {self.path} ({error.strerror}): check the path") from None
        return [self.path] * os.path.lexists(self.path / DESCRIPTION) + list(filter(_is_target, paths))

    @contextmanager
    def _locked(self, name: str) -> Iterator[Path | None]:
        """Keeps other writers out, also one that was given a target's own folder, and gives that folder."""
        with ExitStack() as locks:
            locks.enter_context(locked(self.path))
            if (path := self.find(name)) and not path.samefile(self.path):
                locks.enter_context(locked(path))
            yield path

    def _create(self, target: SavedTarget) -> Path:
        stem, taken = _folder_name(target.id), {_folded(path.name) for path in self.path.iterdir()}
        names = itertools.chain([stem], (f"{stem}-{number}" for number in itertools.count(2)))
        path = self.path / next(name for name in names if _folded(name) not in taken)
        with _staged(path) as staging:
            _write(staging, target_files(target))
        return path

    def _forget_old(self) -> None:
        """Without this, a robot that adds and removes targets all day would fill its disk."""
        spare = [
            path
            for path, target in self.described()
            if target.is_autosaved and not target.initial_prompts and path != self.path and (path / REMOVED).exists()
            if all(earlier.name.endswith(_AUTOSAVED) for earlier in path.glob(f"{EARLIER}/*"))
        ]
        for path in sorted(spare, key=lambda path: (path / REMOVED).stat().st_mtime_ns)[:-_MOST_REMOVED]:
            shutil.rmtree(self.path / _STAGING, ignore_errors=True)
            shutil.rmtree(path.rename(self.path / _STAGING), ignore_errors=True)


def check_id(name: str) -> str:
    if not (name and is_valid_id(name)):
        raise InputError(f"an id must be 1 to {MAX_ID_LENGTH} printable characters: choose another")
    return name


def _update(path: Path, target: SavedTarget, may_replace: bool) -> None:
    earlier = read_description(path)
    if not (keeps_all := earlier.created == target.created) and not may_replace:
        raise InputError("the folder has another object with that id: choose another id, or call ~/save_targets")
    if keeps_all:
        try:
            target = _merged(target, read_target(path, with_model=target.rigid is None))
        except InputError:
            keeps_all = False
    files = target_files(target)
    if (keyframes := {file.name for file in path.glob("keyframe-*")}) and keyframes.isdisjoint(files):
        keeps_all = False  # two nodes have each given the object a frame of their own
    aside = None if keeps_all else _set_aside(path, earlier.is_autosaved)
    version = version_of(path)
    try:
        _write(path, files)
    except OSError:
        if aside and version_of(path) == version:  # else each further attempt would leave one more copy
            shutil.rmtree(aside, ignore_errors=True)
        raise
    _mark(path, is_removed=False)
    for old in [old for old in _earlier(path).values() if old.name.endswith(_AUTOSAVED)][:-_MOST_EARLIER]:
        shutil.rmtree(old, ignore_errors=True)


def _merged(target: SavedTarget, earlier: SavedTarget) -> SavedTarget:
    missing = [view for view in earlier.views if view.is_taught and not any(map(view.is_same, target.views))]
    views = [*target.views, *missing]
    kept = sorted(views, key=lambda view: not view.is_taught)[:MOST_VIEWS]
    return replace(
        target,
        views=tuple(view for view in views if view in kept),
        category=target.category or earlier.category,
        rigid=target.rigid or earlier.rigid,
        is_autosaved=target.is_autosaved and earlier.is_autosaved,
    )


def _write(path: Path, files: Files) -> None:
    """The new version counts from the moment that its description takes the old one's place."""
    *others, _ = files
    added = [name for name in others if not (path / name).exists()]
    try:
        for name in others:
            write_durably(path / name, files[name])
        sync_folder(path)
        write_durably(path / DESCRIPTION, files[DESCRIPTION])
    except OSError:
        for name in added:
            (path / name).unlink(missing_ok=True)
        raise
    sync_folder(path)
    for file in path.iterdir():
        if OUR_FILES.fullmatch(file.name) and file.name not in files:
            file.unlink()


def _set_aside(path: Path, is_autosaved: bool) -> Path:
    """Keeps a copy of a target's files under `earlier`, as links where the disk has those."""
    (path / EARLIER).mkdir(exist_ok=True)
    with _staged(
        aside := path / EARLIER / f"{max(_earlier(path), default=0) + 1}{_AUTOSAVED * is_autosaved}"
    ) as staging:
        for file in path.iterdir():
            if file.suffix.lower() in (".png", ".yaml") and file.is_file():
                try:
                    os.link(file, staging / file.name)
                except OSError:
                    write_durably(staging / file.name, file.read_bytes())
        sync_folder(staging)
    return aside


def _earlier(path: Path) -> dict[int, Path]:
    """The folders of the objects that had a target's id before it, by their numbers and in that order."""
    return dict(sorted((int(m[0]), old) for old in path.glob(f"{EARLIER}/*") if (m := re.match("[0-9]+", old.name))))


def _mark(path: Path, is_removed: bool) -> None:
    """The mark counts also if the disk has no room for its text."""
    if is_removed != (mark := path / REMOVED).exists():
        if is_removed:
            mark.touch()
            with suppress(OSError):
                mark.write_bytes(_NOTE)
        else:
            mark.unlink()
        sync_folder(path)


@contextmanager
def _staged(path: Path) -> Iterator[Path]:
    """Gives a hidden folder, which becomes `path` once it is filled."""
    staging = path.with_name(_STAGING)
    shutil.rmtree(staging, ignore_errors=True)  # what a killed process has left
    try:
        staging.mkdir()
        yield staging
        staging.rename(path)
        sync_folder(path.parent)
    finally:
        shutil.rmtree(staging, ignore_errors=True)


@contextmanager
def _changing(failure: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{failure} ({error.strerror}): check the path, its permissions and the free space") from None
    except InputError as error:
        raise InputError(f"{failure}: {error}") from None


@contextmanager
def _refusing(path: Path, contents: Contents) -> Iterator[None]:
    """Whatever is wrong with one target costs that target alone."""
    try:
        yield
    except Exception as error:
        contents.problems.append(_refusal(path, error))


def _refusal(path: Path, error: Exception) -> str:
    name = ""
    with suppress(InputError):
        name = f"{read_description(path).id!r} "
    return f"cannot load the target {name}in {path}: {cause_of(error)}"


def _is_target(path: Path) -> bool:
    """Whether it is a folder with any of a target's files, or one that cannot be looked into."""
    try:
        return any(file.name == DESCRIPTION or OUR_FILES.fullmatch(file.name) for file in path.iterdir())
    except PermissionError:
        return path.name != "lost+found"
    except OSError:
        return False


def _folder_name(name: str) -> str:
    """The letters and digits of an id, which every file system takes."""
    text = os.fsdecode(unicodedata.normalize("NFC", name).encode(sys.getfilesystemencoding(), "replace"))
    stem = re.sub(r"[^\w-]+", "_", text)[:_NAME_LENGTH].strip("_-") or "target"
    return f"{stem}_" if _RESERVED_NAME.fullmatch(stem) else stem


def _folded(name: str) -> str:
    """Some file systems take names for the same that differ in case, or in how their accents are coded."""
    return unicodedata.normalize("NFKC", name).casefold()


def _rank(path: Path, name: str) -> bool:
    """Of a folder and its copies, the one that is named after the id comes first."""
    return path.name != _folder_name(name)
