"""The node's earlier calls, over `Localising`. This goes once the node has moved."""

from typing import Any

from contour_tracker.ros.localising import Localising


class World:
    def __init__(self, node: Any, log: Any, *_: Any) -> None:
        self.localising = Localising(node, node._inboxes, log, node._outputs, node._targets.states)
        self.pause = self.localising.pause

    def configure(self, target_frame: str) -> None:
        pass

    def expected(self, frame: Any, shape: Any) -> Any:
        return self.localising.places(frame, shape())

    def place(self, frame: Any, clock: float, snapshot: Any, located: Any) -> None:
        self.localising.place(frame, located.poses)
