"""Downloads the models' weights. Nothing else in the package uses the network."""

import hashlib
import http.client
import os
import time
import urllib.error
import urllib.request
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from tqdm import tqdm

from contour_tracker.errors import InputError
from contour_tracker.models.weights import Checkpoint

_HUB = "https://huggingface.co"
_PATIENCE = 30  # seconds of silence from the hub
_PAUSES = (1, 2, 4, 8)  # seconds before each retry; an attempt that gets further starts them again
_LONGEST_PAUSE = 60  # seconds, whatever the hub asks for
_CHUNK = 1 << 20
_ELSEWHERE = "run `contour-tracker fetch-model --to DIR` elsewhere and copy that folder"


class OfflineError(InputError):
    """The hub cannot be reached at all, or must not be."""


class _TransientError(Exception):
    """A failure that another attempt may get past. `pause` is the seconds that the hub has asked us to wait."""

    def __init__(self, cause: object, pause: int = 0) -> None:
        super().__init__(cause)
        self.pause = pause


class _Redirects(urllib.request.HTTPRedirectHandler):
    """Python 3.10 does not follow status 308. For a download, it means the same as 307."""

    def http_error_308(self, req: Any, fp: Any, code: int, msg: str, headers: Any) -> Any:
        return self.http_error_307(req, fp, 307, msg, headers)


def fetch_weights(folder: Path, checkpoint: Checkpoint) -> bool:
    """Downloads the weights into a folder, whole or not at all. Returns False if they were there already."""
    path = folder / checkpoint.file
    try:
        if folder.is_file():
            raise InputError(f"{folder} is a file: name a folder for the models")
        folder.mkdir(parents=True, exist_ok=True)
        with _locked(folder):
            is_needed = not _is_whole(path, checkpoint)
            try:
                if is_needed:
                    _download(path, checkpoint)
            finally:
                for part in folder.glob(f"{path.name}*.part"):  # also any that a killed run has left
                    with suppress(OSError):
                        part.unlink()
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


def _download(path: Path, checkpoint: Checkpoint) -> None:
    if os.environ.get("HF_HUB_OFFLINE", "").upper() in ("1", "ON", "YES", "TRUE"):
        raise OfflineError(f"cannot download {checkpoint.name} while HF_HUB_OFFLINE is set: unset it, or {_ELSEWHERE}")
    hub = (os.environ.get("HF_ENDPOINT") or _HUB).rstrip("/")
    url = f"{hub}/{checkpoint.repository}/resolve/{checkpoint.revision}/model.safetensors"
    part = path.with_name(f"{path.name}.part")
    is_inherited = part.exists()
    part.touch()  # an unwritable folder fails now, and not after the download
    _complete(part, url, checkpoint)
    if is_inherited and not _is_whole(part, checkpoint):  # the bytes that a killed run left may be the bad ones
        part.write_bytes(b"")
        _complete(part, url, checkpoint)
    if not _is_whole(part, checkpoint):
        raise InputError(f"the download from {url} has the wrong checksum: try again, and check any proxy")
    part.replace(path)


def _complete(part: Path, url: str, checkpoint: Checkpoint) -> None:
    """Adds to the part until it has the checkpoint's size, through interruptions and the hub's busy spells."""
    pauses, furthest = iter(_PAUSES), part.stat().st_size
    while part.stat().st_size < checkpoint.size:
        try:
            _append(part, url, checkpoint)
        except _TransientError as error:
            if (received := part.stat().st_size) > furthest:
                pauses, furthest = iter(_PAUSES), received
            if (pause := next(pauses, None)) is None:
                fault = f"stopped after {received:,} of {checkpoint.size:,} bytes ({error})"
                raise InputError(f"the download from {url} {fault}: try again later, or {_ELSEWHERE}") from None
            time.sleep(min(max(pause, error.pause), _LONGEST_PAUSE))


def _append(part: Path, url: str, checkpoint: Checkpoint) -> None:
    """Makes one request for the rest of the file. A server that ignores the range sends all of it again."""
    with (
        _request(url, part.stat().st_size) as response,
        part.open("ab" if response.status == http.HTTPStatus.PARTIAL_CONTENT else "wb") as file,
        tqdm(
            desc=checkpoint.name,
            initial=file.tell(),
            total=checkpoint.size,
            unit="B",
            unit_scale=True,
            disable=None,
            leave=False,
        ) as progress,
    ):
        while file.tell() < checkpoint.size:
            try:
                chunk = response.read1(_CHUNK)
            except (OSError, http.client.HTTPException) as error:
                raise _TransientError(error) from None
            if not chunk:
                raise _TransientError("the connection closed")
            progress.update(file.write(chunk))


def _request(url: str, first_byte: int) -> Any:
    try:
        request = urllib.request.Request(url, headers={"Range": f"bytes={first_byte}-"} if first_byte else {})
        return urllib.request.build_opener(_Redirects).open(request, timeout=_PATIENCE)
    except urllib.error.HTTPError as error:
        cause, pause = f"{error.code} {error.reason}", error.headers.get("Retry-After", "")
        error.close()
        if error.code == http.HTTPStatus.TOO_MANY_REQUESTS or error.code >= 500:
            raise _TransientError(cause, int(pause) if pause.isdecimal() else 0) from None
        raise InputError(f"cannot download {url} ({cause}): check any proxy or HF_ENDPOINT, or {_ELSEWHERE}") from None
    except (ValueError, http.client.InvalidURL) as error:
        raise InputError(f"cannot download {url} ({error}): set HF_ENDPOINT to an address like {_HUB}") from None
    except (OSError, http.client.HTTPException) as error:
        if first_byte or not isinstance(error, urllib.error.URLError):  # the hub has answered, or has hung up
            raise _TransientError(getattr(error, "reason", error)) from None
        raise OfflineError(f"cannot download {url} ({error.reason}): check the network, or {_ELSEWHERE}") from None
