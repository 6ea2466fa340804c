import random
from datetime import datetime, timedelta, timezone

import pytest
from hypothesis import given
from hypothesis import strategies as st

from contour_tracker.io.ordering import frame_order, name_pattern

# Across midnight, the end of a month and the end of a year.
MOMENTS = [datetime(2023, 12, 31, 23, 59, 58, tzinfo=timezone.utc) + timedelta(milliseconds=50 * n) for n in range(70)]
HOURLY = [datetime(2024, 1, 30, 9) + timedelta(hours=n) for n in range(70)]
SECONDS = [round(8.5 + 0.05 * n, 2) for n in range(70)]
NANOSECONDS = [1_700_000_000_123_456_789 + 33_333_337 * n for n in range(70)]

SERIES = {
    "prefix": [f"cam_{1_700_000_000 + t}" for t in SECONDS],
    "numbered prefix and suffix": [f"cam2-{t}_rgb" for t in SECONDS],
    "no point in whole seconds": [f"t{t:g}_left" for t in SECONDS],
    "decimal comma": [f"Bild {t} s".replace(".", ",") for t in SECONDS],
    "underscore for the point": [f"{1_700_000_000 + t}".replace(".", "_") for t in SECONDS],
    "negative": [f"t_{round(t - 10, 2)}" for t in SECONDS],
    "exponent": [f"{t:.3e}" for t in SECONDS],
    "units": ["at_500us", "at_20ms", "at_900ms", "at_1s", "at_1.25s", "at_1.5s"],
    "unpadded nanoseconds": ["{}.{}".format(*divmod(t, 10**9)) for t in NANOSECONDS],
    "a few of those": ["{}.{}".format(*divmod(t, 10**9)) for t in NANOSECONDS[24:31]],
    "sec_nsec": ["{}_{}".format(*divmod(t, 10**9)) for t in NANOSECONDS],
    "nanoseconds": [str(t) for t in NANOSECONDS],
    "iso": [m.isoformat() for m in MOMENTS],
    "iso without trailing zeros": [f"{m:%Y-%m-%dT%H-%M-%S.%f}".rstrip("0").rstrip(".") + "Z" for m in MOMENTS],
    "compact": [f"IMG_{m:%Y%m%d_%H%M%S_%f}"[:-3] for m in MOMENTS],
    "day first": [f"{m:%d.%m.%Y %H.%M.%S,%f}" for m in MOMENTS],
    "month first": [f"{m:%m-%d-%Y_%Hh%Mm%Ss}" for m in HOURLY],
    "either way round": ["11-03-2024", "12-03-2024", "01-04-2024", "02-04-2024"],
    "names": [f"{m:%a %b %d %Y %H_%M_%S}" for m in HOURLY],
    "twelve hours": [f"Screenshot {m:%Y-%m-%d} at {m.hour % 12 or 12}.{m:%M.%S}\u202f{m:%p}" for m in HOURLY],
    "time of day": [f"{m:%H-%M-%S.%f}" for m in MOMENTS],
    "end of summer time": ["2024-10-27T02:59:59+02:00", "2024-10-27T02:00:00+01:00"],
    "counter": [f"frame-{n}" for n in range(120)],
    "padded counter": [f"{n:06d}" for n in range(0, 240_000, 997)],
    "take and frame": [f"take{take}.{n}" for take in (1, 2) for n in range(1, 13)],
    "padded take and frame": [f"take1.{n:02d}" for n in range(1, 130)],
    "counter, then time": [f"{n}_{m:%H-%M-%S}" for n, m in enumerate(HOURLY)],
    "date, then counter": [f"2024-01-05_{n}" for n in range(1200)],
    "time, then counter": [f"2024-01-05_12-00-00_{n}" for n in range(1, 130)],
}


@pytest.mark.parametrize("kind", SERIES)
def test_frames_play_in_the_order_of_time_and_count_as_one_series(kind):
    shuffled = random.Random(0).sample(SERIES[kind], len(SERIES[kind]))
    assert [shuffled[index] for index in frame_order(shuffled)] == SERIES[kind]
    assert len({name_pattern(name) for name in shuffled}) == 1


@given(st.lists(st.integers(0, 10**5), unique=True, min_size=2, max_size=9), st.sampled_from(["", "cam_", "a1-", "t="]))
def test_any_decimal_seconds_are_in_order(hundredths, prefix):
    order = frame_order([f"{prefix}{value / 100}" for value in hundredths])
    assert [hundredths[index] for index in order] == sorted(hundredths)


@given(st.lists(st.text("0123456789-_.,:+e pamsT٣²", max_size=30) | st.text(max_size=9), max_size=6))
def test_any_names_get_some_order(names):
    assert sorted(frame_order(names)) == list(range(len(names)))
