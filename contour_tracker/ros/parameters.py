"""Declares our parameters to ROS, and passes on their changes."""

from collections.abc import Callable, Mapping
from typing import Any

from rcl_interfaces.msg import FloatingPointRange, IntegerRange, ParameterDescriptor, SetParametersResult
from rclpy.node import Node
from rclpy.parameter import Parameter

from contour_tracker.errors import InputError
from contour_tracker.parameters import Spec
from contour_tracker.tracking.settings import is_ros_own


def declare(node: Node, specs: Mapping[str, Spec], read_only: bool = False) -> dict[str, Any]:
    """Declares parameters with their defaults, and returns the values that were given at start, as yet unchecked."""
    # rclpy's public way to see misspelt names is to declare them all, which raises on an empty list.
    given = {name: p.value for name, p in node._parameter_overrides.items() if not is_ros_own(name)}
    for name, spec in specs.items():
        value = spec.check(name, given[name]) if read_only and name in given else spec.default
        node.declare_parameter(name, value, _describe(spec, read_only), ignore_override=True)
    return given


def on_change(node: Node, apply: Callable[[dict[str, Any]], None]) -> None:
    """Calls `apply` with each set of new values. If that raises `InputError`, they are refused with its reason."""

    def callback(parameters: list[Parameter]) -> SetParametersResult:
        try:
            apply({parameter.name: parameter.value for parameter in parameters})
        except InputError as error:
            return SetParametersResult(successful=False, reason=str(error))
        return SetParametersResult(successful=True)

    node.add_on_set_parameters_callback(callback)


def _describe(spec: Spec, read_only: bool) -> ParameterDescriptor:
    descriptor = ParameterDescriptor(
        description=spec.meaning + (f" Unit: {spec.unit}." if spec.unit else ""),
        additional_constraints=spec.allowed if spec.choices else "",
        dynamic_typing=True,  # our own check applies, which takes 1 for 1.0
        read_only=read_only,
    )
    if isinstance(spec.default, bool | str):
        return descriptor
    low, high = spec.limits or (min(map(float, spec.choices)), max(map(float, spec.choices)))
    if isinstance(spec.default, int):
        descriptor.integer_range = [IntegerRange(from_value=int(low), to_value=int(high))]
    else:
        descriptor.floating_point_range = [FloatingPointRange(from_value=float(low), to_value=float(high))]
    return descriptor
