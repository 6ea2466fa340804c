"""The pretrained model that all targets share, or the lack of one, and where its work runs."""

import importlib.util
import logging
import os
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

from contour_tracker.errors import InputError
from contour_tracker.models.dinov2 import Dinov2
from contour_tracker.models.weights import DINOV2, default_folder, read_weights

T = TypeVar("T")

_NO_RUNTIME = "the model needs ONNX Runtime: run `pip install onnxruntime`"

logger = logging.getLogger(__name__)


class Model:
    """A network, if there is one. With `live`, its work runs on a thread of its own, and else at once.

    Attributes:
        name: The recogniser that targets get, for diagnostics and results.
    """

    def __init__(self, network: Dinov2 | None = None, live: bool = False) -> None:
        self.network = network
        self.name = "dinov2-small" if network else "colour"
        self._worker = ThreadPoolExecutor(1, "model") if live and network else None
        self._unfinished: set[Future[Any]] = set()

    @property
    def busy(self) -> bool:
        """Whether any job is running or waiting."""
        return any(not future.done() for future in self._unfinished.copy())

    def submit(self, job: Callable[[], T]) -> "Future[T]":
        if self._worker:
            self._unfinished.add(future := self._worker.submit(job))
            future.add_done_callback(self._unfinished.discard)
        else:
            future = Future()
            future.set_result(job())
        return future


def open_model(setting: str | os.PathLike[str], live: bool = False) -> Model:
    """The model for a value of the parameter `model`: auto, none or a folder. Only a folder can be refused."""
    if not isinstance(setting, str | os.PathLike) or not os.fspath(setting).strip() or "\0" in str(setting):
        raise InputError(f"model must be auto, none or a folder, not {setting!r}")
    word = setting.strip().lower() if isinstance(setting, str) else None  # a path is a folder, whatever its name
    if word == "none":
        return Model()
    if word != "auto":
        return Model(_network(Path(os.path.expanduser(setting))), live)  # noqa: PTH111, which never raises
    try:
        return Model(_network(default_folder()), live)
    except InputError as error:
        _say_once(f"recognising by colour alone, since {error}")
        return Model()


def _network(folder: Path) -> Dinov2:
    """Loads a file once, unless it changes."""
    try:
        status = (folder / DINOV2.file).stat()
    except OSError:
        return _load.__wrapped__(folder, ())  # which says why not
    return _load(folder.absolute(), (status.st_size, status.st_mtime_ns))


@cache
def _load(folder: Path, version: tuple[int, ...]) -> Dinov2:
    try:
        weights = read_weights(folder, DINOV2)
    except InputError as error:
        raise InputError(f"{error}; {_NO_RUNTIME}") if _lacks_runtime() else error from None
    try:
        return Dinov2(weights)
    except ImportError as error:
        raise InputError(f"{_NO_RUNTIME} ({_first_line(error)})") from None
    except Exception as error:  # the runtime's errors have no other base
        remedy = "run `pip install --upgrade onnxruntime`"
        raise InputError(f"this ONNX Runtime cannot run the model ({_first_line(error)}): {remedy}") from None


def _first_line(error: Exception) -> str:
    return str(error).strip().partition("\n")[0]


def _lacks_runtime() -> bool:
    return importlib.util.find_spec("onnxruntime") is None


@cache
def _say_once(message: str) -> None:
    logger.warning(message)
