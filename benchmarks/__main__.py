"""Run the suites that are named, or all of them."""

import argparse
import os
from importlib import import_module
from pathlib import Path

SUITES = (
    "rti",
    "solve",
    "linear",
    "threads",
    "latency",
    "scaling",
    "inputs",
    "configure",
    "papers",
    "clutter",
    "endurance",
)


def main() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    from benchmarks.results import save

    parser = argparse.ArgumentParser(prog="make bench ARGS=", description=__doc__)
    parser.add_argument(
        "suites", nargs="*", metavar="SUITE", help=", ".join(SUITES) + ", papers.deng, …"
    )
    parser.add_argument("--out", type=Path, default=Path("runs/benchmarks"), metavar="DIR")
    arguments = parser.parse_args()
    for suite in {name.partition(".")[0] for name in arguments.suites} - set(SUITES):
        parser.error(f"unknown suite '{suite}'. Choose from: {', '.join(SUITES)}")
    arguments.out.mkdir(parents=True, exist_ok=True)
    for suite in arguments.suites or SUITES:
        tables = import_module(f"benchmarks.{suite}").run()
        save(arguments.out, suite, tables)
        print("\n".join(table.markdown() for table in tables if table.is_printed), flush=True)
    print(f"JSON, tables and plots: {arguments.out}")


if __name__ == "__main__":
    main()
