"""Declares described parameters, and refuses values of the wrong kind by name."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields, replace
from difflib import get_close_matches
from typing import Any, Generic, TypeVar, cast

from rcl_interfaces.msg import ParameterDescriptor, SetParametersResult
from rclpy.node import Node
from rclpy.parameter import Parameter

from ccpa_ros.connection.options import MEASURED
from ccpa_ros.errors import InvalidValue
from ccpa_ros.nodes.common import runtime

_KINDS = {bool: "true or false", int: "a whole number", float: "a number", str: "text"}

_Values = TypeVar("_Values")


def declare(
    node: Node,
    name: str,
    default: Any,
    description: str,
    choices: Sequence[str] = (),
    read_only: bool = True,
) -> Any:
    """Declare a parameter and return its value, which is of the same kind as ``default``."""
    descriptor = ParameterDescriptor(
        description=description,
        additional_constraints=f"One of: {', '.join(choices)}" if choices else "",
        read_only=read_only,
        # With a fixed type, rclpy refuses 1 for 1.0.
        dynamic_typing=True,
    )
    initial = list(default) if isinstance(default, tuple) else default
    value = conform(name, node.declare_parameter(name, initial, descriptor).value, default)
    if choices and value not in choices:
        raise InvalidValue(name, f"must be one of {', '.join(choices)}, not {value!a}")
    return value


def conform(name: str, value: Any, example: Any) -> Any:
    """``value`` as the same kind as ``example``: a flag, a number, text, or a list of one."""
    if isinstance(example, list | tuple):
        if value is None:
            return type(example)()
        if isinstance(value, str) or not isinstance(value, Sequence):
            raise InvalidValue(name, f"must be a list in square brackets, not {value!a}")
        return type(example)(conform(name, item, example[0]) if example else item for item in value)
    kind = float if example == MEASURED and not isinstance(value, str) else type(example)
    if kind is float and type(value) is int:
        return float(value)
    if kind is int and type(value) is float and value.is_integer():
        return int(value)
    if type(value) is not kind:
        raise InvalidValue(name, f"must be {_KINDS[kind]}, not {value!a}")
    if kind is float and not math.isfinite(value):
        raise InvalidValue(name, f"must be finite, not {value}")
    return value


class Group(Generic[_Values]):
    """A parameter for each field of a frozen dataclass, whose own checks judge every change.

    A field's description comes from its metadata, or else from ``descriptions``; its metadata may
    also list ``choices``. Without ``on_change`` the parameters are read-only.
    """

    def __init__(
        self,
        node: Node,
        prefix: str,
        defaults: _Values,
        on_change: Callable[[_Values], None] | None = None,
        descriptions: Mapping[str, str] | None = None,
    ) -> None:
        self._node, self._prefix, self._on_change = node, f"{prefix}.", on_change
        self.value = defaults
        given = {
            each.name: declare(
                node,
                self._prefix + each.name,
                getattr(defaults, each.name),
                each.metadata.get("description") or (descriptions or {}).get(each.name, ""),
                each.metadata.get("choices", ()),
                read_only=on_change is None,
            )
            for each in fields(cast(Any, defaults))
        }
        self._examples = {key: getattr(defaults, key) for key in given}
        self.value = self._with(given)
        if on_change is not None:
            node.add_on_set_parameters_callback(self._judge)

    def _with(self, changes: Mapping[str, Any]) -> Any:
        try:
            return replace(cast(Any, self.value), **changes)
        except InvalidValue as error:
            raise InvalidValue(self._prefix + error.key, error.problem) from None

    def _changes(self, parameters: Sequence[Parameter]) -> dict[str, Any]:
        return {
            key: conform(each.name, each.value, self._examples[key])
            for each in parameters
            if each.name.startswith(self._prefix)
            and (key := each.name.removeprefix(self._prefix)) in self._examples
        }

    def _judge(self, parameters: Sequence[Parameter]) -> SetParametersResult:
        try:
            if changes := self._changes(parameters):
                self._with(self._stored() | changes)
                # Another callback may yet refuse them, and Humble has none for afterwards.
                runtime.call_soon(self._node.executor, self._apply)
        except InvalidValue as error:
            return SetParametersResult(successful=False, reason=str(error))
        return SetParametersResult(successful=True)

    def _stored(self) -> dict[str, Any]:
        names = [self._prefix + key for key in self._examples]
        return self._changes(self._node.get_parameters(names))

    def _apply(self) -> None:
        stored = self._stored()
        is_news = any(getattr(self.value, key) != value for key, value in stored.items())
        if is_news and self._on_change is not None:
            self.value = self._with(stored)
            self._on_change(self.value)


def refuse_unknown(node: Node, prefixes: Sequence[str]) -> None:
    """Refuse a misspelt parameter of these groups, which ROS would ignore without a word."""
    known = list(node.get_parameters_by_prefix(""))
    # rclpy has no public way to list the values that were given but not declared.
    for name in getattr(node, "_parameter_overrides", ()):
        if name not in known and name.partition(".")[0] in prefixes:
            close = get_close_matches(name, known, n=1)
            hint = f"; did you mean {close[0]}?" if close else ""
            raise InvalidValue(name, f"is not a parameter of this node{hint}")
