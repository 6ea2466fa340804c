"""The two models' weights: which files they are, where they are kept, and how to read them."""

import hashlib
import json
import math
import os
import shlex
from pathlib import Path
from typing import NamedTuple

import numpy as np

from contour_tracker.arrays import Array
from contour_tracker.errors import InputError


class Checkpoint(NamedTuple):
    """One revision of a repository's `model.safetensors`, which the model's folder keeps under the name `file`."""

    name: str
    repository: str
    revision: str
    file: str
    size: int
    sha256: str


DINOV2 = Checkpoint(
    name="dinov2-small",
    repository="facebook/dinov2-small",
    revision="ed25f3a31f01632728cabb09d1542f84ab7b0056",
    file="model.safetensors",
    size=88_249_960,
    sha256="ae1e99fcefd534ed978cdeb8326f08030c96e28b7a81ffcbc98a857c84d14be1",
)
SAM2 = Checkpoint(
    name="sam2.1-tiny",
    repository="facebook/sam2.1-hiera-tiny",
    revision="de431c4043854a71d8101e17995dfe596bf101a5",
    file="sam2.1-hiera-tiny.safetensors",
    size=155_908_064,
    sha256="48c14467e5cf9e51870511feb72c89688e82dd74523142c0538b663e193ac2a7",
)


def cache_folder() -> Path:
    cache = os.environ.get("XDG_CACHE_HOME") or "~/.cache"
    return Path(os.path.expanduser(cache), "contour_tracker")  # noqa: PTH111, which never raises


def lacks_home(folder: Path) -> bool:
    """Whether a path still begins with `~`, as the user has no home. Writing there would make a folder of that name."""
    return folder.parts[:1] == ("~",)


def default_folder() -> Path:
    """Where `model=auto` finds both models: in `models`, unless `dinov2-small`, its former name, holds more of them."""
    folders = (cache_folder() / name for name in ("models", "dinov2-small"))
    return max(folders, key=lambda folder: sum(os.path.isfile(folder / c.file) for c in (DINOV2, SAM2)))  # noqa: PTH113


def read_weights(folder: Path, checkpoint: Checkpoint) -> dict[str, Array]:
    """The tensors by name. The checksum vouches for the layout: a length, a JSON index, and then float32s."""
    option = "" if folder == default_folder() else f" --to {shlex.quote(str(folder))}"
    remedy, path = f"run `contour-tracker fetch-model{option}`", folder / checkpoint.file
    try:
        data = path.read_bytes()
    except FileNotFoundError:
        fault = f"has no {path.name}" if folder.is_dir() else "does not exist"
        raise InputError(f"the model's folder {folder} {fault}: {remedy}") from None
    except NotADirectoryError:
        raise InputError(f"the model {folder} is not a folder: name the one that holds {path.name}") from None
    except OSError as error:
        raise InputError(f"cannot read the model {path}: {error.strerror}") from None
    if hashlib.sha256(data).hexdigest() != checkpoint.sha256:
        raise InputError(f"the model {path} is damaged, or is not {checkpoint.repository}: {remedy}")
    start = 8 + int.from_bytes(data[:8], "little")
    return {
        name: np.frombuffer(data, "<f4", math.prod(at["shape"]), start + at["data_offsets"][0]).reshape(at["shape"])
        for name, at in json.loads(data[8:start]).items()
        if name != "__metadata__"
    }
