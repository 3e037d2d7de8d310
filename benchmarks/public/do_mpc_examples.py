"""Controllers from do-mpc's examples, with nominal parameters and in their physical units.

do-mpc scales some variables by hand. Here that is left to the solver, and shows only in the
weights on input moves, which do-mpc puts on the scaled inputs.
"""

from __future__ import annotations

from math import inf, pi

import casadi as ca
import numpy as np

from benchmarks.public.case import Case, Loop
from benchmarks.public.statement import add_move_cost
from nmpc_ros import Integrator, Model, Problem, symbols
from nmpc_ros.core.arrays import Array

_RADAU = Integrator("radau", points=2)


def batch_bioreactor() -> Case:
    """Feed a culture for the most penicillin, though too much substrate inhibits it."""
    biomass, substrate, product, volume = states = symbols("biomass substrate product volume")
    feed = ca.SX.sym("feed")
    growth = 0.02 * biomass * substrate / (0.05 + substrate + substrate**2 / 5)
    production, dilution = 0.004 * biomass, feed / volume
    rates = [
        growth - dilution * biomass,
        dilution * (200 - substrate) - growth / 0.5 - production / 1.2,
        production - dilution * product,
        feed,
    ]
    problem = Problem(
        Model(states, feed, rates),
        horizon=20,
        step=1,
        integrator=Integrator("radau", points=2, substeps=2),
        initial_state=[1, 0.5, 0, 120],
    )
    problem.add_cost(-product)
    add_move_cost(problem, 1)
    problem.add_constraint(feed, 0, 0.2)
    problem.add_constraint(states, [0, -0.01, 0, 0], [3.7, inf, 3, inf])
    loop = Loop(100, lambda run: run[-1, 2] > 0.8 and run[:, 0].max() < 3.71)
    return Case(problem, "do-mpc, batch_reactor", ipopt_cost=-0.942234, loop=loop)


def van_de_vusse() -> Case:
    """A cooled tank holds the middle product of A → B → C, under a soft limit on its heat."""
    a, b, tank, jacket, dilution, cooling = symbols("a b tank jacket dilution cooling")
    kelvin = tank + 273.15
    rate_constant = 1.287e12 * ca.exp(-9758.3 / kelvin)
    made, lost = rate_constant * a, rate_constant * b
    wasted = 9.043e9 * ca.exp(-8560 / kelvin) * a**2
    released, exchanged = 11 * lost + 41.85 * wasted - 4.2 * made, 4032 * 0.215 * (tank - jacket)
    rates = [
        dilution * (5.1 - a) - made - wasted,
        made - lost - dilution * b,
        dilution * (130 - tank) + (released - exchanged / 10.01) / (0.9342 * 3.01),
        (cooling + exchanged) / (5 * 2),
    ]
    model = Model([a, b, tank, jacket], [dilution, cooling], rates)
    problem = Problem(
        model, horizon=20, step=0.005, integrator=_RADAU, initial_state=[0.8, 0.5, 134.14, 130]
    )
    problem.add_least_squares(b, 1, 0.6)
    add_move_cost(problem, [0.1 / 100**2, 1e-3 / 2000**2])
    problem.add_constraint(model.inputs, [5, -8500], [100, 0])
    problem.add_constraint(model.states, [0.1, 0.1, 50, 50], [2, 2, inf, 140])
    problem.add_constraint(tank, upper=140, l1=100)
    loop = Loop(50, lambda run: abs(run[-1, 1] - 0.6) < 0.01 and run[:, 2].max() < 140.5)
    return Case(problem, "do-mpc, CSTR", ipopt_cost=0.01506397, loop=loop)


def polymerisation() -> Case:
    """An industrial batch, as fast as its cooling allows. Its numbers run from 26 to 30,000."""
    water, monomer, polymer = masses = symbols("water monomer polymer")
    reactor, steel, jacket, exchanger, coolant = heats = symbols(
        "reactor steel jacket exchanger coolant"
    )
    fed, adiabatic = symbols("fed adiabatic")
    feed, jacket_inlet, coolant_inlet = inputs = symbols("feed jacket_inlet coolant_inlet")
    total, converted, enthalpy = water + monomer + polymer, polymer / (monomer + polymer), 950

    def reaction(kelvin: ca.SX, contents: ca.SX | float) -> ca.SX:
        activity = 7 * ca.exp(-8500 / (8.314 * kelvin)) * (4 + 28 * converted)
        return activity * monomer * contents / total

    inside, outside = reaction(reactor, total - 200), reaction(exchanger, 200)
    wall = 65 * (17_280 * water + 3600 * monomer + 360 * polymer) / total
    to_steel, to_jacket = wall * (reactor - steel), wall * (steel - jacket)
    to_exchanger, to_coolant = 20_000 * 5 * (reactor - exchanger), 3.6e6 * (exchanger - coolant)
    dmonomer = 0.667 * feed - inside - outside
    heating = 3 * feed * (298.15 - reactor) + enthalpy * inside - to_steel - to_exchanger
    rates = [
        0.333 * feed,
        dmonomer,
        inside + outside,
        heating / (5 * total),
        (to_steel - to_jacket) / (0.47 * 39_000),
        60 * (jacket_inlet - jacket) + to_jacket / (4.2 * 5000),
        (to_exchanger - to_coolant + enthalpy * outside) / (5 * 200),
        100 * (coolant_inlet - coolant) + to_coolant / (4.2 * 1000),
        feed,
        (heating + enthalpy * (dmonomer - feed * monomer / total)) / (5 * total),
    ]
    model = Model([*masses, *heats, fed, adiabatic], inputs, rates)
    runaway = 363.15 + 853 * enthalpy / (5 * 10_879.5)
    start = [10_000, 853, 26.5, 363.15, 363.15, 363.15, 308.15, 308.15, 300, runaway]
    problem = Problem(model, horizon=20, step=50 / 3600, integrator=_RADAU, initial_state=start)
    problem.add_cost(-polymer)
    add_move_cost(problem, [0.002 / 100**2, 0.004, 0.002])
    problem.add_constraint(inputs, [0, 333.15, 333.15], [30_000, 373.15, 373.15])
    problem.add_constraint(
        model.states,
        [0, 0, 26, 361.15, 298, 298, 288, 288, 0, -inf],
        [inf, inf, inf, inf, 400, 400, 400, 400, 30_000, 382.15],
    )
    problem.add_constraint(reactor, upper=365.15, l1=1e4)

    def is_done(run: Array) -> bool:
        return bool(run[-1, 2] > 15_000 and np.abs(run[:, 3] - 363.15).max() < 2.2)

    return Case(problem, "do-mpc, industrial_poly", ipopt_cost=-16443.47, loop=Loop(100, is_done))


def kite() -> Case:
    """A towing kite pulls as hard as it can, above a soft floor of 100 m.

    The source draws the wind, the glide ratio and the start at random. These lie in its ranges.
    """
    zenith, azimuth, heading, steer = symbols("zenith azimuth heading steer")
    glide, wind, tether = 5 - 0.028 * steer**2, 10, 400
    sweep = wind * glide * ca.cos(zenith) / tether
    dazimuth = -sweep * ca.sin(heading) / ca.sin(zenith)
    rates = [
        sweep * (ca.cos(heading) - ca.tan(zenith) / glide),
        dazimuth,
        sweep * steer + dazimuth * ca.cos(zenith),
    ]
    model = Model([zenith, azimuth, heading], steer, rates)
    start = [0.44, 0.73, 0.1]
    problem = Problem(model, horizon=80, step=0.15, integrator=_RADAU, initial_state=start)
    pull = wind**2 / 2 * 300 * ca.cos(zenith) ** 3 * (glide + 1) * ca.sqrt(glide**2 + 1)
    problem.add_cost(-pull, 1e-4)
    add_move_cost(problem, 0.5)
    problem.add_constraint(steer, -10, 10)
    problem.add_constraint(model.states, [0, -pi / 2, -pi], [pi / 2, pi / 2, pi])
    problem.add_constraint(tether * ca.sin(zenith) * ca.cos(azimuth), 100, l1=1e3)

    def is_done(run: Array) -> bool:
        heights = tether * np.sin(run[:, 0]) * np.cos(run[:, 1])
        is_sweeping = np.ptp(run[-100:, 1]) > 1
        return bool(heights.min() > 99 and is_sweeping)

    return Case(problem, "do-mpc, kite", ipopt_cost=-2104.513, loop=Loop(200, is_done))


def double_pendulum() -> Case:
    """Two rods on a cart swing up past an obstacle. The algebraic states are eliminated."""
    cart, lower, upper = symbols("cart lower upper")
    _, dlower, dupper = speeds = symbols("dcart dlower dupper")
    force, gravity, rod = ca.SX.sym("force"), 9.80665, 0.5
    lower_moment, upper_moment, coupling, rod_inertia = 0.15, 0.05, 0.025, 0.2 * rod**2 / 3
    cross = lower_moment * ca.cos(lower), upper_moment * ca.cos(upper)
    between, whirl = coupling * ca.cos(lower - upper), coupling * ca.sin(lower - upper)
    inertia = ca.blockcat(
        [[1, *cross], [cross[0], rod_inertia + 0.05, between], [cross[1], between, rod_inertia]]
    )
    lean = lower_moment * ca.sin(lower), upper_moment * ca.sin(upper)
    forces = ca.vertcat(
        force + lean[0] * dlower**2 + lean[1] * dupper**2,
        gravity * lean[0] - whirl * dupper**2,
        gravity * lean[1] + whirl * dlower**2,
    )
    problem = Problem(
        Model([cart, lower, upper, *speeds], force, [*speeds, ca.solve(inertia, forces)]),
        horizon=100,
        step=0.04,
        integrator="radau",
        initial_state=[0, 0.9 * pi, 0.9 * pi, 0, 0, 0],
    )
    velocity = ca.vertcat(*speeds)
    problem.add_cost(-gravity * sum(cross))
    problem.add_cost(velocity.T @ inertia @ velocity / 2, stages="terminal")
    problem.add_least_squares(cart, 10, -0.8, stages=range(100))
    add_move_cost(problem, 0.1)
    problem.add_constraint(force, -4, 4)
    joints = [ca.vertcat(cart, 0)]
    for angle in (lower, upper):
        joints.append(joints[-1] + rod * ca.vertcat(ca.sin(angle), ca.cos(angle)))
    problem.add_constraint([ca.hypot(joint[0], joint[1] - 0.6) for joint in joints], 0.315)
    loop = Loop(150, lambda run: np.cos(run[-1, 1:3]).min() > 0.99)
    return Case(problem, "do-mpc, double_inverted_pendulum", ipopt_cost=110.2906, loop=loop)
