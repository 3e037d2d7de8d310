"""nmpc tune"""

from __future__ import annotations

import shlex
from argparse import Namespace
from collections.abc import Mapping
from typing import Any

from nmpc_ros.cli.assignments import typed_assignments
from nmpc_ros.cli.extras import require_extra
from nmpc_ros.cli.trial import open_trial, report, scenario_of
from nmpc_ros.control.scenario.load import load_scenario
from nmpc_ros.core.settings.files import write_parameter_file
from nmpc_ros.tools.trials.runs import changes_of
from nmpc_ros.tools.trials.summary import summarise


def run(arguments: Namespace) -> int:
    require_extra("tune")
    from nmpc_ros.tools.trials.search import Objective, SearchSpace, evaluate, search

    scenario = scenario_of(arguments)
    objective = Objective(arguments.smoothness, arguments.clearance)
    space = SearchSpace(scenario.controller, arguments.vary)
    # All of the user's parameters, and none of those that only the trial chooses.
    overrides = typed_assignments(arguments.set)
    stated = load_scenario(arguments.scenario, overrides, files=arguments.files).stated
    with open_trial(arguments, scenario) as (results, cluster):
        found = search(
            cluster, space, objective, arguments.candidates, arguments.runs, arguments.seed
        )
        finalists = {"given": space.given}
        finalists |= {"defaults": space.defaults} if space.allows(space.defaults) else {}
        finalists |= {"found": found} if found else {}
        evaluated = evaluate(
            cluster, list(finalists.values()), arguments.fresh, "fresh runs", is_fresh=True
        )
    rows = {
        name: {
            "parameters": finalists[name],
            "score": objective.score(outcomes),
            **summarise(outcomes),
        }
        for name, outcomes in zip(finalists, evaluated, strict=True)
    }
    collided = {run.changes for run, outcome in results.outcomes.items() if outcome.collided}
    safe = [name for name in rows if changes_of(finalists[name]) not in collided]
    winner = min(safe, key=lambda name: rows[name]["score"], default=None)
    path, lines = results.folder / "parameters.yaml", _table(rows)
    path.unlink(missing_ok=True)
    if winner:
        stated["nmpc_controller"] = stated.get("nmpc_controller", {}) | finalists[winner]
        write_parameter_file(path, stated)
        lines += [f"{name}: {value:g}" for name, value in finalists[winner].items()]
        lines.append(f"the best on fresh runs is '{winner}', written to {path}")
    else:
        command = _trial_command(arguments)
        lines.append(f"each of these collided, so none is written. To see why: {command}")
    figures = {"winner": winner, "parameters": finalists.get(winner or ""), "fresh": rows}
    report(arguments, results, figures, lines)
    return 0 if winner else 1


def _trial_command(arguments: Namespace) -> str:
    """It runs the given parameters in the search's worlds, and saves each failure."""
    words = ["nmpc", "trial", arguments.scenario, *arguments.files, *["--given"] * arguments.given]
    words += [word for assignment in arguments.set for word in ("--set", assignment)]
    words += ["--seed", arguments.seed, "--misstate", arguments.misstate, "--runs", arguments.runs]
    return shlex.join(map(str, words))


def _table(rows: Mapping[str, dict[str, Any]]) -> list[str]:
    medians = "time", "jerk", "clearance"
    titles = "score", "reached", "collided", "time (s)", "jerk (m/s³)", "clearance (m)"
    lines = [["on fresh runs", *titles]]
    for name, row in rows.items():
        values = [row[f"median_{each}"]["value"] for each in medians]
        counts = f"{row['reached']} of {row['runs']}", str(row["collided"])
        shown = ["?" if value is None else f"{value:.3g}" for value in values]
        lines.append([name, f"{row['score']:.3f}", *counts, *shown])
    return ["".join(f"{cell:15}" for cell in line).rstrip() for line in lines]
