"""The whole graph as separate processes."""

import json
import os
import signal

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="needs ROS 2 or the [ros] wheels")

from geometry_msgs.msg import Twist
from ros_support import children_of, is_alive, launched
from support import NMPC, assert_passes_like_the_thesis, nmpc, read_run, thorough


@pytest.mark.parametrize(
    ("scenario", "avoidance", "sim_time"),
    [
        ("summit_avoidance", "ellipse", False),
        ("summit_avoidance", "potential", True),
        thorough("summit_two_obstacles", "ellipse", True),
        thorough("summit_two_obstacles", "potential", False),
    ],
)
def test_the_thesis_scenarios(launch, tmp_path, scenario, avoidance, sim_time):
    goal, centres, seconds = (
        (13, [5], 12) if scenario == "summit_avoidance" else (15, [5, 10.5], 14)
    )
    (tmp_path / "mode.yaml").write_text(f"/**: {{ros__parameters: {{avoidance: {avoidance}}}}}")
    command = launch(scenario, "params_file:=mode.yaml", f"use_sim_time:={sim_time}")
    with launched(command, tmp_path) as process:
        assert process.wait(180) == 0, (tmp_path / "log").read_text()
    run, summary = read_run(tmp_path / "run")
    assert_passes_like_the_thesis(run, summary, goal, centres, seconds)
    assert (np.abs(run["y"][run["x"] < 8]).max() > 0.85) == (avoidance == "potential")
    assert summary["timing_us"]["step"]["median"] > 0
    assert "Traceback" not in (tmp_path / "log").read_text()


@pytest.mark.parametrize(
    "solver", ["cmsc", *map(thorough, ["parallel_shooting", "tr1_collocation"])]
)
def test_other_solvers_drive_through_the_node(launch, tmp_path, solver):
    if solver == "cmsc":
        pytest.importorskip("cyipopt")
    with launched(launch("summit_avoidance", f"solver:={solver}"), tmp_path) as process:
        assert process.wait(180) == 0, (tmp_path / "log").read_text()
    summary = json.loads((tmp_path / "run/summary.json").read_text())
    assert summary["reached"]
    assert summary["min_clearance"] > 0.05


def test_ctrl_c_while_driving_leaves_a_stop_a_record_and_no_process(launch, bench, tmp_path):
    twists = bench.listen(Twist, "cmd_vel")
    with launched(launch("summit_avoidance"), tmp_path) as process:
        bench.until(lambda: twists and twists[-1].linear.x > 1, 120)
        children = children_of(process)
        os.killpg(process.pid, signal.SIGINT)
        bench.until(lambda: process.poll() is not None and twists[-1] == Twist(), 60)
    assert len(children) == 4
    assert not any(map(is_alive, children.values()))
    assert "Traceback" not in (tmp_path / "log").read_text()
    assert json.loads((tmp_path / "run/summary.json").read_text())["reached"] is False


def test_ctrl_c_while_compiling_is_as_clean(launch, bench, tmp_path):
    with launched(
        launch("summit_avoidance"), tmp_path, NMPC_CACHE_DIR=tmp_path / "cache"
    ) as process:
        bench.until(lambda: "compiled" in (tmp_path / "log").read_text(), 60)
        children = children_of(process)
    assert not any(map(is_alive, children.values()))
    assert "Traceback" not in (tmp_path / "log").read_text()
    assert "configured" not in (tmp_path / "log").read_text()


def test_a_deactivated_controller_is_reported_and_the_missed_goal_fails_the_launch(
    launch, bench, tmp_path
):
    (tmp_path / "short.yaml").write_text("recorder: {ros__parameters: {duration: 5}}")
    with launched(launch("summit_avoidance", "params_file:=short.yaml"), tmp_path) as process:
        bench.until(lambda: "to go, driving" in (tmp_path / "log").read_text(), 120)
        assert bench.transition("deactivate")
        assert process.wait(60) == 1
    assert "the controller is inactive" in (tmp_path / "log").read_text()
    assert "did not reach" in (tmp_path / "log").read_text()


def test_the_nodes_do_not_outlive_a_killed_launcher(bench, tmp_path):
    command = [*NMPC, "launch", "robot", f"namespace:={bench.namespace}"]
    with launched(command, tmp_path) as process:
        bench.until(lambda: bench.status()["state"] == "idle", 120)
        children = children_of(process)
        process.kill()
        bench.until(lambda: not any(map(is_alive, children.values())))
    assert len(children) == 2


@pytest.mark.parametrize(
    ("argument", "cause"),
    [
        ("slover:=sqp", "Did you mean 'solver'"),
        ("sim:=holodeck", "unknown simulator"),
        ("rviz:=maybe", "unknown rviz value"),
        ("namespace:=my robot", "namespace"),
        ("params_file:=missing.yaml", "cannot read"),
    ],
)
def test_a_bad_argument_starts_nothing(argument, cause, tmp_path):
    result = nmpc("launch", "summit_avoidance", argument, cwd=tmp_path)
    assert (result.returncode, list(tmp_path.iterdir())) == (2, [])
    assert cause in result.stderr
