"""Parameters declared once, as frozen dataclasses. ROS parameters, `--set`, the YAML and the docs derive from them."""

import dataclasses
import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

from contour_tracker.errors import InputError, unknown

Value = bool | int | float | str
SetT = TypeVar("SetT", bound="ParameterSet")


@dataclass(frozen=True)
class Spec:
    """What one parameter means and which values it takes. Its type is that of its default."""

    default: Value
    meaning: str
    unit: str = ""
    limits: tuple[float, float] | None = None
    choices: tuple[Value, ...] = ()

    @property
    def allowed(self) -> str:
        """The values that it takes, in words."""
        if self.choices:
            return "one of " + ", ".join(map(str, self.choices))
        if self.limits:
            kind = "a whole number" if isinstance(self.default, int) else "a number"
            return f"{kind} from {self.limits[0]:.10g} to {self.limits[1]:.10g}"
        return "true or false" if isinstance(self.default, bool) else "text"

    def check(self, name: str, value: Any) -> Value:
        """Returns the value in the parameter's own type: 1 serves for 1.0, and 1.0 for 1."""
        kind = type(self.default)
        if kind in (bool, str):
            valid = isinstance(value, kind)
        else:
            valid = isinstance(value, numbers.Real) and not isinstance(value, bool)
            valid = valid and (not self.limits or self.limits[0] <= value <= self.limits[1])
            valid = valid and (kind is float or value % 1 == 0)
        if not valid or (self.choices and value not in self.choices):
            given = f"the text {value!r}" if isinstance(value, str) and kind is not str else repr(value)
            raise InputError(f"{name} must be {self.allowed}, not {given}")
        return kind(value)

    def parse(self, name: str, text: str) -> Value:
        """Reads a value as typed on a command line."""
        text = text.strip()
        if isinstance(self.default, str):
            return self.check(name, text)
        if isinstance(self.default, bool):
            words = dict.fromkeys(("true", "yes", "on", "1"), True) | dict.fromkeys(("false", "no", "off", "0"), False)
            return self.check(name, words.get(text.lower(), text))
        try:
            number = int(text) if text.isdecimal() else float(text)
        except ValueError:
            return self.check(name, text)
        return self.check(name, number)


def parameter(
    default: Value,
    meaning: str,
    *,
    unit: str = "",
    limits: tuple[float, float] | None = None,
    choices: tuple[Value, ...] = (),
) -> Any:
    """Declares a field of a `ParameterSet`. A number needs `limits` (inclusive) or `choices`."""
    if type(default) in (int, float) and not (limits or choices):
        raise TypeError(f"the parameter {meaning!r} needs limits or choices")
    return dataclasses.field(default=default, metadata={"spec": Spec(default, meaning, unit, limits, choices)})


@dataclass(frozen=True)
class ParameterSet:
    """Base of the parameter dataclasses. An instance always holds valid values."""

    def __post_init__(self) -> None:
        for name, spec in self.specs().items():
            object.__setattr__(self, name, spec.check(name, getattr(self, name)))

    @classmethod
    def specs(cls) -> dict[str, Spec]:
        return {field.name: field.metadata["spec"] for field in dataclasses.fields(cls)}

    @classmethod
    def from_values(cls: type[SetT], values: Mapping[str, Any]) -> SetT:
        for name in values:
            if name not in cls.specs():
                raise unknown("parameter", name, cls.specs())
        return cls(**values)
