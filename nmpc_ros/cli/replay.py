"""nmpc replay"""

from __future__ import annotations

import json
from argparse import Namespace
from dataclasses import replace

from nmpc_ros.cli.assignments import typed_assignments
from nmpc_ros.cli.extras import require_extra
from nmpc_ros.control.health import headline_of
from nmpc_ros.core.errors import InputError
from nmpc_ros.io.runs.run_folder import open_run_folder

_MOST_SHOWN = 10


def run(arguments: Namespace) -> int:
    require_extra("bags")
    from nmpc_ros.io.bags.bag import Bag
    from nmpc_ros.tools.replay.bag_source import BagSource
    from nmpc_ros.tools.replay.flight_source import FlightSource, is_flight
    from nmpc_ros.tools.replay.run import Replay

    if arguments.since >= arguments.until:
        raise InputError("--from must be earlier than --until")
    files, overrides = arguments.files, typed_assignments(arguments.set)
    with Bag(arguments.bag) as bag:
        source = (
            FlightSource(bag, files, overrides, arguments.scan)
            if is_flight(bag)
            else BagSource(bag, files, overrides, arguments)
        )
        source.scenario = replace(source.scenario, name="replay")
        folder = open_run_folder(arguments.out, source.scenario)
        summary = Replay(source).run(folder, arguments.since, arguments.until)
    if arguments.json:
        print(json.dumps(summary, indent=2))
        return 0
    lines = [f"note: {note}" for note in summary["notes"]]
    stops = summary["stops"]
    lines += [f"{s['t']:7.2f} s  {s['state']}: {s['reason']}" for s in stops[:_MOST_SHOWN]]
    lines += [f"and {len(stops) - _MOST_SHOWN} more stops"] * (len(stops) > _MOST_SHOWN)
    ending = headline_of(summary["state"], summary["reason"])
    lines.append(f"{summary['cycles']} cycles in {summary['time']:.1f} s, ending with {ending}")
    if (difference := summary["command_difference"]) is not None:
        since = f"after {summary['warm_up']:g} s of warm-up, " * bool(summary["warm_up"])
        lines.append(f"{since}the commands differ from those recorded by at most {difference:.2g}")
    lines += [f"animation: {path}" for path in folder.glob("replay.gif")]
    print("\n".join([*lines, f"report: {folder / 'report.png'}"]))
    return 0
