"""Run the suites that are named, or all of them."""

import argparse
import os
from importlib import import_module
from pathlib import Path

SUITES = (
    "rti",
    "solve",
    "public",
    "linear",
    "threads",
    "latency",
    "scaling",
    "inputs",
    "configure",
    "papers",
    "clutter",
    "tune",
    "bags",
    "barn",
    "cycle",
    "processes",
    "nav2",
    "endurance",
)
_MODULES = {"public": "public_suite", "nav2": "nav2.suite"}  # their packages hold other things
_ON_BARN = "barn", "cycle", "nav2"


def main() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    from benchmarks.barn_worlds import SOURCE, find_worlds
    from benchmarks.nav2.installation import why_not_installed
    from benchmarks.public import PROBLEMS
    from benchmarks.results import save
    from benchmarks.tasks import TASKS
    from nmpc_ros.core.errors import InputError

    parser = argparse.ArgumentParser(prog="make bench ARGS=", description=__doc__)
    parser.add_argument(
        "suites", nargs="*", metavar="SUITE", help=", ".join(SUITES) + ", papers.deng, …"
    )
    parser.add_argument("--out", type=Path, default=Path("runs/benchmarks"), metavar="DIR")
    parser.add_argument("--barn", type=Path, metavar="DIR", help=f"a checkout of {SOURCE}")
    parser.add_argument("--every", type=int, default=1, metavar="N", help="every Nth BARN world")
    parser.add_argument(
        "--problems",
        nargs="+",
        choices=PROBLEMS,
        default=list(PROBLEMS),
        metavar="NAME",
        help=f"for the suite public: {', '.join(PROBLEMS)}",
    )
    parser.add_argument(
        "--tasks",
        nargs="+",
        choices=TASKS,
        default=list(TASKS),
        metavar="NAME",
        help=f"for the suite rti: {'; '.join(TASKS)}",
    )
    arguments = parser.parse_args()
    for suite in {name.partition(".")[0] for name in arguments.suites} - set(SUITES):
        parser.error(f"unknown suite '{suite}'. Choose from: {', '.join(SUITES)}")
    no_worlds = f"it needs --barn DIR, a checkout of {SOURCE}"
    for suite in _ON_BARN:
        if suite in arguments.suites and not arguments.barn:
            parser.error(f"cannot run the suite {suite}: {no_worlds}")
    if arguments.every < 1:
        parser.error(f"--every must be 1 or more, not {arguments.every}")
    try:  # now, and not after the hours that other suites take
        found = find_worlds(arguments.barn) if arguments.barn else {}
    except InputError as error:
        parser.error(str(error))
    worlds = dict(list(found.items())[:: arguments.every])
    given = {
        "barn": [worlds],
        "cycle": [worlds],
        "nav2": [worlds, arguments.out],
        "rti": [arguments.tasks],
        "public": [arguments.problems],
    }
    arguments.out.mkdir(parents=True, exist_ok=True)
    for suite in arguments.suites or SUITES:
        lack = no_worlds if suite in _ON_BARN and not worlds else ""
        if lack := lack or (why_not_installed() if suite == "nav2" else ""):
            print(f"Skipping {suite}: {lack}\n", flush=True)
            continue
        module = import_module(f"benchmarks.{_MODULES.get(suite, suite)}")
        try:
            tables = module.run(*given.get(suite, []))
        except InputError as error:
            parser.error(str(error))
        save(arguments.out, suite, tables)
        print("\n".join(table.markdown() for table in tables if table.is_printed), flush=True)
    print(f"JSON, tables and plots: {arguments.out}")


if __name__ == "__main__":
    main()
