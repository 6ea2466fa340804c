"""Puts file names in the order that people mean: by their numbers, or by the times that they spell out."""

import re
from collections.abc import Sequence
from datetime import date
from decimal import Decimal
from itertools import pairwise
from statistics import pstdev
from typing import Any

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_UNITS = {"ns": "1e-9", "us": "1e-6", "ms": "1e-3", "s": "1", "min": "60"}
_HOUR, _DAY = 3600, 86_400

_YEAR, _DATE, _GAP = r"(?P<year>(?:19|20)\d\d)", r"(?P<day>\d\d?)", r"[-_., ]{1,2}"
_MONTH = rf"(?P<month>\d\d?|(?:{'|'.join(_MONTHS)})[a-z]*)"
_CLOCK = (
    r"(?P<hour>\d\d?)(?P<mark>[-_.:h ]?)(?P<minute>[0-5]\d|(?<!\d)\d)(?:(?P=mark)|m)(?P<second>[0-5]\d|(?<!\d)\d)"
    r"(?:[-_.,](?P<fraction>\d+))?(?:[-_\s]?(?P<half>[ap])\.?m(?![a-z]))?(?P<zone>[-+]\d\d[-:_]?\d\d)?(?!\d)"
)
_DATES = (
    _YEAR + _GAP + _MONTH + _GAP + _DATE,
    _YEAR + r"(?P<month>\d\d)(?P<day>\d\d)",
    _DATE + _GAP + _MONTH + _GAP + _YEAR,
    _MONTH + _GAP + _DATE + _GAP + _YEAR,
    r"(?P<day>\d\d)(?P<month>\d\d|[a-z]{3})" + _YEAR,
    r"(?P<month>\d\d)(?P<day>\d\d)" + _YEAR,
)
_TIMES = [re.compile(rf"(?<!\d){day}(?:\D{{0,5}}?{_CLOCK}|(?!\d))") for day in _DATES]
_TIME_OF_DAY = re.compile(rf"(?<!\d){_CLOCK}")
_WEEKDAY = re.compile(r"(?<![a-z])(mon|tue|wed|thu|fri|sat|sun)([a-z]*day)?(?![a-z])")
_DATE_WORDS = re.compile(rf"{_WEEKDAY.pattern}|(?<![a-z])({'|'.join(_MONTHS)})[a-z]*|(?<![a-z])[ap]m(?![a-z])")
# Seconds since 1970 may have any mark before their fraction.
_NUMBER = re.compile(
    r"(?P<whole>\d+)(?:(?:[.,]|(?<=\d{10})[-_p])(?P<fraction>\d+))?(?P<exponent>e[-+]\d\d(?!\d))?"
    rf"(?:(?P<unit>{'|'.join(_UNITS)})(?![a-z]))?"
)


def natural_key(name: str) -> tuple[list[int | str], str]:
    """Sorts frame2 before frame10."""
    return [int(part) if i % 2 else part for i, part in enumerate(re.split(r"(\d+)", name.casefold()))], name


def frame_order(names: Sequence[str]) -> list[int]:
    """The indices of the names, from the earliest. One name is often ambiguous, so they are read all together."""
    folded = [name.casefold() for name in names]
    keys = _by_date_and_time(folded) or _by_numbers(folded)
    return sorted(range(len(names)), key=lambda i: (keys[i], natural_key(names[i])))


def name_pattern(name: str) -> str:
    """What is left of a name without its numbers, dates and times."""
    name = _NUMBER.sub("0", _DATE_WORDS.sub("0", name.casefold()))
    return re.sub(r"-?0([-+_.:\s]*0)*", "0", name)


def _by_date_and_time(names: list[str]) -> list[Any]:
    """Where day and month could be either way round, the reading that spans less time is taken."""
    readings = [reading for pattern in _TIMES if (reading := _read_times(pattern, names))]
    if not readings and (reading := _read_times(_TIME_OF_DAY, names)):
        matches, times = reading
        if {time // _HOUR for time in times} == {0, 23}:  # across midnight
            readings = [(matches, [time + _DAY * (time < _HOUR) for time in times])]
        elif all(match["mark"] for match in matches):  # else they may be plain numbers
            readings = [reading]
    if not readings:
        return []
    matches, times = min(readings, key=lambda reading: max(reading[1]) - min(reading[1]))
    prefixes = [_WEEKDAY.sub("", m.string[: m.start()]) for m in matches]
    return list(zip(_by_numbers(prefixes), times, _by_numbers([m.string[m.end() :] for m in matches]), strict=True))


def _read_times(pattern: re.Pattern[str], names: list[str]) -> tuple[list[re.Match[str]], list[Decimal]] | None:
    matches, seconds = [], []
    for name in names:
        if not (match := pattern.search(name)) or (whole := _whole_seconds(match.groupdict())) is None:
            return None
        matches.append(match)
        seconds.append(whole)
    return (matches, _with_fractions(seconds, [match["fraction"] or "" for match in matches])) if names else None


def _whole_seconds(parts: dict[str, Any]) -> int | None:
    hour, minute, second = (int(parts[name] or 0) for name in ("hour", "minute", "second"))
    if parts["half"]:
        hour = hour % 12 + 12 * (parts["half"] == "p")
    total = hour * _HOUR + minute * 60 + second
    if (zone := parts["zone"]) and (zone[0] == "+" or parts["mark"] != "-"):  # else it may be a counter
        total -= int(zone[:3]) * _HOUR + int(zone[0] + zone[-2:]) * 60
    if month := parts.get("month"):
        try:
            number = int(month) if month.isdigit() else _MONTHS.index(month[:3]) + 1
            total += date(int(parts["year"]), number, int(parts["day"])).toordinal() * _DAY
        except ValueError:
            return None
    return total if hour < 24 else None


def _by_numbers(names: list[str]) -> list[Any]:
    """Each name as its texts and numbers in turn. The numbers in one place are all read alike."""
    texts = [_NUMBER.split(name)[:: _NUMBER.groups + 1] for name in names]
    numbers = [list(_NUMBER.finditer(name)) for name in names]
    keys: list[list[Any]] = [[] for _ in names]
    for place in range(max(map(len, texts), default=0)):
        rows = [row for row, found in enumerate(numbers) if place < len(found)]
        values = _values([numbers[row][place] for row in rows])
        before = {texts[row][place] for row in rows}
        for row, value in zip(rows, values, strict=True):
            text = texts[row][place]
            is_negative = text.endswith("-") and text[:-1] in before  # or it is just a dash
            keys[row] += [text[:-1], -value] if is_negative else [text, value]
    return [[*key, text[-1]] for key, text in zip(keys, texts, strict=True)]


def _values(numbers: list[re.Match[str]]) -> list[Decimal]:
    values = _with_fractions([int(n["whole"]) for n in numbers], [n["fraction"] or "" for n in numbers])
    scales = (Decimal("1" + (n["exponent"] or "")) * Decimal(_UNITS[n["unit"] or "s"]) for n in numbers)
    return [value * scale for value, scale in zip(values, scales, strict=True)]


def _with_fractions(wholes: list[int], fractions: list[str]) -> list[Decimal]:
    """7.15 comes before 7.2, unless what follows the point is a count, as of nanoseconds, that was not padded."""
    decimals = [whole + Decimal(f"0.{digits}0") for whole, digits in zip(wholes, fractions, strict=True)]
    lengths = {len(digits) for digits in fractions if digits}
    if len(lengths) < 2:
        return decimals
    counts = [
        whole + Decimal(int(digits or 0)).scaleb(-max(lengths)) for whole, digits in zip(wholes, fractions, strict=True)
    ]
    longer = [digits for digits in fractions if len(digits) > min(lengths)]
    if any(digits.startswith("0") for digits in longer):
        return decimals
    if any(digits.endswith("0") for digits in longer):
        return counts
    return counts if max(lengths) % 3 == 0 and 2 * _unevenness(counts) < _unevenness(decimals) else decimals


def _unevenness(times: list[Decimal]) -> float:
    return pstdev([float((after - before).log10()) for before, after in pairwise(sorted(set(times)))] or [0.0])
