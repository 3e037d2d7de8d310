"""nmpc identify"""

from __future__ import annotations

import json
from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from nmpc_ros.cli.assignments import typed_assignments
from nmpc_ros.cli.extras import require_extra
from nmpc_ros.control.scenario.load import Scenario, load_scenario
from nmpc_ros.core.errors import unknown
from nmpc_ros.core.settings.declare import declarations
from nmpc_ros.io.runs.run_folder import make_folder, unused_folder

if TYPE_CHECKING:
    from nmpc_ros.io.bags.drive import Drive
    from nmpc_ros.tools.identify.findings import Findings

FORMAT = 1


def run(arguments: Namespace) -> int:
    require_extra("bags")
    from nmpc_ros.tools.identify.findings import Findings
    from nmpc_ros.tools.identify.model import CHANNELS, Model
    from nmpc_ros.tools.identify.parameter_file import write_findings
    from nmpc_ros.tools.identify.plot import draw_fit

    if arguments.robot not in CHANNELS:
        raise unknown("base to identify", arguments.robot, CHANNELS)
    scenario = load_scenario("robot", typed_assignments(arguments.set) | {"robot": arguments.robot})
    drive = _read(arguments.bag, arguments)
    second = _read(arguments.check, arguments) if arguments.check else None
    model = Model.of(drive, scenario.controller)
    findings, errors = Findings(model, drive), {"fit": model.errors(drive)}
    errors |= {"check": model.errors(second)} if second else {}
    folder = Path(arguments.out).expanduser() if arguments.out else unused_folder("identify")
    file = folder.resolve() / "parameters.yaml"
    make_folder(folder, lambda: write_findings(file, findings, scenario, drive))
    draw_fit(folder / "fit.png", model, drive, f"{arguments.robot}, fitted to {arguments.bag}")
    if second:
        draw_fit(
            folder / "check.png",
            model,
            second,
            f"the fitted model's prediction of {arguments.check}",
        )
    summary: dict[str, Any] = {name: _brief(each.value) for name, each in findings.found.items()}
    summary["uncertainty"] = {
        name: _brief(each.uncertainty) for name, each in findings.found.items()
    }
    summary |= {"not_shown": findings.not_shown, "notes": findings.notes, "errors": errors}
    text = json.dumps(summary | {"format": FORMAT}, indent=2)
    (folder / "summary.json").write_text(text + "\n")
    places = f"parameters: {file}", f"plot: {file.with_name('fit.png')}"
    print(text if arguments.json else "\n".join([*_lines(findings, scenario, errors), *places]))
    return 0


def _read(name: str, arguments: Namespace) -> Drive:
    from nmpc_ros.io.bags.bag import Bag
    from nmpc_ros.io.bags.drive import read_drive
    from nmpc_ros.io.bags.topics import COMMANDS, ODOMETRY, find_topic

    with Bag(name) as bag:
        odometry = find_topic(bag, ODOMETRY, arguments.odom)
        return read_drive(bag, odometry, find_topic(bag, COMMANDS, arguments.cmd_vel))


def _lines(findings: Findings, scenario: Scenario, errors: dict[str, Any]) -> list[str]:
    from nmpc_ros.tools.identify.model import PREDICTION_TIME

    rules = declarations(scenario.simulator) | declarations(scenario.controller)
    lines = [
        f"{name:28}{value:.3g} ± {uncertainty:.1g} {rules[name].unit}"
        for name, (value, uncertainty) in findings.found.items()
    ]
    lines += [f"{name:28}not shown: {reason}" for name, reason in findings.not_shown.items()]
    lines += [f"note: {note}" for note in findings.notes]
    for which, figures in errors.items():
        fitted, plain = (figures[key]["position"] for key in ("fitted", "commands_alone"))
        lines.append(
            f"{which}: after {PREDICTION_TIME:g} s the model is {fitted:.3f} m off, "
            f"and the commands alone {plain:.3f} m"
        )
    return lines


def _brief(number: float) -> float:
    return float(f"{number:.4g}")
