"""A system's own parameters: how it is measured, and a group for each named term."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, make_dataclass
from functools import partial
from typing import Any

import numpy as np

from nmpc_ros.core.arrays import Array
from nmpc_ros.core.errors import InputError
from nmpc_ros.core.ocp.problem import Problem
from nmpc_ros.core.ocp.terms import Constraint, Cost, LeastSquares, Parameter, Term
from nmpc_ros.core.settings.declare import setting
from nmpc_ros.robots.reading import STATE_TOPICS, wiring_of

MOST_POINTS = 100_000  # of a trajectory
LARGE = 1e30
_RULES: dict[str, tuple[str, tuple[float, float] | None]] = {
    "weight": ("Weight", (0, LARGE)),
    "reference": ("Reference", (-LARGE, LARGE)),
    "value": ("Value", (-LARGE, LARGE)),
    "lower": ("Lower limit", None),
    "upper": ("Upper limit", None),
    "l1": ("Linear violation cost", (0, np.inf)),
    "l2": ("Quadratic violation cost", (0, LARGE)),
}


@dataclass(frozen=True)
class Measuring:
    """The controller and the simulator both have these."""

    state_topics: str = setting(
        " ".join(STATE_TOPICS),
        "",
        "Topics on which states are measured, separated by spaces",
        words=True,
        live=False,
    )
    measured: str = setting(
        "",
        "",
        "States that are measured, in their order on the `state` topic; if empty, all that the "
        "topics can carry",
        words=True,
        live=False,
    )


def aimed(term: Term) -> str:
    """The field of this term that a trajectory may change, or an empty string."""
    return "reference" if isinstance(term, LeastSquares) else "value" * isinstance(term, Parameter)


def row_names(term: Term) -> tuple[str, ...]:
    rows = term.expression.nonzeros()
    return tuple(
        row.name() if row.is_symbolic() else f"{term.name}[{index}]"
        for index, row in enumerate(rows)
    )


def controller_tuning(problem: Problem) -> Any:
    names = problem.model.state_names
    estimator = {
        "measurement_noise": per_state(names, 1e-3, "Standard deviation of each measured state"),
        "process_noise": per_state(
            names,
            None,
            "Standard deviation of each state's drift from the model in one second. "
            "Default: 0.1 for a measured state, 1 for the others",
        ),
        **{
            name: setting(
                (sign * np.inf,) * len(names),
                "",
                f"Physical {name} bound on each estimated state",
                columns=names,
                one_for_all=True,
                live=False,
            )
            for name, sign in (("lower", -1), ("upper", 1))
        },
    }
    return tuning_of(
        problem, {"estimator": estimator}, problem.named.values(), has_trajectories=True
    )


def per_state(names: tuple[str, ...], default: float | None, description: str) -> Any:
    numbers = () if default is None else (default,) * len(names)
    return setting(numbers, "", description, columns=names, one_for_all=True, within=(0, LARGE))


def tuning_of(
    problem: Problem,
    groups: Mapping[str, Mapping[str, Any]],
    terms: Iterable[Term],
    *,
    has_trajectories: bool = False,
) -> Any:
    """`Measuring` with these groups of settings, and one for each of the terms."""
    made = [
        (name, _dataclass(members, partial(_check_room, name))) for name, members in groups.items()
    ]
    made += [(term.name, _group(term, has_trajectories)) for term in terms if len(term.stages)]

    def check(tuning: Measuring) -> None:
        wiring_of(problem.model.state_names, tuning.state_topics, tuning.measured)

    members = {
        f"group_{number}": field(default=group, metadata={"prefix": f"{name}."})
        for number, (name, group) in enumerate(made)
    }
    return _dataclass(members, check, Measuring)


def check_times(what: str, times: Array) -> None:
    if len(times) and (times[0] < 0 or (np.diff(times) <= 0).any()):
        raise InputError(f"the times of {what} must rise, from zero or later")


def _group(term: Term, has_trajectory: bool) -> Any:
    keys = [key for key in _RULES if key in term.storage]
    if isinstance(term, Constraint) and np.isinf(term.l1).all():
        keys = ["lower", "upper"]
    members = {key: _number_setting(term, key) for key in keys}
    columns = "t", *row_names(term)
    if has_trajectory and aimed(term):
        members["trajectory"] = setting(
            (),
            "",
            f"Time-varying {aimed(term)} of {term.name}; t counts from the start",
            columns=columns,
            rows=MOST_POINTS,
            within=(-LARGE, LARGE),
        )

    def check(group: Any) -> None:
        times = np.array(getattr(group, "trajectory", ())[:: len(columns)])
        check_times(f"{term.name}.trajectory", times)
        _check_room(term.name, group)

    return _dataclass(members, check)


def _check_room(name: str, group: Any) -> None:
    lower, upper = np.array(getattr(group, "lower", 0)), np.array(getattr(group, "upper", 0))
    if ((lower > upper) | (lower == np.inf) | (upper == -np.inf)).any():
        raise InputError(f"{name}.lower and {name}.upper leave no room between them")


def _number_setting(term: Term, key: str) -> Any:
    """Its default is the first stage's."""
    (meaning, within), first = _RULES[key], getattr(term, key)[0].tolist()
    within = (-LARGE, LARGE) if isinstance(term, Cost) else within
    description = f"{meaning} of {term.name}"
    if len(first) == 1:
        return setting(first[0], "", description, one_for_all=True, within=within)
    return setting(
        tuple(first), "", description, columns=row_names(term), one_for_all=True, within=within
    )


def _dataclass(
    members: Mapping[str, Any], check: Callable[[Any], None] = lambda _: None, *bases: type
) -> Any:
    fields = [(name, Any, member) for name, member in members.items()]
    namespace = {"__post_init__": lambda self: check(self)}
    return make_dataclass("Tuning", fields, bases=bases, namespace=namespace, frozen=True)()
