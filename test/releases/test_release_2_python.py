"""A program written against release 2's Python API. It imports nothing but `nmpc_ros`."""

import cmath
import inspect
import math

import casadi as ca
import numpy as np
import pytest
from releases import frozen

import nmpc_ros
from nmpc_ros import (
    InputError,
    Integrator,
    Model,
    MovingHorizonEstimator,
    Pilot,
    Problem,
    Status,
    WheeledBase,
    make_solver,
    symbols,
)

API = frozen("release_2", "python")
ANGLES = np.radians(np.arange(-135, 135, 3))
LASER = {"angle_min": ANGLES[0], "angle_increment": math.radians(3), "range_min": 0.05}
LASER |= {"range_max": 8.0}


def signature_of(function):
    """For each argument, its place if it may be given by position, and its default."""
    rows = {}
    for place, each in enumerate(inspect.signature(function).parameters.values()):
        default = "none" if each.default is each.empty else repr(each.default)
        is_placed = each.kind is each.POSITIONAL_OR_KEYWORD
        name = "**" if each.kind is each.VAR_KEYWORD else each.name
        rows[name] = [place if is_placed else None, default]
    return rows


@pytest.fixture(scope="module")
def objects():
    """One of each kind that the API takes or returns."""
    x, y, yaw, speed, turn, push, drag = symbols("x y yaw speed turn push drag")
    model = Model(x, speed, speed + push)
    problem, other = (Problem(model, horizon=2, step=0.5) for _ in range(2))
    found = {"nmpc_ros": nmpc_ros, "Status": Status, "Integrator": Integrator(), "Model": model}
    found |= {
        "Problem": problem,
        "parameter": problem.add_parameter(push, 0),
        "least_squares": problem.add_least_squares([x, speed]),
        "matrix": other.add_least_squares([x, speed], matrix=np.eye(2)),
        "cost": other.add_cost(speed**2),
        "constraint": other.add_constraint(speed, -1, 1, l1=1),
        "constant": other.add_constant(drag, 0.5),
        "solver": (solver := make_solver(problem)),
        "Solution": solver.solve(),
        "feedback": solver.feedback([0]),
        "MovingHorizonEstimator": (estimator := drift_estimator()),
        "estimate": estimator.update([0], [0], parameters=[0]),
        "Pilot": Pilot("robot", {"robot": "diff_drive"}),
    }
    found["WheeledBase"] = WheeledBase(
        model=Model([x, y, yaw], [speed, turn], [speed * ca.cos(yaw), speed * ca.sin(yaw), turn]),
        twist=lambda speed, turn: (speed, 0.0, turn),
        inputs_for=lambda speed, curvature: (speed, speed * curvature),
        **{"lower": [-1, -1], "upper": [1, 1], "rates": [2, 2]},
    )
    return found


@pytest.mark.parametrize("kind", API)
def test_each_attribute_is_there_and_takes_every_call_that_it_took(objects, kind):
    assert [name for name in API[kind] if not hasattr(objects[kind], name)] == []
    for name, old in API[kind].items():
        if old is None:  # it is not called
            continue
        new = signature_of(getattr(objects[kind], name))
        assert old.keys() <= new.keys(), name
        for argument, (place, default) in new.items():
            old_place, old_default = old.get(argument, (None, None))
            assert old_place in (None, place), (name, argument)
            if argument in old:
                assert old_default in ("none", default), (name, argument)
            else:
                assert default != "none" or argument == "**", (name, argument)


def test_the_new_exports_and_status():
    assert {"MovingHorizonEstimator", "Pilot"} <= set(nmpc_ros.__all__)
    assert (Status.STALLED, str(Status.STALLED), Status.STALLED.succeeded) == (11, "stalled", False)


def test_comparisons_names_a_weight_matrix_and_a_step_for_each_stage():
    x, u = symbols("x u")
    problem = Problem(Model(x, u, u), horizon=2, step=[0.5, 1.5], initial_state=1)
    aim = problem.add_least_squares([x], reference=4, matrix=[[2]], stages="terminal", name="aim")
    problem.add_cost(problem.step_symbol * u**2, name="effort")
    limit = problem.add_constraint(u <= 9, name="limit")
    problem.safe_action = -x
    assert (problem.named["aim"], aim.name, problem.step) == (aim, "aim", 0.5)
    assert list(problem.steps[:2]) == [0.5, 1.5]
    solver = make_solver(problem, "rti", start_iterations=50, hessian="exact")
    # The input is constant, at 3 m / (2 m + 1) for the matrix m.
    solution = solver.solve()
    assert solution.inputs.ravel() == pytest.approx([1.2, 1.2], abs=1e-5)
    assert (list(solution.times), list(solver.times), solution.duration) == ([0, 0.5, 2],) * 2 + (
        2,
    )
    aim.matrix = [[1]]
    assert solver.solve().inputs.ravel() == pytest.approx([1, 1], abs=1e-5)
    limit.upper = 0.5
    assert solver.solve().inputs.ravel() == pytest.approx([0.5, 0.5], abs=1e-5)
    problem.add_cost(x**2)
    with pytest.raises(InputError):
        solver.solve()


def test_a_free_state_a_constant_and_a_free_duration():
    x, u, gain = symbols("x u gain")
    problem = Problem(Model(x, u, gain * u), horizon=4, step=0.5, free_states=[x])
    problem.add_constant(symbols=gain, guess=1, lower=0.5, upper=2)
    problem.free_duration(lower=0.1, upper=9)
    problem.add_cost(problem.duration)
    problem.add_constraint([u >= -1, u <= 1])
    problem.add_constraint(x <= 1, stages=range(1))
    problem.add_constraint(x == 4, stages="terminal")
    solver = make_solver(problem)
    solution = solver.solve()
    found = solution.states[0, 0], solution.constants["gain"], solution.duration
    assert found == pytest.approx((1, 2, 1.5), abs=1e-4)
    assert solver.constants == solution.constants


def test_an_algebraic_variable():
    x, u, z = symbols("x u z")
    model = Model(x, u, z, algebraic=z, equations=z**2 - u, algebraic_guess=-1)
    assert model.algebraic_names == ("z",)
    problem = Problem(model, horizon=2, step=0.5, integrator="radau", input_guess=1)
    problem.add_least_squares(z, reference=-2)
    solution = make_solver(problem).solve()
    assert (solution.inputs[0, 0], solution.states[-1, 0]) == pytest.approx((4, -2), abs=1e-4)


def drift_estimator():
    x, u, drift, bias = symbols("x u drift bias")
    return MovingHorizonEstimator(
        model=Model(x, u, u + drift),
        measurements=[x + bias],
        **{"window": 4, "step": 0.1, "integrator": "rk4", "parameters": bias},
        **{"measurement_noise": 0.01, "process_noise": 0.001},
        **{"initial_state": 0, "initial_spread": 1, "constraints": [drift <= 5]},
        **{"unknowns": drift, "unknown_guess": 0, "unknown_spread": 9, "unknown_drift": 0},
        max_iterations=50,
    )


def test_an_estimator_finds_a_state_and_an_unknown():
    estimator = drift_estimator()
    estimator.set_noise(measurement_noise=0.02, process_noise=0.001)
    for sample in range(10):  # x = 2 + (1 + 0.5) t, measured 3 too high
        measured = math.nan if sample == 5 else 5 + 0.3 * sample
        estimate = estimator.update(measurement=[measured], inputs=[1], step=0.2, parameters=[3])
    assert (estimate.status, estimate.iterations > 0) == (Status.CONVERGED, True)
    assert (*estimate.state, estimate.unknowns["drift"]) == pytest.approx((4.7, 0.5), abs=1e-3)
    assert (estimator.states.shape, estimator.covariance().shape) == ((4, 1), (2, 2))
    estimator.reset(state=7, spread=1e-6)
    assert estimator.update([0], [0], parameters=[0]).state == pytest.approx([7], abs=1e-3)


def test_a_pilot_drives_round_a_pillar_with_each_sensor():
    pilot = Pilot(
        scenario="robot", parameters={"robot": "diff_drive", "lag": 0.01}, real_time=False
    )
    pillar, radius, states = 2 + 0.1j, 0.3, set()
    pilot.map(np.zeros((4, 4), np.int8), resolution=0.1, origin=(-3, -3, 0), source="map")
    pilot.follow(points=[[0, 0], [4, 0]], yaws=None)
    now, place, yaw, speed, yaw_rate = 0.0, 0j, 0.0, 0.0, 0.0
    while pilot.state != "reached":
        assert now < 60, (pilot.state, pilot.reason)
        assert abs(place - pillar) > radius + 0.25
        centre = (pillar - place) * np.exp(-1j * (yaw + ANGLES))
        is_hit = (abs(centre.imag) < radius) & (centre.real > 0)
        ranges = np.where(is_hit, centre.real - np.sqrt(abs(radius**2 - centre.imag**2)), np.inf)
        pilot.odometry(now, place.real, place.imag, yaw, speed, 0.0, yaw_rate)
        pilot.scan(now, ranges, **LASER, time_increment=0, pose=(0, 0, 0), upside_down=False)
        pilot.cloud(now, [[1.0, 0.0, 0.0]], origin=(0, 0, 0.5), source="camera")  # the floor
        speed, yaw_rate = pilot.command(now)
        pilot.prepare()
        states.add(pilot.state)
        place += cmath.rect(pilot.period * speed, yaw)
        now, yaw = now + pilot.period, yaw + pilot.period * yaw_rate
    assert abs(place - 4) < 0.3
    assert "driving" in states
    with pytest.raises(InputError):
        pilot.follow([1.0])
    pilot.reset()
    assert list(pilot.command(0.0)) == [0, 0]
    assert (pilot.state in ("idle", "waiting"), type(pilot.reason)) == (True, str)
