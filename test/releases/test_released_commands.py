"""The released `nmpc` commands and flags, as a script would call them."""

import json
import re

import numpy as np
import pytest
import yaml
from releases import ROBOTS, STORED_1, STORED_2, assert_has_the_form_of, frozen
from support import nmpc

SCENARIOS = """doorway pendulum_swingup quadrotor_tracking robot summit_avoidance summit_tracking
    summit_two_obstacles"""
CASES = """quadrotor cart_pendulum torque_pendulum cart_pole stirred_tank satellite satellite_rest
    crane summit_tracking double_integrator linear_pendulum car_tracking single_track chain
    snow_lane_change water_network"""
SOLVERS = """rti sqp tr1 tr1_collocation backward_correction parallel_newton parallel_shooting
    time_parallel_ip time_parallel_admm cmsc linear"""
OWN_PROBLEM = """
from nmpc_ros import Model, Problem, symbols

def decay(horizon=3, integrator="rk4"):
    x, u = symbols("x u")
    problem = Problem(Model([x], [u], [u - x]), horizon=horizon, step=0.1, integrator=integrator)
    problem.add_least_squares([x, u])
    return problem
"""


def test_version_help_and_the_status_for_bad_input():
    assert re.fullmatch(r"nmpc_ros \d+\.\d+\S*\n", nmpc("--version").stdout)
    assert nmpc("--help").returncode == 0
    assert nmpc("simulate", "no_such_scenario").returncode == 2


def test_list_has_every_name():
    sections = re.split(r"^(\S+).*\n", nmpc("list").stdout, flags=re.MULTILINE)[1:]
    listed = dict(zip(sections[::2], sections[1::2], strict=True))
    in_release_1 = {
        "Scenarios": SCENARIOS.split(),
        "Robots": ROBOTS,
        "Cases": CASES.split(),
        "Solvers": SOLVERS.split(),
        "QP": ["riccati", "schur", "dual_bfgs", "admm", "condensed", "osqp"],
    }
    for title, names in [*in_release_1.items(), *frozen("release_2", "names")["listed"].items()]:
        assert set(names) <= {line.split()[0] for line in listed[title].splitlines()}


@pytest.mark.parametrize("command", frozen("release_2", "names")["flags"])
def test_a_command_has_every_flag(command):
    offered = re.findall(r"--[\w-]+", nmpc(command, "--help").stdout)
    assert set(frozen("release_2", "names")["flags"][command]) <= set(offered)


@pytest.mark.parametrize("sim", ["builtin", "mujoco"])
@pytest.mark.thorough
def test_simulate_with_each_flag(tmp_path, sim):
    if sim == "mujoco":
        pytest.importorskip("mujoco", reason="needs the [mujoco] extra")
    flags = f"--solver sqp --qp condensed --sim {sim} --set duration=1 --set simulator.delay=0.01"
    result = nmpc("simulate", "summit_avoidance", *flags.split(), "--out", tmp_path, "--json")
    assert result.returncode == 1, result.stderr  # the goal is missed
    assert json.loads(result.stdout) == json.loads((tmp_path / "summary.json").read_text())
    assert_has_the_form_of(tmp_path, STORED_1 / "runs/summit_avoidance")
    written = yaml.safe_load((tmp_path / "parameters.yaml").read_text())
    controller, plant = (written[n]["ros__parameters"] for n in ("nmpc_controller", "simulator"))
    assert (controller["solver"], controller["qp"]) == ("sqp", "condensed")
    assert (controller["delay"], plant["delay"]) == (0, 0.01)


@pytest.mark.thorough
def test_solve_with_each_flag_on_a_problem_of_ones_own_and_a_cache_of_ones_own(tmp_path):
    (tmp_path / "mine.py").write_text(OWN_PROBLEM)
    flags = """--solver rti --qp schur --integrator gauss --points 2 --substeps 2 --lifted
        --horizon 5 --x0=-2 --set tolerance=1e-8 --out plan --json"""
    cache = tmp_path / "cache"
    result = nmpc("solve", "mine.py:decay", *flags.split(), cwd=tmp_path, NMPC_CACHE_DIR=cache)
    assert (result.returncode, json.loads(result.stdout)["status"]) == (0, "converged")
    plan = np.genfromtxt(tmp_path / "plan/trajectory.csv", delimiter=",", names=True)
    assert (len(plan), plan["x"][0]) == (6, -2)
    assert any(cache.iterdir())


@pytest.mark.parametrize(("stored", "flags"), [("once", []), ("closed_loop", ["--closed-loop"])])
@pytest.mark.thorough
def test_solve_fills_a_folder_of_the_same_form(tmp_path, stored, flags):
    assert nmpc("solve", "crane", *flags, "--out", tmp_path).returncode == 0
    for release in (STORED_1, STORED_2):
        assert_has_the_form_of(tmp_path, release / "solves" / stored)


@pytest.mark.thorough
@pytest.mark.parametrize(
    "words", ["robot fleet.yaml --namespace fleet/left", "nav2.yaml ours.yaml"]
)
def test_compile_with_each_flag(words):
    result = nmpc("compile", *words.split(), "--set", "horizon=30", cwd=STORED_2 / "robots")
    assert result.returncode == 0, result.stderr
