"""nmpc trial"""

from __future__ import annotations

import json
import shlex
import sys
from argparse import Namespace
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from nmpc_ros.cli.assignments import typed_assignments
from nmpc_ros.cli.extras import require_extra
from nmpc_ros.control.scenario.load import Scenario
from nmpc_ros.core.errors import InputError
from nmpc_ros.tools.trials.job_bundle import pack, trial_scenario
from nmpc_ros.tools.trials.results_log import FORMAT, ResultsLog
from nmpc_ros.tools.trials.runs import Run
from nmpc_ros.tools.trials.summary import summarise, summary_text

if TYPE_CHECKING:
    from nmpc_ros.tools.trials.cluster import Cluster

_MOST_SHOWN = 10  # failures


def run(arguments: Namespace) -> int:
    require_extra("trial")
    runs = [Run(number) for number in range(arguments.runs)]
    with open_trial(arguments, scenario_of(arguments)) as (results, cluster):
        outcomes = cluster.outcomes(runs, "runs")
        failures = {
            results.save_failure(run): "COLLIDED; " * outcome.collided + outcome.ending
            for run, outcome in zip(runs, outcomes, strict=True)
            if outcome.failed
        }
    kept = [str(path.relative_to(results.folder)) for path in failures]
    figures = summarise(outcomes) | {"failures": kept}
    lines = [
        f"nmpc simulate {shlex.quote(str(path))}  # {ending}" for path, ending in failures.items()
    ]
    lines[_MOST_SHOWN:] = [f"and {len(lines) - _MOST_SHOWN} more"] * (len(lines) > _MOST_SHOWN)
    report(
        arguments, results, figures, [summary_text(figures), *lines, f"folder: {results.folder}"]
    )
    return 1 if failures else 0


def scenario_of(arguments: Namespace) -> Scenario:
    overrides = typed_assignments(arguments.set)
    return trial_scenario(arguments.scenario, arguments.files, overrides, not arguments.given)


@contextmanager
def open_trial(arguments: Namespace, scenario: Scenario) -> Iterator[tuple[ResultsLog, Cluster]]:
    """The folder is named after the inputs, so that the same command resumes the trial."""
    from nmpc_ros.tools.trials.cluster import Cluster, Interrupted

    if arguments.cluster and arguments.workers:
        raise InputError("--workers is for this computer: a cluster has its own")
    bundle = pack(scenario, arguments.seed, arguments.misstate, not arguments.given)
    name = f"runs/{arguments.command}-{scenario.name}-{bundle.digest[:8]}"
    with closing(ResultsLog(Path(arguments.out or name).expanduser(), bundle)) as results:
        results.series.scenario(Run(0))  # a map without room is refused before any worker starts
        if results.outcomes:
            print(
                f"resuming after {len(results.outcomes)} runs in {results.folder}", file=sys.stderr
            )
        try:
            with Cluster(results, arguments.cluster, arguments.workers) as cluster:
                yield results, cluster
        except Interrupted:
            kept = f"{len(results.outcomes)} runs are kept in {results.folder}"
            print(f"\ninterrupted: {kept}. The same command resumes.", file=sys.stderr)
            raise SystemExit(130) from None


def report(
    arguments: Namespace, results: ResultsLog, figures: dict[str, Any], lines: list[str]
) -> None:
    text = json.dumps(figures | {"format": FORMAT}, indent=2)
    (results.folder / "summary.json").write_text(text + "\n")
    print(text if arguments.json else "\n".join(lines))
