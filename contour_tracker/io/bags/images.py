"""The frames of a bag's image topic, each with the time to track it by."""

import itertools
import logging
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any

from contour_tracker.errors import InputError
from contour_tracker.io.bags.messages import IMAGE, deserialise
from contour_tracker.io.bags.reader import Bag
from contour_tracker.io.compressed import decode_compressed
from contour_tracker.io.frames import Undecoded, unreadable
from contour_tracker.io.packets import PacketDecoder, Picture, header_of, is_packet
from contour_tracker.io.raw import decode_raw
from contour_tracker.io.stamps import FrameClock, from_time

Recorded = tuple[Undecoded, int | None]  # a frame under its header's stamp, and its time of recording if it is whole

_JUDGED_FIRST = 8  # frames, so that bad stamps are replaced from the very first

logger = logging.getLogger(__name__)


class ImageTopic:
    """It warns of each fault once, however often it is read; or never, if it is `quiet`."""

    def __init__(self, bag: Bag, topic: str, quiet: bool = False) -> None:
        self._bag, self._topic, self._quiet = bag, topic, quiet
        self._said: set[str] = set()

    def __iter__(self) -> Iterator[Undecoded]:
        return (frame for frame, _ in self._timed())

    def times(self) -> Iterator[tuple[int, int]]:
        """Each whole frame's stamp, and its time of recording."""
        return ((frame.stamp_ns, time_ns) for frame, time_ns in self._timed() if time_ns is not None)

    def _timed(self) -> Iterator[Recorded]:
        clock, recorded = FrameClock(self._say_once, "recording"), self._recorded()
        first = list(itertools.islice(recorded, _JUDGED_FIRST))
        for frame, time_ns in first:
            if time_ns is not None:
                clock.time(frame.stamp_ns, time_ns)
        clock.rewind()
        for frame, time_ns in itertools.chain(first, recorded):
            yield frame if time_ns is None else frame._replace(stamp_ns=clock.time(frame.stamp_ns, time_ns)), time_ns

    def _recorded(self) -> Iterator[Recorded]:
        video = _Video(self._say_once)
        for record in self._bag.records(self._topic):
            try:
                message = deserialise(record)
            except InputError as error:
                video.interrupt()
                yield unreadable(str(error)), None
                continue
            if is_packet(message):
                yield from video.frames(message, record.time_ns)
            else:
                stamp, frame_id = header_of(message)
                decode = decode_raw if record.message_type == IMAGE else decode_compressed
                yield Undecoded(from_time(stamp), partial(decode, message), frame_id), record.time_ns
        yield from video.finish()

    def _say_once(self, text: str) -> None:
        if not self._quiet and text not in self._said:
            self._said.add(text)
            logger.warning("%s %s: %s", self._bag.path, self._topic, text)


class _Video:
    """Frame 0 is the first key frame. From there on, each packet that is lost holds a frame's place."""

    def __init__(self, say: Callable[[str], None]) -> None:
        self._decoder, self._say = PacketDecoder(), say
        self.interrupt = self._decoder.interrupt
        self._packets = self._time_ns = 0
        self._has_started = False

    def frames(self, message: Any, time_ns: int) -> Iterator[Recorded]:
        self._packets, self._time_ns = self._packets + 1, time_ns
        try:
            pictures = self._decoder.decode(message, (*header_of(message), self._packets - 1))
        except InputError:
            if not self._has_started:  # the codec, or PyAV
                raise
            pictures = []
        yield from self._shown(pictures)
        if self._has_started and self._decoder.waiting:
            yield unreadable("a packet is damaged or missing, and the video goes on from its next key frame"), None

    def finish(self) -> Iterator[Recorded]:
        yield from self._shown(self._decoder.finish())
        if self._packets and not self._has_started:
            yield unreadable(f"its {self._packets} packets hold no key frame: record for longer, or send more"), None

    def _shown(self, pictures: Iterable[Picture]) -> Iterator[Recorded]:
        for (stamp, frame_id, packets_before), pixels in pictures:
            if packets_before and not self._has_started:
                self._say(f"the video starts at its first key frame, which is message {packets_before}")
            self._has_started = True
            yield Undecoded(from_time(stamp), pixels, frame_id), self._time_ns
