"""Downloads the models' weights. Nothing else in the package uses the network."""

import hashlib
import http.client
import logging
import os
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from tqdm import tqdm

from contour_tracker.errors import InputError
from contour_tracker.models.hub import ELSEWHERE, HubFile, TransientError
from contour_tracker.models.weights import Checkpoint, lacks_home

_PAUSES = (1, 2, 4, 8)  # seconds before each retry; an attempt that gets further starts them again
_LONGEST_PAUSE = 301  # seconds, whatever the hub asks for; it renews its quotas every five minutes
_CHUNK = 1 << 20

logger = logging.getLogger(__name__)


def fetch_weights(folder: Path, checkpoint: Checkpoint) -> bool:
    """Downloads the weights into a folder. Returns False if they were there already.

    The file appears whole or not at all. What an unfinished download has got stays beside it, for the next to resume.
    """
    path, part = folder / checkpoint.file, folder / f"{checkpoint.file}.part"
    try:
        if folder.is_file():
            raise InputError(f"{folder} is a file: name a folder for the models")
        if lacks_home(folder) and not folder.is_dir():
            raise InputError(
                f"this user has no home for {folder}: set HOME or XDG_CACHE_HOME, or give --to a full path"
            )
        folder.mkdir(parents=True, exist_ok=True)
        with _locked(folder):
            is_needed, may_resume = not _is_whole(path, checkpoint), False
            try:
                if is_needed:
                    _download(part, checkpoint)
                    part.replace(path)
            except (InputError, KeyboardInterrupt):  # after any other error, the disk may be full
                may_resume = True
                raise
            finally:
                for leftover in folder.glob(f"{path.name}*.part"):
                    with suppress(OSError):
                        if not (may_resume and leftover == part and part.stat().st_size):
                            leftover.unlink()
    except OSError as error:
        raise InputError(f"cannot write the models to {folder} ({error.strerror}): name another with --to") from None
    return is_needed


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """Makes a second run wait for this one, on systems that can lock a folder."""
    with ExitStack() as stack:
        with suppress(ImportError, OSError):
            import fcntl

            stack.callback(os.close, descriptor := os.open(folder, os.O_RDONLY))
            fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield


def _is_whole(path: Path, checkpoint: Checkpoint) -> bool:
    if not path.is_file() or path.stat().st_size != checkpoint.size:
        return False
    digest = hashlib.sha256()
    with path.open("rb") as file:
        while chunk := file.read(_CHUNK):
            digest.update(chunk)
    return digest.hexdigest() == checkpoint.sha256


def _download(part: Path, checkpoint: Checkpoint) -> None:
    source = HubFile(checkpoint)
    is_inherited = part.exists()
    part.touch()  # an unwritable folder fails now, and not after the download
    for _ in range(1 + is_inherited):  # the bytes that an earlier run left may be the bad ones
        _complete(part, source, checkpoint)
        if _is_whole(part, checkpoint):
            return
        part.write_bytes(b"")
    raise InputError(f"the download from {source.url} has the wrong checksum: try again, and check any proxy")


def _complete(part: Path, source: HubFile, checkpoint: Checkpoint) -> None:
    """Adds to the part until it has the checkpoint's size, through interruptions and the hub's busy spells."""
    pauses, furthest = iter(_PAUSES), part.stat().st_size
    while part.stat().st_size < checkpoint.size:
        try:
            _append(part, source, checkpoint)
        except TransientError as error:
            if (received := part.stat().st_size) > furthest:
                pauses, furthest = iter(_PAUSES), received
            if (pause := next(pauses, None)) is None:
                fault = f"stopped after {received:,} of {checkpoint.size:,} bytes ({error})"
                raise InputError(f"the download from {source.url} {fault}: try again later, or {ELSEWHERE}") from None
            if (pause := min(max(pause, error.pause), _LONGEST_PAUSE)) > max(_PAUSES):
                logger.warning("waiting for %d s, as the hub asks (%s)", pause, error)
            time.sleep(pause)


def _append(part: Path, source: HubFile, checkpoint: Checkpoint) -> None:
    """Makes one request for the rest of the file. Where a server ignores the range, what we have is passed over."""
    with part.open("ab") as file, source.request(file.tell()) as response:
        position = file.tell() if response.status == http.HTTPStatus.PARTIAL_CONTENT else 0
        size = checkpoint.size
        bar = tqdm(
            desc=checkpoint.name, initial=position, total=size, unit="B", unit_scale=True, disable=None, leave=False
        )
        with bar:
            while position < size:
                chunk = _read(response)
                if not position:
                    source.check_start(response, chunk)
                if not chunk:
                    raise TransientError("the connection closed")
                file.write(chunk[file.tell() - position :])
                position += len(chunk)
                bar.update(len(chunk))


def _read(response: Any) -> bytes:
    try:
        return response.read1(_CHUNK)
    except (OSError, http.client.HTTPException) as error:
        raise TransientError(error) from None
