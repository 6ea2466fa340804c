"""The node's earlier calls, over `Localising`. This goes once the node has moved."""

from types import SimpleNamespace
from typing import Any


class DepthInputs:
    def __init__(self, node: Any, inboxes: Any, log: Any, transforms: Any) -> None:
        self._node = node

    def configure(self, parameters: Any) -> None:
        self._node._world.localising.configure(parameters)

    def camera(self, shape: Any) -> Any:
        return shape

    def locate(self, frame: Any, snapshot: Any, dt: float) -> Any:
        return SimpleNamespace(poses=self._node._world.localising.locate(frame, snapshot, dt))
