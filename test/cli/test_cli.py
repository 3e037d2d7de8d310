import json
import shlex

import numpy as np
import pytest
from commands import printed
from matplotlib.image import imread
from support import ROOT, nmpc

from nmpc_ros import InputError
from nmpc_ros.cli.assignments import typed_assignments
from nmpc_ros.control.scenario.load import load_scenario
from nmpc_ros.robots.registry import ROBOTS


def test_simulate_fills_a_run_folder_that_can_be_run_again(tmp_path):
    result = nmpc("simulate", "summit_avoidance", "--set", "margin=0.2", "--json", cwd=tmp_path)
    (folder,) = (tmp_path / "runs").iterdir()
    summary = json.loads(result.stdout)
    assert result.returncode == 0
    assert summary == json.loads((folder / "summary.json").read_text())
    assert 0.2 <= summary["min_clearance"] < 0.25
    for phase in ("preparation", "feedback", "step"):
        timing = summary["timing_us"][phase]
        assert 0 < timing["median"] <= timing["p99"] <= timing["max"]
    run = np.genfromtxt(folder / "trajectory.csv", delimiter=",", names=True)
    assert run.dtype.names == ("t", "slip", "yaw", "yaw_rate", "x", "y", "speed", "steering")
    assert imread(folder / "report.png").std() > 0.05

    nmpc("simulate", folder / "parameters.yaml", "--out", tmp_path / "again")
    assert (tmp_path / "again/trajectory.csv").read_text() == (
        folder / "trajectory.csv"
    ).read_text()


def test_a_missed_goal_exits_with_1_and_keeps_its_record(tmp_path):
    result = nmpc("simulate", "summit_avoidance", "--set", "duration=2", "--out", tmp_path)
    assert result.returncode == 1
    assert "did not reach" in result.stdout
    assert (tmp_path / "report.png").exists()


@pytest.mark.parametrize("robot", ROBOTS)
def test_the_advised_goal_suits_the_robot(robot):
    with pytest.raises(InputError, match="has no goal") as refusal:
        printed("simulate", "robot", "--set", f"robot={robot}")
    goal = typed_assignments(shlex.split(str(refusal.value).partition("--set")[2]))
    assert load_scenario("robot", goal | {"robot": robot}).controller.has_goal


def test_solve_reports_a_free_duration_and_its_times(tmp_path):
    (tmp_path / "dash.py").write_text("""
from nmpc_ros import Model, Problem, symbols
def dash():
    x, u = symbols("x u")
    problem = Problem(Model(x, u, u), horizon=2, step=[1, 3], initial_state=-4, input_guess=1)
    problem.free_duration()
    problem.add_cost(problem.duration)
    problem.add_constraint(u <= 2)
    problem.add_constraint(x == 0, stages="terminal")
    return problem
""")
    result = nmpc("solve", f"{tmp_path}/dash.py:dash", "--json", "--out", tmp_path / "run")
    assert json.loads(result.stdout)["constants"] == pytest.approx({"duration": 2})
    run = np.genfromtxt(tmp_path / "run/trajectory.csv", delimiter=",", names=True)
    assert run["t"] == pytest.approx([0, 0.5, 2])


def test_solve_takes_the_shape_of_the_problem():
    result = nmpc("solve", "quadrotor", "--horizon", 8, "--integrator", "rk4", "--json")
    answer = json.loads(result.stdout)
    assert (result.returncode, answer["status"]) == (0, "converged")
    assert answer["cost"] == pytest.approx(7.885171054)
    assert {"u0", "iterations", "time_us"} < answer.keys()
    at_rest = nmpc("solve", "quadrotor", "--x0=0,0,0,0,0,0,0,0,0", "--json")
    assert json.loads(at_rest.stdout)["u0"] == pytest.approx([9.81, 0, 0, 0])
    assert nmpc("solve", "quadrotor", "--set", "max_iterations=1").returncode == 1


@pytest.mark.thorough
def test_solve_takes_a_method_its_options_and_an_integrator_and_draws_the_result(tmp_path):
    words = "solve crane --solver rti --qp schur --integrator gauss --points 2 --lifted --json"
    answer = json.loads(nmpc(*words.split(), "--set", "tolerance=1e-8", "--out", tmp_path).stdout)
    assert answer == json.loads((tmp_path / "summary.json").read_text())
    assert answer["cost"] == pytest.approx(0.72133, abs=1e-4)
    assert answer["cost"] != pytest.approx(0.7213298853, abs=1e-8)  # which is radau's
    plan = np.genfromtxt(tmp_path / "trajectory.csv", delimiter=",", names=True)
    assert (len(plan), plan["force"][0]) == (21, pytest.approx(answer["u0"][0]))
    assert imread(tmp_path / "report.png").std() > 0.05


@pytest.mark.thorough
def test_solve_closes_a_cases_loop(tmp_path):
    result = nmpc("solve", "crane", "--closed-loop", "--json", "--out", tmp_path)
    answer = json.loads(result.stdout)
    assert (result.returncode, answer["cycles"], answer["failures"]) == (0, 80, 0)
    assert answer["final_state"] == pytest.approx([0.5, 0, 0, 0], abs=2e-3)


def test_the_example_problem_is_solved():
    result = nmpc("solve", f"{ROOT}/examples/parking.py:parking", "--horizon", 30)
    assert result.returncode == 0
    assert result.stdout.startswith("converged")


def test_list_names_everything():
    listing = nmpc("list").stdout
    for name in ("summit_two_obstacles", "summit ", "quadrotor", "rti", "riccati", "params_file"):
        assert name in listing


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("simulate summit_avoidence", "Did you mean 'summit_avoidance'"),
        ("simulate missing.yaml", "cannot read missing.yaml"),
        ("simulate summit_avoidance --set margin", "NAME=VALUE"),
        ("simulate summit_avoidance --solver magic", "solver must be"),
        ("simulate summit_avoidance --out broken.py/run", "cannot write the run folder"),
        ("simulate robot", "no goal"),
        ("solve quadrotor --x0=1,2", "needs 9 numbers"),
        ("solve quadrotor --horizon 0", "horizon must be"),
        ("solve satellite --closed-loop", "no closed loop"),
        ("solve water_network --integrator rk4 --substeps 2", "discrete model"),
        ("solve quadrotor --solver tr1", "implicit integrator"),
        ("solve broken.py:build", "broken.py, line 2: ZeroDivisionError"),
        ("solve broken.py:bild", "Did you mean 'build'"),
    ],
)
def test_bad_input_exits_with_2_and_names_the_cause(words, cause, tmp_path):
    (tmp_path / "broken.py").write_text("def build():\n    return 1 / 0\n")
    result = nmpc(*words.split(), cwd=tmp_path)
    assert result.returncode == 2
    assert cause in result.stderr
    assert "Traceback" not in result.stderr
    assert not (tmp_path / "runs").exists()
