"""Cold solves by `sqp`, IPOPT and Fatrop in turn, each checked, and how they compare."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from functools import partial
from statistics import geometric_mean, median
from typing import NamedTuple

import casadi as ca

from benchmarks.attempt import Attempt, cold_solve
from benchmarks.nlp_check import MOST_VIOLATION, Check, Verdict, is_same_cost
from benchmarks.nlp_peer import nlp_peer
from benchmarks.public.case import Case
from benchmarks.results import Table
from nmpc_ros import make_solver
from nmpc_ros.core.arrays import Array

SOLVERS = "sqp", "IPOPT", "Fatrop"
SOLVED = "solved"
_ROUNDS, _TIME_LIMIT = 5, 20.0


class Outcome(NamedTuple):
    status: str  # SOLVED only once the check agrees
    cost: float | None
    iterations: int | None
    milliseconds: float  # infinite unless solved


Outcomes = Mapping[str, Mapping[str, Outcome]]  # by problem and solver


def compare(case: Case) -> dict[str, Outcome]:
    problem, guess = case.problem, case.guess()
    ours = make_solver(problem, "sqp", time_limit=_TIME_LIMIT)
    with (
        nlp_peer(problem, "ipopt", ours.options.tolerance, _TIME_LIMIT) as ipopt,
        nlp_peer(problem, "fatrop", ours.options.tolerance, _TIME_LIMIT) as fatrop,
    ):
        solvers: dict[str, Callable[[Array, Array], Attempt]]
        solvers = {"sqp": partial(cold_solve, ours), "IPOPT": ipopt.solve, "Fatrop": fatrop.solve}
        attempts = {name: [solve(*guess)] for name, solve in solvers.items()}
        for _ in range(_ROUNDS):
            for name, solve in solvers.items():
                if attempts[name][-1].plan:
                    attempts[name].append(solve(*guess))
    check = Check(problem)
    ipopt_plan = attempts["IPOPT"][-1].plan
    is_feasible = ipopt_plan and check.violation(*ipopt_plan) <= MOST_VIOLATION
    known_cost = check.cost(*ipopt_plan) if ipopt_plan and is_feasible else None
    return {name: judge(attempts[name], check, known_cost) for name in SOLVERS}


def judge(attempts: list[Attempt], check: Check, known_cost: float | None) -> Outcome:
    """The first attempt warms the caches, and its time is not counted."""
    last = attempts[-1]
    if last.plan is None:
        return Outcome(last.status, None, last.iterations, math.inf)
    verdict, cost = check.verdict(*last.plan, known_cost), check.cost(*last.plan)
    if verdict is not Verdict.OPTIMAL:
        return Outcome(f"converged but {verdict.value}", cost, last.iterations, math.inf)
    microseconds = median(attempt.microseconds for attempt in attempts[1:])
    return Outcome(SOLVED, cost, last.iterations, microseconds / 1e3)


def table(outcomes: Outcomes) -> Table:
    result = Table("Public problems from their first guesses (lists are sqp / IPOPT / Fatrop)")
    for problem, by_solver in outcomes.items():
        each = [by_solver[name] for name in SOLVERS]
        result.rows.append(
            {
                "problem": problem,
                "status": " / ".join(outcome.status for outcome in each),
                "cost": " / ".join(_shown(outcome.cost, ".6g") for outcome in each),
                "iterations": " / ".join(_shown(outcome.iterations, "d") for outcome in each),
                "ms": " / ".join(_shown(outcome.milliseconds, ",.2f") for outcome in each),
                **{f"{peer} ratio": _ratio(by_solver, peer) for peer in SOLVERS[1:]},
                "optima": _differences(by_solver),
            }
        )
    result.notes.append(
        f"Times are medians of {_ROUNDS} cold solves, each limited to {_TIME_LIMIT:.0f} s. "
        f"Fatrop and IPOPT (with MUMPS) are those of CasADi {ca.__version__}."
    )
    result.notes += [_summary(outcomes, name) for name in SOLVERS]
    return result


def profile(outcomes: Outcomes) -> Table:
    """Dolan and Moré's: the share of problems solved within each factor of the fastest solver."""
    factors: dict[str, list[float]] = {name: [] for name in SOLVERS}
    for by_solver in outcomes.values():
        fastest = min(outcome.milliseconds for outcome in by_solver.values())
        for name, outcome in by_solver.items():
            if outcome.status == SOLVED:
                factors[name].append(outcome.milliseconds / fastest)
    steps = sorted({1.0}.union(*factors.values()))
    result = Table("Performance profile", SOLVERS, "share solved", False, is_profile=True)
    for step in [*steps, 1.5 * steps[-1]]:
        shares = {
            name: sum(factor <= step for factor in factors[name]) / len(outcomes)
            for name in SOLVERS
        }
        result.rows.append({"time, as a multiple of the fastest solver's": step, **shares})
    return result


def _shown(value: float | None, style: str) -> str:
    return "–" if value is None or value == math.inf else format(value, style)


def _ratio(by_solver: Mapping[str, Outcome], peer: str) -> float | None:
    ours, theirs = by_solver["sqp"], by_solver[peer]
    are_solved = ours.status == theirs.status == SOLVED
    return theirs.milliseconds / ours.milliseconds if are_solved else None


def _differences(by_solver: Mapping[str, Outcome]) -> str:
    """Names those who ended at a higher local optimum than another did."""
    costs = {
        name: outcome.cost
        for name, outcome in by_solver.items()
        if outcome.status == SOLVED and outcome.cost is not None
    }
    higher = [name for name in costs if not is_same_cost(costs[name], min(costs.values()))]
    return f"higher for {' and '.join(higher)}" if higher else ""


def _summary(outcomes: Outcomes, name: str) -> str:
    solved = sum(by_solver[name].status == SOLVED for by_solver in outcomes.values())
    share = f"{name} solves {solved} of {len(outcomes)} ({solved / len(outcomes):.0%})."
    ratios = [ratio for by_solver in outcomes.values() if (ratio := _ratio(by_solver, name))]
    if name == "sqp" or not ratios:
        return share
    return (
        f"{share} Over the {len(ratios)} that sqp solves too, it takes "
        f"{geometric_mean(ratios):.3g}× as long at the geometric mean."
    )
