"""A bag's /tf and /tf_static."""

import heapq
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from contour_tracker.arrays import Array
from contour_tracker.errors import InputError
from contour_tracker.geometry.transform_tree import JUMP, NotYetError, TransformTree
from contour_tracker.io.bags.messages import TRANSFORMS, deserialise
from contour_tracker.io.bags.reader import Bag


class BagTransforms:
    """Reads the moving links only as far as the stamps that it is asked about, which should come in order."""

    def __init__(self, bag: Bag) -> None:
        self.tree, topics = TransformTree(), sorted(bag.topics_of(TRANSFORMS))
        for link in _links(bag, [topic for topic in topics if topic.endswith("tf_static")]):
            self.tree.add(link, is_static=True)
        self._moving = _links(bag, [topic for topic in topics if topic.rpartition("/")[2] == "tf"])
        self._asked = 0
        self._has_looped = False  # the links have gone back in time, and the images have not yet

    def lookup(self, target: str, source: str, stamp_ns: int) -> Array:
        """The 4 x 4 transform that takes points in `source` into `target`."""
        if stamp_ns < self._asked - JUMP:
            self._start_again(stamp_ns)
        self._asked = stamp_ns
        while True:
            try:
                return self.tree.lookup(target, source, stamp_ns)
            except NotYetError:
                if self._has_looped or not self._read():
                    raise

    def _start_again(self, stamp_ns: int) -> None:
        """In a looped recording, passes over the rest of the last round."""
        while not self._has_looped and self._read():
            pass
        self.tree.rewind(stamp_ns)
        self._has_looped = False

    def _read(self) -> bool:
        if (link := next(self._moving, None)) is not None:
            self._has_looped = self.tree.add(link, is_static=False)
        return link is not None


def _links(bag: Bag, topics: list[str]) -> Iterator[Any]:
    for record in heapq.merge(*(bag.records(topic, (TRANSFORMS,)) for topic in topics), key=lambda r: r.time_ns):
        with suppress(InputError):
            yield from deserialise(record).transforms
