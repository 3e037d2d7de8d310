"""Where the suite `nav2` drives: BARN's worlds, and a hall that people cross."""

from __future__ import annotations

import math
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks import barn_worlds
from benchmarks.nav2.plant import Disc, wall

# Every course has BARN's start and goal, on a map with nothing on it.
START, HEADING = complex(*barn_worlds.START[:2]), barn_worlds.START[2]
GOAL = complex(*barn_worlds.GOAL)
MAP_CORNERS = START - 5 - 4j, GOAL + 5 + 2j
_WALKERS, _WALKER_RADIUS = 5, 0.25


class Course(NamedTuple):
    scene: str
    number: int
    discs: list[Disc]


def barn(number: int, file: Path) -> Course:
    cylinders = barn_worlds.read_world(file).cylinders.tolist()
    return Course("BARN", number, [Disc(complex(x, y), radius) for x, y, radius in cylinders])


def crossing(seed: int) -> Course:
    """People cross the path without looking, timed to meet a robot that drives at 1 to 2 m/s."""
    random = np.random.default_rng(seed)
    discs = wall(START - 4 - 2j, START + 4 - 2j)
    for along in np.linspace(2.5, 8.0, _WALKERS).tolist():
        heading = random.choice([0, math.pi]) + random.uniform(-0.3, 0.3)
        velocity = complex(random.uniform(0.6, 1.3) * np.exp(1j * heading))
        meeting = 1.0 + along / random.uniform(1.0, 2.0)
        discs.append(Disc(START + 1j * along - meeting * velocity, _WALKER_RADIUS, velocity))
    return Course("walkers", seed, discs)
