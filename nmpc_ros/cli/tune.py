"""nmpc tune"""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Mapping
from typing import Any

from nmpc_ros.cli.assignments import typed_assignments
from nmpc_ros.cli.extras import require_extra
from nmpc_ros.cli.trial import conclude, opened, scenario_of
from nmpc_ros.control.scenario.load import load_scenario
from nmpc_ros.core.settings.files import write_parameter_file
from nmpc_ros.tools.trials.runs import changes_of
from nmpc_ros.tools.trials.summary import summarise


def run(arguments: Namespace) -> int:
    require_extra("tune")
    from nmpc_ros.tools.trials.search import Objective, Space, judge, search

    scenario, objective = (
        scenario_of(arguments),
        Objective(arguments.smoothness, arguments.clearance),
    )
    space = Space(scenario.controller, arguments.vary)
    # All of the user's parameters, and none of those that only the trial chooses.
    overrides = typed_assignments(arguments.set)
    stated = load_scenario(arguments.scenario, overrides, files=arguments.files).stated
    with opened(arguments, scenario) as (results, cluster):
        found = search(
            cluster, space, objective, arguments.candidates, arguments.runs, arguments.seed
        )
        rivals = {"given": space.given}
        rivals |= {"defaults": space.defaults} if space.allows(space.defaults) else {}
        rivals |= {"found": found} if found else {}
        judged = judge(cluster, list(rivals.values()), arguments.fresh, "fresh runs", is_fresh=True)
    rows = {
        name: {
            "parameters": rivals[name],
            "score": objective.score(outcomes),
            **summarise(outcomes),
        }
        for name, outcomes in zip(rivals, judged, strict=True)
    }
    hit = {run.changes for run, outcome in results.outcomes.items() if outcome.collided}
    safe = [name for name in rows if changes_of(rivals[name]) not in hit]
    winner = min(safe, key=lambda name: rows[name]["score"], default=None)
    path, lines = results.folder / "parameters.yaml", _table(rows)
    path.unlink(missing_ok=True)
    if winner:
        stated["nmpc_controller"] = stated.get("nmpc_controller", {}) | rivals[winner]
        write_parameter_file(path, stated)
        lines += [f"{name}: {value:g}" for name, value in rivals[winner].items()]
        lines.append(f"the best on fresh runs is '{winner}', written to {path}")
    else:
        lines.append("each of these collided, so none is written: see why with nmpc trial")
    figures = {"winner": winner, "parameters": rivals.get(winner or ""), "fresh": rows}
    conclude(arguments, results, figures, lines)
    return 0 if winner else 1


def _table(rows: Mapping[str, dict[str, Any]]) -> list[str]:
    medians = "time", "jerk", "clearance"
    lines = [
        [
            "on fresh runs",
            "score",
            "reached",
            "collided",
            "time (s)",
            "jerk (m/s³)",
            "clearance (m)",
        ]
    ]
    for name, row in rows.items():
        values = [row[f"median_{each}"]["value"] for each in medians]
        counts = f"{row['reached']} of {row['runs']}", str(row["collided"])
        shown = ["?" if value is None else f"{value:.3g}" for value in values]
        lines.append([name, f"{row['score']:.3f}", *counts, *shown])
    return ["".join(f"{cell:15}" for cell in line).rstrip() for line in lines]
