"""The way of a request: it is checked, waits for its frame and for a worker, and has its effect on the roster."""

from collections.abc import Callable, Iterable, Iterator

from contour_tracker.errors import InputError
from contour_tracker.io.stamps import SECOND, to_text
from contour_tracker.trackers.estimate import State
from contour_tracker.tracking.appearance import Setup
from contour_tracker.tracking.frames import History, Stamped
from contour_tracker.tracking.prompts import checked
from contour_tracker.tracking.requests import Remembered, Request, cause_of, refuse_misfit
from contour_tracker.tracking.roster import FULL, MAX_ID_LENGTH, MAX_TARGETS, Roster, is_valid_id
from contour_tracker.tracking.starting import Starter
from contour_tracker.tracking.track import Track

LONGEST_WAIT = SECOND  # for a prompt's frame that has not come yet
_MOST_PENDING = 4 * MAX_TARGETS


class Pending:
    """The requests in the order of their coming. Each one ends in its `outcome`, or among the roster's problems."""

    def __init__(self, roster: Roster, history: History, starter: Starter) -> None:
        self._roster, self._history, self._starter = roster, history, starter
        self._requests: list[Request] = []

    def __iter__(self) -> Iterator[Request]:
        return iter(self._requests.copy())

    def __contains__(self, request: Request) -> bool:
        return request in self._requests

    @property
    def room(self) -> int:
        """How many more targets a user may add. Those of a detector make way."""
        spare = {name for name, track in self._roster.tracks.items() if track.from_detector}
        asked = {request.name or request for request in self if not (request.from_detector or request.interpret)}
        return MAX_TARGETS - len({*self._roster.labels} - spare | asked)

    def names(self, name: str) -> bool:
        """Whether a request is for this id."""
        return any(request.name == name for request in self._requests)

    def new_id(self, taken: Iterable[str] = ()) -> str:
        return self._roster.new_id({*taken, *(request.name for request in self._requests)})

    def take(self, request: Request) -> None:
        """Puts a request in line, or refuses it. One whose frame is still to come gets its id now."""
        try:
            self._check(request)
        except InputError as error:
            self._fail(request, str(error))
            return
        self._supersede(request)
        self._requests.append(request)
        if request.frame is None:
            self.reserve(request)

    def reserve(self, request: Request) -> None:
        """Gives a request its id and its label before its track has started."""
        self._enter(request)
        request.outcome.set_result(request.name)
        self._await_if_first(request)

    def give_frames(self, time_advanced: bool) -> None:
        """Gives the requests that were waiting for the newest frame that frame, or their own if it was skipped."""
        assert self._history.newest
        stamp_ns = self._history.newest.stamp_ns
        for request in self:
            own_stamp_ns = request.stamp_ns if time_advanced and request.stamp_ns else stamp_ns
            if request.frame is None and own_stamp_ns <= stamp_ns:
                request.frame = self._history.at(max(own_stamp_ns, self._history.oldest.stamp_ns))
                self._await_if_first(request)

    def advance(self, setup: Setup) -> None:
        """Takes in the tracks that have caught up, and gives each worker that is free its next requests."""
        while True:
            for request, answer in self._starter.answers():
                if request in self._requests:
                    self._requests.remove(request)
                    try:
                        if isinstance(answer, Exception):
                            raise answer
                        self._adopt(request, answer)
                    except Exception as error:
                        self._fail(request, cause_of(error))
            ready = (request for request in self if request.frame)
            first = min(ready, key=lambda request: request.from_detector, default=None)  # users go first
            if first is None or self._starter.is_busy(first.from_detector):
                return
            if self._is_interpreted(first):
                self._starter.start(self._batch(first), setup, self._roster.tracks, self.__contains__)

    def abandon(self, which: Callable[[Request], bool], why: str) -> None:
        """Drops some requests, and tells whoever is still waiting for one of them."""
        for request in filter(which, self):
            self._requests.remove(request)
            if request.from_detector:
                request.outcome.cancel()
            elif not request.outcome.done():
                request.outcome.set_exception(InputError(f"{request.name or 'the target'} {why} in the meantime"))
        self._starter.workers.wake()  # another request, or the answer to a frame, may have been waiting for those

    def _check(self, request: Request) -> None:
        """Makes every check that is quick, and finds the request's frame."""
        name, labels = request.name, self._roster.labels
        if request.corrects:
            self._roster.known(name)
        if not is_valid_id(name):
            raise InputError(f"an id must be at most {MAX_ID_LENGTH} printable characters: choose another")
        if len(self._requests) >= _MOST_PENDING:
            raise InputError(f"{_MOST_PENDING} prompts are waiting already: send it again when they are done")
        if name not in labels and not request.interpret:
            everyone = {*labels, *(other.name or other for other in self._requests)}
            if self.room <= 0 or (request.from_detector and len(everyone) >= MAX_TARGETS):
                raise InputError(FULL)
        if not isinstance(request.prompt, Remembered):
            request.prompt = checked(request.prompt)
        request.frame = request.frame or self._frame_at(request.stamp_ns)
        likely = self._history.newest if name in labels else self._history.present
        refuse_misfit(request.prompt, request.frame or likely)

    def _frame_at(self, stamp_ns: int | None) -> Stamped | None:
        """The frame that a request's stamp names, or None if it is still to come."""
        if not stamp_ns:
            return None if stamp_ns is None else self._history.present
        newest = self._history.newest
        if newest is None or stamp_ns > newest.stamp_ns + LONGEST_WAIT:
            latest = f"the newest is {to_text(newest.stamp_ns)}" if newest else "none has come yet"
            stamp = to_text(stamp_ns)
            raise InputError(f"no image has the stamp {stamp}, and {latest}: give an image's stamp, or zero")
        return self._history.at(stamp_ns) if stamp_ns <= newest.stamp_ns else None

    def _supersede(self, request: Request) -> None:
        """A fresh start ends the earlier requests for its id. A correction ends only those of a detector."""

        def is_outdated(other: Request) -> bool:
            return other is not request and other.name == request.name and (other.from_detector or not request.corrects)

        if request.name:
            self.abandon(is_outdated, "was started afresh")

    def _await_if_first(self, request: Request) -> None:
        request.is_awaited = bool(request.frame) and all(track.is_stopped for track in self._roster.tracks.values())

    def _is_interpreted(self, request: Request) -> bool:
        """Works out what a click means, now that its turn has come. False if it is refused."""
        interpret, request.interpret = request.interpret, None
        try:
            if interpret:
                interpret(request)
                if not request.corrects and self.room < 0:
                    raise InputError(FULL)
                self._supersede(request)
        except InputError as error:
            self._requests.remove(request)
            self._fail(request, str(error))
            return False
        return True

    def _batch(self, first: Request) -> list[Request]:
        """A request, and those behind it on the same frame, as far as they do not build on one another."""
        batch = [first]
        for other in self._requests[self._requests.index(first) + 1 :]:
            if other.frame and other.from_detector == first.from_detector:
                is_repeat = other.name and other.name in (request.name for request in batch)
                if is_repeat or other.interpret or other.frame is not first.frame:
                    break
                batch.append(other)
        return batch

    def _adopt(self, request: Request, track: Track) -> None:
        """Puts a track that has caught up in its place."""
        roster, old = self._roster, self._roster.tracks.get(request.name)
        is_crowded_out = request.from_detector and roster.is_full and request.name not in roster.labels
        if is_crowded_out or not request.wanted(track):
            request.outcome.cancel()
            return
        self._enter(request)
        if old and request.corrects:
            old.correct(track)
        else:
            roster.tracks[request.name] = track
        roster.tracks[request.name].from_detector = request.from_detector and (old is None or old.from_detector)
        if not request.outcome.done():
            request.outcome.set_result(request.name)

    def _enter(self, request: Request) -> None:
        """At the limit, the youngest of a detector's targets makes way. One that is lost goes first."""
        roster, request.name = self._roster, request.name or self.new_id()
        if roster.is_full and request.name not in roster.labels:
            spare = [name for name, track in roster.tracks.items() if track.from_detector]
            roster.remove(gone := min(reversed(spare), key=lambda name: roster.tracks[name].state is not State.LOST))
            self.abandon(lambda other: other.name == gone, "was removed")
            roster.problems.append(f"removed the detector's {gone}, since {MAX_TARGETS} targets are the limit")
        roster.enter(request.name, request.label)

    def _fail(self, request: Request, cause: str) -> None:
        """Tells whoever asked. An id that was reserved only for this request is freed."""
        name, old = request.name, self._roster.tracks.get(request.name)
        if old and not old.is_stopped and self._starter.workers.is_live:
            cause = f"{cause}; {name} goes on as it was"
        if not (old or self.names(name)):
            self._roster.remove(name)
        if request.outcome.done():
            self._roster.problems.append(f"cannot {'correct' if request.corrects else 'start'} {name}: {cause}")
        else:
            request.outcome.set_exception(InputError(cause))
