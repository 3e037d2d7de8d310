"""nmpc solve"""

from __future__ import annotations

import inspect
import json
import math
from argparse import Namespace
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from nmpc_ros.cli.assignments import typed_assignments
from nmpc_ros.core.arrays import Array
from nmpc_ros.core.errors import InputError, choose
from nmpc_ros.core.ocp.integrator import Integrator, require_count
from nmpc_ros.core.ocp.model import Model
from nmpc_ros.core.ocp.names import named_vector
from nmpc_ros.core.ocp.problem import MAX_HORIZON, Problem
from nmpc_ros.core.settings.user_code import call_users_function, load_function
from nmpc_ros.core.solvers.common.solver import Solver
from nmpc_ros.core.solvers.registry import make_solver
from nmpc_ros.io.runs.run_folder import make_folder, write_run
from nmpc_ros.robots.cases.registry import CASES, LOOPS
from nmpc_ros.tools.sim.case_loop import loop_options, run_loop

_Result = tuple[dict[str, Any], dict[str, Array], str]  # the summary, the columns and the text


def run(arguments: Namespace) -> int:
    problem, options = _problem(arguments), typed_assignments(arguments.set)
    if arguments.qp:
        options["qp"] = arguments.qp
    if arguments.closed_loop and arguments.problem not in LOOPS:
        raise InputError(f"{arguments.problem} has no closed loop. These have: {', '.join(LOOPS)}")
    if arguments.closed_loop:
        options = loop_options(LOOPS[arguments.problem], arguments.solver) | options
    solver = make_solver(problem, arguments.solver, **options)
    if arguments.out:
        make_folder(Path(arguments.out))
    summary, columns, text = (
        _closed_loop(solver, arguments) if arguments.closed_loop else _once(solver)
    )
    if arguments.out:
        from nmpc_ros.io.runs.report import draw_case  # matplotlib is slow to import

        folder, title = Path(arguments.out), f"{arguments.problem} by {arguments.solver}: "
        write_run(folder, columns, summary, "%.9g")
        draw_case(folder / "report.png", title + text.splitlines()[0], problem.model, columns)
        text += f"\nreport: {folder / 'report.png'}"
    print(json.dumps(summary, indent=2) if arguments.json else text)
    return 0 if summary["status"] in ("converged", "ok") else 1


def _once(solver: Solver) -> _Result:
    solution, model = solver.solve(), solver.problem.model
    first_input = solution.inputs[0].tolist()
    summary: dict[str, Any] = {
        "status": str(solution.status),
        "cost": _finite_or_none(solution.cost),
        "u0": [_finite_or_none(value) for value in first_input],
        "iterations": solution.iterations,
        "time_us": round(solution.time_us, 1),
        **{name: _finite_or_none(value) for name, value in solution.details.items()},
    }
    if solution.constants:
        summary["constants"] = {n: _finite_or_none(v) for n, v in solution.constants.items()}
    inputs = zip(model.input_names, first_input, strict=True)
    lines = [
        f"{solution.status} after {solution.iterations} iterations, {solution.time_us:.0f} µs",
        f"cost: {solution.cost:.10g}",
        "first input: " + ", ".join(f"{name} {value:.6g}" for name, value in inputs),
        *[f"{name}: {value:.6g}" for name, value in solution.constants.items()],
        *[f"{name}: {value:.6g}" for name, value in solution.details.items()],
    ]
    held = np.vstack([solution.inputs, solution.inputs[-1]])
    return summary, _columns(model, solution.times, solution.states, held), "\n".join(lines)


def _closed_loop(solver: Solver, arguments: Namespace) -> _Result:
    start = None if arguments.x0 is None else solver.problem.initial_state
    samples = list(run_loop(solver, LOOPS[arguments.problem], start))
    times, states, inputs, statuses, iterations, *phases = zip(*samples, strict=True)
    failures, steps = [status for status in statuses if not status.succeeded], np.add(*phases)
    summary = {
        "status": str(failures[0]) if failures else "ok",
        "cycles": len(samples),
        "failures": len(failures),
        "final_state": [_finite_or_none(value) for value in states[-1].tolist()],
        "iterations": round(float(np.mean(iterations)), 2),
        "time_us": round(float(np.median(steps)), 1),
    }
    cause = f" ({failures[0]})" if failures else ""
    text = (
        f"{len(samples)} cycles, {len(failures)} failed solves{cause}, "
        f"{summary['iterations']} iterations on average, median step {summary['time_us']:.0f} µs"
    )
    columns = _columns(solver.problem.model, times, states, inputs)
    return summary, columns | {"iterations": np.array(iterations), "step_us": steps}, text


def _columns(model: Model, *parts: ArrayLike) -> dict[str, Array]:
    names = "t", *model.state_names, *model.input_names
    return dict(zip(names, np.column_stack(parts).T, strict=True))


def _problem(arguments: Namespace) -> Problem:
    name = arguments.problem
    build: Callable[..., object] = (
        load_function(name) if ".py" in name else choose("case", name, CASES)
    )
    keywords = {}
    if arguments.horizon is not None:
        require_count("the horizon", arguments.horizon, MAX_HORIZON)
        if "horizon" not in inspect.signature(build).parameters:
            raise InputError(f"--horizon needs {name} to take an argument called horizon")
        keywords["horizon"] = arguments.horizon
    problem = call_users_function(name, build, **keywords)
    if not isinstance(problem, Problem):
        raise InputError(f"{name} must return a Problem, not {type(problem).__name__}")
    if _integrator(arguments, problem) != problem.integrator:
        if problem.model.discrete:
            raise InputError(f"{name} has a discrete model, so it takes no integrator")
        integrator = _integrator(arguments, problem)
        if "integrator" in inspect.signature(build).parameters:  # its costs may depend on it
            problem = call_users_function(name, build, **keywords, integrator=integrator)
        problem.integrator = integrator
    if arguments.x0 is not None:
        numbers = arguments.x0.strip("[]() ").split(",")
        problem.initial_state = named_vector("--x0", numbers, problem.model.state_names)
    return cast(Problem, problem)


def _integrator(arguments: Namespace, problem: Problem) -> Integrator:
    chosen = problem.integrator
    if arguments.integrator not in (None, chosen.method):
        chosen = Integrator(arguments.integrator)
    changes = {name: getattr(arguments, name) for name in ("points", "substeps")}
    changes = {name: value for name, value in changes.items() if value is not None}
    return replace(chosen, lifted=chosen.lifted or arguments.lifted, **changes)


def _finite_or_none(value: float) -> float | None:
    return value if math.isfinite(value) else None
