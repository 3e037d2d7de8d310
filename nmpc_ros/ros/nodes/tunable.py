"""A node whose ROS parameters are a settings dataclass."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from difflib import get_close_matches
from typing import Any

from rcl_interfaces.msg import (
    FloatingPointRange,
    IntegerRange,
    ParameterDescriptor,
    SetParametersResult,
)
from rclpy.parameter import Parameter

from nmpc_ros.core.errors import InputError, unknown
from nmpc_ros.core.settings.declare import Declaration, Value, declarations, updated, values
from nmpc_ros.ros.nodes.base import BaseNode

# Makes rclpy declare every parameter override, whatever its type.
NODE_OPTIONS = {"automatically_declare_parameters_from_overrides": True}


class TunableNode(BaseNode):
    settings: Any

    def declare_settings(self, defaults: Callable[[Mapping[str, object]], Any]) -> None:
        """`defaults` gets what was given at start, since that may decide which parameters exist."""
        given = {name: _plain(p) for name, p in self.get_parameters_by_prefix("").items()}
        settings = defaults(given)
        known = declarations(settings)
        for name in given.keys() - known.keys():
            # A section for `/**` may hold other nodes' parameters, so this is no error.
            if get_close_matches(name, known, cutoff=0.8):
                self.get_logger().warning(str(unknown("parameter", name, known)))
        self.settings = updated(settings, {name: given[name] for name in given.keys() & known})
        for name, value in values(self.settings).items():
            if name in given:
                self.undeclare_parameter(name)
            descriptor = _descriptor(known[name])
            self.declare_parameter(name, _parameter(name, value).value, descriptor, True)
            if value == ():  # rclpy takes an empty list for bytes
                super().set_parameters_atomically([_parameter(name, value)])

    def declare_parameters(
        self, namespace: str, parameters: list[Any], ignore_override: bool = False
    ) -> Any:
        """rcl gives a file's `[]` no type and so no value, which rclpy then cannot declare."""
        if ignore_override:
            parameters = [(p[0], [], *p[2:]) if p[1:2] == (None,) else p for p in parameters]
        return super().declare_parameters(namespace, parameters, ignore_override)

    def check_fixed(self, name: str) -> None:
        """Raise InputError unless this parameter, which is not live, may change now."""
        raise InputError(f"{name} is read only at start")

    def retune(self, names: set[str]) -> None:
        """Act on `settings`, in which these parameters have just been set."""

    def set_parameters(self, parameter_list: list[Parameter]) -> list[SetParametersResult]:
        return [self.set_parameters_atomically([parameter]) for parameter in parameter_list]

    def set_parameters_atomically(self, parameter_list: list[Parameter]) -> SetParametersResult:
        """The parameter services end here. Humble has no earlier hook that can turn 5 into 5.0."""
        known, before = declarations(self.settings), values(self.settings)
        others = [p for p in parameter_list if p.name not in known and self.has_parameter(p.name)]
        changes = {p.name: _plain(p) for p in parameter_list if p not in others}
        try:
            settings = updated(self.settings, changes)
            after = values(settings)
            for name in changes:
                if not known[name].live and after[name] != before[name]:
                    self.check_fixed(name)
        except InputError as error:
            self.get_logger().warning(f"refused: {error}")
            return SetParametersResult(successful=False, reason=str(error))
        converted = [_parameter(name, after[name]) for name in changes]
        result = super().set_parameters_atomically(converted + others)
        if result.successful and changes:
            self.settings = settings
            self.retune(set(changes))
        return result


def _plain(parameter: Parameter) -> object:
    value = parameter.value
    return value if isinstance(value, bool | int | float | str | None) else list(value)


def _parameter(name: str, value: Value) -> Parameter:
    if isinstance(value, tuple):
        return Parameter(name, Parameter.Type.DOUBLE_ARRAY, list(value))
    return Parameter(name, value=value)


def _descriptor(declaration: Declaration) -> ParameterDescriptor:
    unit = f" ({declaration.unit})" if declaration.unit else ""
    descriptor = ParameterDescriptor(
        description=declaration.description + unit,
        additional_constraints=declaration.allowed + ("" if declaration.live else "; not live"),
        dynamic_typing=True,
    )
    if declaration.within and declaration.kind in (int, float):
        low, high = map(declaration.kind, declaration.within)
        if declaration.kind is int:
            descriptor.integer_range = [IntegerRange(from_value=low, to_value=high, step=1)]
        else:
            descriptor.floating_point_range = [FloatingPointRange(from_value=low, to_value=high)]
    return descriptor
