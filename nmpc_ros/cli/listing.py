"""nmpc list"""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Mapping

from nmpc_ros.control.scenario.load import shipped_scenarios
from nmpc_ros.core.qp.methods import QP_METHODS
from nmpc_ros.core.solvers.registry import SOLVERS
from nmpc_ros.robots.cases.registry import CASES
from nmpc_ros.robots.registry import ROBOTS
from nmpc_ros.ros.bringup.arguments import ARGUMENTS


def run(arguments: Namespace) -> int:
    scenarios = {name: path.read_text("utf-8") for name, path in shipped_scenarios().items()}
    sections: dict[str, Mapping[str, str | None]] = {
        "Scenarios (launch, simulate)": scenarios,
        "Robots": {name: robot().summary for name, robot in ROBOTS.items()},
        "Cases (solve)": {name: case.__doc__ for name, case in CASES.items()},
        "Solvers": {name: solver.summary for name, solver in SOLVERS.items()},
        "QP methods": {name: method.__doc__ for name, method in QP_METHODS.items()},
        "Launch arguments": ARGUMENTS,
    }
    for title, entries in sections.items():
        print(title)
        for name, text in entries.items():
            first_line = (text or "").partition("\n")[0].strip("# .")
            print(f"  {name:22}{first_line[:1].upper()}{first_line[1:]}")
    return 0
