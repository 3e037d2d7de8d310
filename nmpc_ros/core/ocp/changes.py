"""Detects edits to a problem after a solver has compiled it.

Each edit notifies the `Watch` objects that observe it, so a solver need not compare anything.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, ClassVar, TypeVar
from weakref import WeakSet

import casadi as ca

T = TypeVar("T")


class Watch:
    def __init__(self) -> None:
        self.change = ""  # what has changed since the watch began

    def __getstate__(self) -> dict[str, str]:
        return {"change": "a copy"}  # a copy is not notified, so it counts as changed


class _Reporter:
    _what = "an expression"

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_watches"}

    def _report_to(self, watch: Watch) -> None:
        vars(self).setdefault("_watches", WeakSet()).add(watch)

    def _report(self, what: str) -> None:
        for watch in vars(self).pop("_watches", ()):
            watch.change = watch.change or what


def _reporting(method: Callable[..., Any]) -> Callable[..., Any]:
    def edit(self: _Reporter, *arguments: Any, **keywords: Any) -> Any:
        result = method(self, *arguments, **keywords)
        self._report(self._what)
        return result

    return edit


class _Expression(ca.SX, _Reporter):
    __setitem__ = _reporting(ca.SX.__setitem__)

    def __deepcopy__(self, memo: object = None) -> _Expression:
        return _Expression(self)


class _List(_Reporter, list[T]):
    def _report_to(self, watch: Watch) -> None:
        super()._report_to(watch)
        for item in self:
            if isinstance(item, _Reporter):
                item._report_to(watch)


for _edit in (
    *("append", "extend", "insert", "remove", "pop", "clear", "sort", "reverse"),
    *("__setitem__", "__delitem__", "__iadd__", "__imul__"),
):
    setattr(_List, _edit, _reporting(getattr(list, _edit)))


class Watched(_Reporter):
    """Reports an assignment to one of its `_compiled` attributes, or an edit inside one."""

    _compiled: ClassVar[tuple[str, ...]] = ()

    def watch(self) -> Watch:
        watch = Watch()
        self._report_to(watch)
        return watch

    def _report_to(self, watch: Watch) -> None:
        super()._report_to(watch)
        for name in self._compiled:
            if isinstance(part := getattr(self, name, None), _Reporter):
                part._report_to(watch)

    def __setattr__(self, name: str, value: Any) -> None:
        if name in self._compiled and value is not vars(self).get(name, self):
            what = f"{type(self).__name__}.{name}"
            if isinstance(value, ca.SX | list):
                value = _List(value) if isinstance(value, list) else _Expression(value)
                value._what = what
            self._report(what)
        super().__setattr__(name, value)
