import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from contour_tracker.io.stamps import SECOND, FrameClock
from contour_tracker.tracking.frames import History

PERIOD = SECOND // 30
TRUE = 1_700_000_000 * SECOND + PERIOD * np.arange(90)
ARRIVALS = TRUE + 7 * SECOND + np.random.default_rng(0).integers(0, SECOND // 1000, len(TRUE))


def timed(stamps, arrivals=ARRIVALS):
    warnings = []
    clock = FrameClock(warnings.append)
    return np.array([clock.time(int(s), int(a)) for s, a in zip(stamps, arrivals, strict=True)]), warnings


@pytest.mark.parametrize(
    ("stamps", "fault"),
    [
        (TRUE * 0, "zero"),
        (TRUE * 0 + 41 * SECOND, "stand still"),
        (TRUE[::2].repeat(2), "repeat"),
        (TRUE // SECOND * SECOND, "repeat"),
        (TRUE // SECOND * SECOND + TRUE % SECOND // 1000, "stand still"),  # microseconds in the field of nanoseconds
        (TRUE // 20_000_000 * 20_000_000, "coarse"),
        (TRUE // 15_625_000 * 15_625_000, "coarse"),
    ],
)
def test_useless_stamps_give_way_to_the_time_of_arrival_with_one_warning(stamps, fault):
    times, (warning,) = timed(stamps)
    assert np.diff(times)[8:] == pytest.approx(PERIOD, rel=0.05)
    assert fault in warning


@pytest.mark.parametrize(
    ("stamps", "arrivals"),
    [
        (TRUE, ARRIVALS),
        (TRUE // 10**6 * 10**6, ARRIVALS),
        (TRUE, ARRIVALS[0] + (ARRIVALS - ARRIVALS[0]) * 50),
        (TRUE, ARRIVALS[::10].repeat(10)),
        (np.delete(TRUE, [20, 23, 50]), np.delete(ARRIVALS, [20, 23, 50])),
        (np.delete(TRUE, slice(None, None, 3)), TRUE[0] + 50_000_000 * np.arange(60)),
        (np.tile(TRUE[:30], 3), ARRIVALS),
    ],
    ids=["exact", "milliseconds", "slow simulation", "bursts", "dropped frames", "slow reader", "looping bag"],
)
def test_sound_stamps_are_kept(stamps, arrivals):
    times, warnings = timed(stamps, arrivals)
    assert (times.tolist(), warnings) == (stamps.tolist(), [])


@pytest.mark.parametrize(("stuck", "replaced"), [(1, 1), (10, 39)])
def test_stamps_are_trusted_again_once_they_have_recovered(stuck, replaced):
    stamps = TRUE.copy()
    stamps[20 : 20 + stuck] = stamps[19]
    times, _ = timed(stamps)
    assert np.flatnonzero(times != stamps).tolist() == list(range(20, 20 + replaced))
    assert np.abs(times - TRUE).max() < SECOND // 1000


@given(st.lists(st.integers(0, 2**62), min_size=2, max_size=12), st.sampled_from([0, 41]))
def test_time_runs_forward_under_stuck_stamps_however_the_frames_arrive(arrivals, stamp):
    clock = FrameClock(lambda _: None)
    times = [clock.time(stamp, arrival) for arrival in arrivals]
    assert times == sorted(set(times))


def test_the_history_names_frames_by_their_stamps_and_times_them_by_the_clock():
    history = History(seconds=5, megabytes=1)
    for number in range(3):
        history.append(np.zeros((2, 2), np.uint8), 41, number * SECOND // 10)
    assert (history.newest.stamp_ns, history.dt) == (41, 0.1)
