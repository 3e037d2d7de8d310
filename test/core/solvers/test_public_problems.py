"""Other people's problems, from their own guesses and with default options."""

import numpy as np
import pytest
from support import thorough

from benchmarks.nlp_check import Check, Verdict
from benchmarks.public import PROBLEMS
from benchmarks.public_loops import close_loop
from nmpc_ros import Status, make_solver

UNSOLVED = "truck_and_trailers"  # it stalls near the optimum, where its multipliers grow large
SLOW = "car_escape", "double_pendulum", "polymerisation", "shuttle"
LOOPS = "pendulum_on_cart", "furuta", "exothermic_tank", "van_de_vusse", "batch_bioreactor"


@pytest.mark.parametrize(
    "name", [thorough(name) if name in SLOW else name for name in PROBLEMS if name != UNSOLVED]
)
@pytest.mark.thorough
def test_sqp_finds_a_true_local_optimum(name):
    case = PROBLEMS[name]()
    solver = make_solver(case.problem)
    solver.reset(*case.guess())
    solution = solver.solve()
    assert solution.status is Status.CONVERGED
    verdict = Check(case.problem).verdict(solution.states, solution.inputs, case.ipopt_cost)
    assert verdict is Verdict.OPTIMAL


@pytest.mark.parametrize("name", ["moon_lander", "robot_arm", "ducted_fan"])
def test_a_guess_of_no_time_and_no_effort_is_left_behind(name):
    case = PROBLEMS[name]()
    solver = make_solver(case.problem)
    solver.reset(case.problem.initial_state, np.clip(0, *case.problem.input_limits()))
    solution = solver.solve()
    assert solution.status is Status.CONVERGED
    verdict = Check(case.problem).verdict(solution.states, solution.inputs, case.ipopt_cost)
    assert verdict is Verdict.OPTIMAL


def test_a_problem_that_it_cannot_finish_is_not_called_infeasible():
    case = PROBLEMS[UNSOLVED]()
    solver = make_solver(case.problem)
    solver.reset(*case.guess())
    solution = solver.solve()
    assert solution.status in (Status.STALLED, Status.CONVERGED)
    np.testing.assert_allclose(solution.states[-1], [0, -2, *[np.pi / 2] * 3], atol=1e-3)


@pytest.mark.parametrize(
    "name", [*LOOPS, *map(thorough, ["track_racing", "polymerisation", "double_pendulum"])]
)
def test_rti_holds_the_closed_loop(name):
    case = PROBLEMS[name]()
    run = close_loop(case.problem, case.loop)
    assert (run.is_done, run.failures) == (True, {})
