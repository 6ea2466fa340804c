"""The pretrained networks that all targets share, or the lack of them. Only this module loads them."""

import importlib.util
import logging
import os
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

from contour_tracker.errors import InputError
from contour_tracker.models.dinov2 import Dinov2
from contour_tracker.models.graph_cache import cached
from contour_tracker.models.sam2.network import Sam2
from contour_tracker.models.weights import DINOV2, SAM2, Checkpoint, default_folder, read_weights
from contour_tracker.threads import lower_priority

T = TypeVar("T")

_NETWORKS: dict[Checkpoint, type[Dinov2 | Sam2]] = {DINOV2: Dinov2, SAM2: Sam2}
_WITHOUT = {DINOV2: "recognising by colour alone", SAM2: "segmenting without SAM 2"}
_NO_RUNTIME = "the model needs ONNX Runtime: run `pip install onnxruntime`"

_loaded: dict[Checkpoint, tuple[object, Any]] = {}  # only the newest of each kind, so that loading again frees the last
_loading = threading.Lock()

logger = logging.getLogger(__name__)


class Model:
    """Either network may be missing. With `live`, jobs that may answer late run on a thread of their own.

    Attributes:
        name: The recogniser that targets get, for diagnostics and results.
    """

    def __init__(self, dinov2: Dinov2 | None = None, sam2: Sam2 | None = None, live: bool = False) -> None:
        self.dinov2, self.sam2 = dinov2, sam2
        self.name = DINOV2.name if dinov2 else "colour"
        self._worker = ThreadPoolExecutor(1, "model", lower_priority) if live and dinov2 else None

    def submit(self, job: Callable[[], T]) -> "Future[T]":
        if self._worker:
            return self._worker.submit(job)
        future: Future[T] = Future()
        future.set_result(job())
        return future


def open_model(setting: str | os.PathLike[str], live: bool = False, threads: int = 1) -> Model:
    """The model for a value of the parameter `model`: auto, none or a folder.

    Only a folder can be refused: if it has neither network, or a file that cannot be used.
    """
    if not isinstance(setting, str | os.PathLike) or not os.fspath(setting).strip() or "\0" in str(setting):
        raise InputError(f"model must be auto, none or a folder, not {setting!r}")
    word = setting.strip().lower() if isinstance(setting, str) else None  # a path is a folder, whatever its name
    if word == "none":
        return Model()
    folder = default_folder() if word == "auto" else Path(os.path.expanduser(setting))  # noqa: PTH111, never raises
    networks, faults = {}, {}
    for checkpoint in _NETWORKS:
        try:
            is_aside = live and checkpoint is DINOV2  # it runs beside the frames, and must not hold them up
            networks[checkpoint] = _network(folder, checkpoint, 1 if is_aside else min(threads, os.cpu_count() or 1))
        except InputError as error:
            if word != "auto" and _version(folder / checkpoint.file):
                raise
            faults[checkpoint] = str(error)
    if not networks and word != "auto":
        raise InputError(faults[DINOV2])
    if faults:
        _say_once(f"{' and '.join(_WITHOUT[kind] for kind in faults)}, since {next(iter(faults.values()))}")
    return Model(networks.get(DINOV2), networks.get(SAM2), live)


def _network(folder: Path, checkpoint: Checkpoint, threads: int) -> Any:
    """Loads a file once, unless it changes."""
    kind, path = _NETWORKS[checkpoint], folder / checkpoint.file
    source = os.path.realpath(path), _version(path)
    with _loading:
        if checkpoint in _loaded and _loaded[checkpoint][0] == (source, threads):
            return _loaded[checkpoint][1]
        try:
            parts = cached(checkpoint.name, source, lambda: kind.build(read_weights(folder, checkpoint)))
        except InputError as error:
            raise InputError(f"{error}; {_NO_RUNTIME}") if _lacks_runtime() else error from None
        try:
            network = kind(parts, threads)
        except ImportError as error:
            raise InputError(f"{_NO_RUNTIME} ({_first_line(error)})") from None
        except Exception as error:  # the runtime's errors have no other base
            remedy = "run `pip install --upgrade onnxruntime`"
            raise InputError(f"this ONNX Runtime cannot run the model ({_first_line(error)}): {remedy}") from None
        _loaded[checkpoint] = (source, threads), network
        return network


def _version(path: Path) -> tuple[int, int] | None:
    """What changes when a file does. None if there is no such file."""
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_size, status.st_mtime_ns


def _first_line(error: Exception) -> str:
    return str(error).strip().partition("\n")[0]


def _lacks_runtime() -> bool:
    return importlib.util.find_spec("onnxruntime") is None


@cache
def _say_once(message: str) -> None:
    logger.warning(message)
