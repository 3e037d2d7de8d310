"""The cases by name, and the closed loops of those whose papers have one."""

from __future__ import annotations

from collections.abc import Callable

from nmpc_ros.core.ocp.problem import Problem
from nmpc_ros.robots.cases import (
    cart_pendulum,
    chain,
    crane,
    double_integrator,
    quadrotor,
    satellite,
    snow_lane_change,
    stirred_tank,
    summit_tracking,
    swing_ups,
    tracking,
    water_network,
)
from nmpc_ros.robots.cases.loop import Loop

_CASES: list[tuple[Callable[..., Problem], Loop | None]] = [
    (quadrotor.quadrotor, quadrotor.FLIGHT),
    (cart_pendulum.cart_pendulum, cart_pendulum.SWING_UP),
    (swing_ups.torque_pendulum, None),
    (swing_ups.cart_pole, None),
    (stirred_tank.stirred_tank, None),
    (satellite.satellite, None),
    (satellite.satellite_rest, None),
    (crane.crane, crane.CARRY),
    (summit_tracking.summit_tracking, summit_tracking.STEP_AND_RAMP),
    (double_integrator.double_integrator, double_integrator.STEPS),
    (crane.linear_pendulum, crane.BALANCE),
    (tracking.car_tracking, tracking.SLALOM),
    (tracking.single_track, tracking.TURNS),
    (chain.chain, chain.CALM),
    (snow_lane_change.snow_lane_change, snow_lane_change.LANE_CHANGES),
    (water_network.water_network, water_network.THREE_DAYS),
]
CASES = {build.__name__: build for build, _ in _CASES}
LOOPS = {build.__name__: loop for build, loop in _CASES if loop is not None}
