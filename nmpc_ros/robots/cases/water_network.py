"""Verheijen et al., equations (15) and (16): pump water when power is cheap.

The paper gives no numbers, so this network is ours. Two pumps fill two tanks, and a pipe from each
tank feeds one town. Flows are in hundreds of m³/h, heads in m, and a step is an hour.
"""

from __future__ import annotations

import math

import casadi as ca
import numpy as np

from nmpc_ros.core.arrays import Array
from nmpc_ros.core.ocp.model import Model, symbols
from nmpc_ros.core.ocp.problem import Problem
from nmpc_ros.robots.cases.loop import Loop

_FLOORS, _AREAS = np.array([30.0, 31.0]), np.array([3.0, 2.0])  # m; hundreds of m²
_PUMP_LOSS, _PIPE_LOSS = np.array([4.0, 6.0]), np.array([5.0, 7.0])  # m at unit flow
_MOST_HEAD, _START = 40.0, (2.5, 2.0)


def _demand(hours: Array) -> Array:
    return (
        0.9
        - 0.35 * np.cos(2 * math.pi * (hours - 3) / 24)
        + 0.15 * np.sin(2 * math.pi * hours / 12)
    )


def _tariff(hours: Array) -> Array:
    return np.where((hours % 24 >= 7) & (hours % 24 < 23), 0.25, 0.12)


def _heads_at_town(levels: ca.SX, flows: ca.SX) -> ca.SX:
    """By way of each pipe. The loss is rounded off near zero flow."""
    return ca.DM(_FLOORS) + levels - ca.DM(_PIPE_LOSS) * flows * ca.sqrt(flows**2 + 0.01)


def water_network(horizon: int = 24) -> Problem:
    """Two pumps, two tanks and a tariff; the pipes are algebraic equations (Verheijen et al.)."""
    levels, pumps, pipes = (
        ca.vertcat(*symbols(f"{name}1 {name}2")) for name in ("level", "pump", "pipe")
    )
    demand, tariff = forecast = symbols("demand tariff")
    model = Model(levels, [pumps, pipes], levels + (pumps - pipes) / ca.DM(_AREAS), discrete=True)
    problem = Problem(model, horizon=horizon, step=1.0, initial_state=_START, input_guess=0.45)
    problem.add_parameter(forecast, 0)
    heads, lifts = (
        _heads_at_town(levels, pipes),
        ca.DM(_FLOORS) + levels + ca.DM(_PUMP_LOSS) * pumps**2,
    )
    problem.add_least_squares([tariff * lifts * pumps / _MOST_HEAD, tariff * pumps], [1, 1, 3, 3])
    problem.add_constraint([pipes[0] + pipes[1] - demand, heads[0] - heads[1]], 0, 0)
    problem.add_constraint(
        [pumps, lifts], [0, 0, -math.inf, -math.inf], [1.5, 1.5, _MOST_HEAD, _MOST_HEAD]
    )
    problem.add_constraint(levels, 1.0, 4.0, l1=10, l2=10).lower[-1] = _START
    _aim(problem, 0.0)
    return problem


def _aim(problem: Problem, time: float) -> None:
    hours: Array = time + np.arange(problem.horizon + 1, dtype=np.float64)
    problem.parameters[0].value = np.column_stack([_demand(hours), _tariff(hours)])


def _advance(time: float, levels: Array, inputs: Array) -> Array:
    """The town draws up to 5% more or less than forecast, and the pipes share that as they will."""
    from scipy.optimize import brentq

    demand = float(_demand(np.array(time))) * (1 + 0.05 * math.sin(time))

    def mismatch(flow: float) -> float:
        heads = _heads_at_town(ca.DM(levels), ca.DM([flow, demand - flow]))
        return float(heads[0] - heads[1])

    flow = brentq(mismatch, -10, 10)
    result: Array = levels + (inputs[:2] - [flow, demand - flow]) / _AREAS
    return result


THREE_DAYS = Loop(72.0, _aim, advance=_advance)
