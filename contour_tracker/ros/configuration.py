"""The tracker node's parameters, and what they do to its targets."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from rclpy.node import Node
from rclpy.parameter import Parameter

from contour_tracker.errors import InputError
from contour_tracker.models.model import Model, open_model
from contour_tracker.ros import parameters
from contour_tracker.ros.conversion import IMAGE_TYPES, message_type
from contour_tracker.ros.log import Log
from contour_tracker.ros.saving import Saving
from contour_tracker.ros.services import prepare_for_parameters
from contour_tracker.tracking.prompts import Prompt, parse_box, parse_point
from contour_tracker.tracking.saved.folder import TargetFolder
from contour_tracker.tracking.settings import NodeParameters, Settings, all_specs, initial_prompts
from contour_tracker.tracking.track_set import TrackSet

Prompts = list[tuple[Prompt, int | None]]  # each with its label

_INITIAL: dict[str, Callable[[str], Prompts]] = {
    "initial_mask": lambda text: initial_prompts([], Path(text).expanduser()),
    "initial_box": lambda text: initial_prompts([parse_box(text)], None),
    "initial_point": lambda text: initial_prompts([parse_point(text)], None),
}
_MODEL = ("threads", "model")  # the parameters that a model is opened with
_SAVING = ("autosave", "targets_folder")


class Configuration:
    """Makes each change whole or not at all, and then calls `changed`."""

    def __init__(self, node: Node, log: Log, targets: TrackSet, changed: Callable[[NodeParameters], None]) -> None:
        self.settings = Settings()
        self._node, self._log, self._targets, self._changed = node, log, targets, changed
        self._initial_ids: dict[str, list[str]] = {name: [] for name in _INITIAL}
        self.saving, self._is_starting = Saving(node, log, targets), False
        self._loader = ThreadPoolExecutor(1, "loading")
        self._loading: dict[tuple[object, object], Future[Model]] = {}
        prepare_for_parameters(node, self._load_ahead)

    def close(self) -> None:
        self.saving.close()
        self._loader.shutdown()

    def take_given(self) -> None:
        """Applies the values given at start one by one, so that a bad one costs no other."""
        given = parameters.declare(self._node, all_specs())
        parameters.on_change(self._node, self._apply)
        for name in _MODEL:  # the model comes before the parameters that may need it, and loads once
            if name in given:
                self._take(name, given.pop(name))
        if "model" not in self.settings.changed:
            self._apply({"model": self.settings.node.model})
        with self._starting():
            for name in sorted(given, key=lambda name: (*_SAVING, name).index(name)):  # saved targets before new ones
                self._take(name, given[name])
        if self.settings.node.autosave and not self.settings.node.targets_folder:
            self._log.warning("Nothing is saved, since autosave has no folder: set the parameter targets_folder")

    def drop_targets(self) -> None:
        """Ends every target. To the folder of saved targets, that is no removal."""
        self.saving.close()
        self._targets.remove()
        self._initial_ids = {name: [] for name in _INITIAL}

    def start_over(self) -> None:
        """Leaves only the targets of a node that has just started."""
        self.drop_targets()
        with self._starting():
            for name in ("targets_folder", *_INITIAL):
                try:
                    self._apply({name: getattr(self.settings.node, name)})
                except InputError as error:
                    self._log.error(f"Ignored the parameter {name}: {error}")

    @contextmanager
    def _starting(self) -> Iterator[None]:
        self._is_starting = True
        try:
            yield
        finally:
            self._is_starting = False

    def _take(self, name: str, value: Any) -> None:
        try:
            self.settings.with_values({name: value})
            if value is None:  # an empty list
                return
            result = self._node.set_parameters_atomically([Parameter(name, value=value)])
            if not result.successful:
                raise InputError(result.reason)
        except InputError as error:
            self._log.error(f"Ignored the parameter {name}: {error}")

    def _load_ahead(self, changes: Sequence[Any]) -> "Future[Model] | None":
        """A model takes seconds to load, and frames are not to wait for that."""
        self._loading = {}
        with suppress(InputError):  # `_apply` will give the reason
            values = {c.name: Parameter.from_parameter_msg(c).value for c in changes if c.name in _MODEL}
            node = self.settings.with_values(values).node
            if values:
                self._loading[node.model, node.threads] = self._loader.submit(_open, node)
        return next(iter(self._loading.values()), None)

    def _model(self, settings: Settings, values: dict[str, Any]) -> Model:
        """The model that runs now, unless these values ask for other networks."""
        node, present = settings.node, self._targets.setup.model
        if "model" not in settings.changed or not values.keys() & _MODEL:
            return present
        loaded = self._loading.pop((node.model, node.threads), None)
        model = loaded.result() if loaded else _open(node)
        return present if (model.dinov2, model.sam2) == (present.dinov2, present.sam2) else model

    def _apply(self, values: dict[str, Any]) -> None:
        settings, targets = self.settings.with_values(values), self._targets
        node = settings.node
        message_type(IMAGE_TYPES[node.image_transport])
        model, tracking = self._model(settings, values), settings.parameters(node.tracker)
        prompts = {
            name: read(text) for name, read in _INITIAL.items() if name in values and (text := getattr(node, name))
        }
        restored = {name: self._take_out_saved(name, node, new) for name, new in prompts.items() if self._is_starting}
        folder = TargetFolder(node.targets_folder) if node.targets_folder else None
        replaced = [old for name in prompts for old in self._initial_ids[name]]
        targets.check([prompt for new in prompts.values() for prompt, _ in new], replaced)

        targets.configure(node.tracker, tracking, model)  # the last step that may refuse
        self.settings = settings
        targets.scheduler.budget, targets.threads = node.model_budget, node.threads
        targets.scheduler.frame_budget = node.frame_budget
        targets.history.seconds, targets.history.megabytes = node.history_seconds, node.history_megabytes
        if values.keys() & _SAVING:
            self.saving.configure(folder, node.autosave, wait=self._is_starting)
        for name, new in prompts.items():
            self._initial_ids[name] = restored.get(name, []) + self._start(name, new)
        self._changed(node)

    def _take_out_saved(self, name: str, node: NodeParameters, prompts: Prompts) -> list[str]:
        """Drops the prompts whose targets were saved, since the scene may have changed, and gives those ids."""
        owners = {key: target for target, keys in self.saving.initial_prompts.items() for key in keys}
        saved = [owners[key] for _, label in prompts if (key := _key(name, node, label)) in owners]
        prompts[:] = [(prompt, label) for prompt, label in prompts if _key(name, node, label) not in owners]
        for target in saved:
            fate = "was loaded" if target in self._targets.labels else "was removed"
            self._log.info(f"Not applying {name} for {target}, which {fate}: to apply it anyway, set {name} again")
        return saved

    def _start(self, name: str, prompts: Prompts) -> list[str]:
        """Replaces a parameter's targets. Each stands for its first value, which a restart gives, and its last."""
        started, records = self._targets.substitute(self._initial_ids[name], prompts), self.saving.initial_prompts
        for target, (_, label) in zip(started, prompts, strict=True):
            launched = [*records.get(target, ())[:1], _key(name, self.settings.node, label)]
            records[target] = tuple(dict.fromkeys(launched))
        if started:
            self._log.info(f"Starting {', '.join(started)} from {name}")
        return started


def _key(name: str, node: NodeParameters, label: int | None) -> str:
    """How a saved target names an initial prompt."""
    return f"{name}={getattr(node, name)}" + f", value {label}" * bool(label)


def _open(parameters: NodeParameters) -> Model:
    return open_model(parameters.model, live=True, threads=parameters.threads)
