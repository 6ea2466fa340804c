"""Stamps are whole nanoseconds: a float of seconds since 1970 cannot hold one exactly."""

from typing import Any

SECOND = 10**9


def from_time(time: Any) -> int:
    """From a builtin_interfaces/Time."""
    return int(time.sec) * SECOND + int(time.nanosec)


def to_time(stamp_ns: int) -> dict[str, int]:
    """The fields of a builtin_interfaces/Time."""
    return {"sec": stamp_ns // SECOND, "nanosec": stamp_ns % SECOND}


def to_text(stamp_ns: int) -> str:
    """Seconds, with all nine decimals."""
    return f"{'-' * (stamp_ns < 0)}{abs(stamp_ns) // SECOND}.{abs(stamp_ns) % SECOND:09d}"
