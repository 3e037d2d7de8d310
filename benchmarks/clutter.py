"""Each base across seeded cluttered worlds, with noise on its odometry."""

from __future__ import annotations

from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from typing import Any

import numpy as np

from benchmarks.results import Table
from benchmarks.worlds import cluttered_world
from nmpc_ros.control.controller import Controller
from nmpc_ros.scenario.load import load_scenario
from nmpc_ros.sim.closed_loop import ClosedLoop

_NOISE = {"noise.position": 0.01, "noise.yaw": 0.01, "noise.yaw_rate": 0.03, "duration": 60}


@cache
def _controller(robot: str) -> Controller:
    return Controller(load_scenario("robot", {"robot": robot}).controller, real_time=False)


def _cross(robot: str, laser: bool, seed: int) -> dict[str, Any]:
    scenario = load_scenario(
        "robot", {"robot": robot, **cluttered_world(seed, laser=laser), **_NOISE}
    )
    return ClosedLoop(scenario, _controller(robot)).run().summary()


def run() -> list[Table]:
    table = Table("Cluttered worlds")
    with ProcessPoolExecutor(2) as pool:
        for laser, count in ((False, 1000), (True, 100)):
            for robot in ("diff_drive", "ackermann", "omni"):
                runs = list(pool.map(partial(_cross, robot, laser), range(count), chunksize=10))
                gaps = np.array([summary["min_clearance"] for summary in runs])
                missed = [seed for seed, summary in enumerate(runs) if not summary["reached"]]
                table.rows.append(
                    {
                        "robot": robot,
                        "obstacles": "by laser" if laser else "given",
                        "worlds": count,
                        "arrived %": 100 * (1 - len(missed) / count),
                        "collisions": int((gaps < 0).sum()),
                        "least clearance (m)": float(gaps.min()),
                        "median time (s)": float(np.median([summary["time"] for summary in runs])),
                        "seeds missed": " ".join(map(str, missed[:8])),
                    }
                )
    return [table]
