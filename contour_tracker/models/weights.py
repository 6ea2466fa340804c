<<<<<<< Updated upstream
"""The pretrained weights: where they are kept, fetching them, and reading them. Nothing else uses the network."""

import hashlib
import http.client
=======
"""The two models' weights: which files they are, where they are kept, and how to read them."""

import hashlib
>>>>>>> Stashed changes
import json
import math
import os
import shlex
<<<<<<< Updated upstream
import tempfile
import urllib.request
from pathlib import Path

import numpy as np
from tqdm import tqdm
=======
from pathlib import Path
from typing import NamedTuple

import numpy as np
>>>>>>> Stashed changes

from contour_tracker.arrays import Array
from contour_tracker.errors import InputError

<<<<<<< Updated upstream
REPOSITORY, REVISION = "facebook/dinov2-small", "ed25f3a31f01632728cabb09d1542f84ab7b0056"
FILE, SIZE = "model.safetensors", 88_249_960
SHA256 = "ae1e99fcefd534ed978cdeb8326f08030c96e28b7a81ffcbc98a857c84d14be1"

_HUB = "https://huggingface.co"
_PATIENCE = 30  # seconds of silence from the hub
_CHUNK = 1 << 20


def default_folder() -> Path:
    cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111, which never raises
    return Path(cache, "contour_tracker", "dinov2-small")


def fetch_weights(folder: Path) -> bool:
    """Downloads the weights into a folder, whole or not at all. False if they were there already."""
    try:
        if (folder / FILE).is_file() and _is_whole((folder / FILE).read_bytes()):
            return False
        if folder.is_file():
            raise InputError(f"{folder} is a file: name a folder for the model")
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()  # fails now, and not after the download
        _write_whole(folder / FILE, _download())
    except OSError as error:
        raise InputError(f"cannot write the model to {folder} ({error.strerror}): name another with --to") from None
    return True


def read_weights(folder: Path) -> dict[str, Array]:
    """The tensors by name. The checksum vouches for the layout: a length, a JSON index, and then float32s."""
    option = "" if folder == default_folder() else f" --to {shlex.quote(str(folder))}"
    remedy = f"run `contour-tracker fetch-model{option}`"
    try:
        data = (folder / FILE).read_bytes()
    except FileNotFoundError:
        fault = f"has no {FILE}" if folder.is_dir() else "does not exist"
        raise InputError(f"the model's folder {folder} {fault}: {remedy}") from None
    except NotADirectoryError:
        raise InputError(f"the model {folder} is not a folder: name the one that holds {FILE}") from None
    except OSError as error:
        raise InputError(f"cannot read the model {folder / FILE}: {error.strerror}") from None
    if not _is_whole(data):
        raise InputError(f"the model {folder / FILE} is damaged, or is not {REPOSITORY}: {remedy}")
=======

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
    cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111, which never raises
    return Path(cache, "contour_tracker")


def default_folder() -> Path:
    """Where `model=auto` finds both models. It keeps the name under which users already have DINOv2."""
    return cache_folder() / "dinov2-small"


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
>>>>>>> Stashed changes
    start = 8 + int.from_bytes(data[:8], "little")
    return {
        name: np.frombuffer(data, "<f4", math.prod(at["shape"]), start + at["data_offsets"][0]).reshape(at["shape"])
        for name, at in json.loads(data[8:start]).items()
        if name != "__metadata__"
    }
<<<<<<< Updated upstream


def _is_whole(data: bytes) -> bool:
    return hashlib.sha256(data).hexdigest() == SHA256


def _write_whole(path: Path, data: bytes) -> None:
    partial = path.with_name(f"{path.name}.{os.getpid()}.part")
    try:
        partial.write_bytes(data)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def _download() -> bytes:
    url = f"{(os.environ.get('HF_ENDPOINT') or _HUB).rstrip('/')}/{REPOSITORY}/resolve/{REVISION}/{FILE}"
    data = bytearray()
    try:
        with (
            urllib.request.urlopen(url, timeout=_PATIENCE) as response,
            tqdm(total=SIZE, unit="B", unit_scale=True, disable=None, leave=False) as progress,
        ):
            while len(data) <= SIZE and (chunk := response.read(_CHUNK)):
                data += chunk
                progress.update(len(chunk))
    except (OSError, ValueError, http.client.HTTPException) as error:
        raise InputError(
            f"cannot download {url} ({getattr(error, 'reason', error)}): check the network, or run "
            "`contour-tracker fetch-model --to DIR` elsewhere and copy that folder"
        ) from None
    if not _is_whole(received := bytes(data)):
        fault = f"stopped after {len(data):,} of {SIZE:,} bytes" if len(data) < SIZE else "has the wrong checksum"
        raise InputError(f"the download from {url} {fault}: try again, and check any proxy")
    return received
=======
>>>>>>> Stashed changes
