"""Downloads the models' weights. Nothing else in the package uses the network."""

import hashlib
import http.client
import os
import tempfile
import urllib.request
from pathlib import Path

from tqdm import tqdm

from contour_tracker.errors import InputError
from contour_tracker.models.weights import Checkpoint

_HUB = "https://huggingface.co"
_PATIENCE = 30  # seconds of silence from the hub
_CHUNK = 1 << 20


def fetch_weights(folder: Path, checkpoint: Checkpoint) -> bool:
    """Downloads the weights into a folder, whole or not at all. False if they were there already."""
    try:
        if (folder / checkpoint.file).is_file() and _is_whole((folder / checkpoint.file).read_bytes(), checkpoint):
            return False
        if folder.is_file():
            raise InputError(f"{folder} is a file: name a folder for the model")
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()  # fails now, and not after the download
        _write_whole(folder / checkpoint.file, _download(checkpoint))
    except OSError as error:
        raise InputError(f"cannot write the model to {folder} ({error.strerror}): name another with --to") from None
    return True


def _is_whole(data: bytes, checkpoint: Checkpoint) -> bool:
    return hashlib.sha256(data).hexdigest() == checkpoint.sha256


def _write_whole(path: Path, data: bytes) -> None:
    partial = path.with_name(f"{path.name}.{os.getpid()}.part")
    try:
        partial.write_bytes(data)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def _download(checkpoint: Checkpoint) -> bytes:
    hub = (os.environ.get("HF_ENDPOINT") or _HUB).rstrip("/")
    url = f"{hub}/{checkpoint.repository}/resolve/{checkpoint.revision}/model.safetensors"
    data, size = bytearray(), checkpoint.size
    try:
        with (
            urllib.request.urlopen(url, timeout=_PATIENCE) as response,
            tqdm(total=size, unit="B", unit_scale=True, disable=None, leave=False) as progress,
        ):
            while len(data) <= size and (chunk := response.read(_CHUNK)):
                data += chunk
                progress.update(len(chunk))
    except (OSError, ValueError, http.client.HTTPException) as error:
        raise InputError(
            f"cannot download {url} ({getattr(error, 'reason', error)}): check the network, or run "
            "`contour-tracker fetch-model --to DIR` elsewhere and copy that folder"
        ) from None
    if not _is_whole(received := bytes(data), checkpoint):
        fault = f"stopped after {len(data):,} of {size:,} bytes" if len(data) < size else "has the wrong checksum"
        raise InputError(f"the download from {url} {fault}: try again, and check any proxy")
    return received
