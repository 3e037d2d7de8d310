"""The whole graph as separate processes."""

import json
import os
import signal
import time

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="needs ROS 2 or the [ros] wheels")

from geometry_msgs.msg import Twist
from nav_msgs.msg import Odometry
from ros_support import HANG, children_of, is_alive, launched, params_file
from support import assert_passes_like_the_thesis, nmpc, read_run, thorough

from nmpc_ros.io.messages.fields import seconds as seconds_of
from nmpc_ros.ros.nodes.lockstep import ClockHold


# No computer keeps up with a pace of 100, so there the clock waits for the nodes at every step.
@pytest.mark.parametrize(
    ("scenario", "avoidance", "pace"),
    [
        ("summit_avoidance", "ellipse", 1),
        ("summit_avoidance", "potential", 100),
        thorough("summit_two_obstacles", "ellipse", 100),
        thorough("summit_two_obstacles", "potential", 1),
    ],
)
def test_the_thesis_scenarios(launch, tmp_path, scenario, avoidance, pace):
    goal, centres, seconds = (
        (13, [5], 12) if scenario == "summit_avoidance" else (15, [5, 10.5], 14)
    )
    command = launch(scenario, params_file(tmp_path, avoidance=avoidance, pace=pace))
    with launched(command, tmp_path) as process:
        assert process.wait(HANG) == 0, (tmp_path / "log").read_text()
    run, summary = read_run(tmp_path / "run")
    assert_passes_like_the_thesis(run, summary, goal, centres, seconds)
    # Within a step the nodes run in any order, so an obstacle may be seen one cycle later. The
    # swerve round an ellipse is then 0.85 m instead of 0.75 m; a field's is over 0.9 m either way.
    assert (np.abs(run["y"][run["x"] < 8]).max() > 0.88) == (avoidance == "potential")
    assert summary["timing_us"]["step"]["median"] > 0
    assert "Traceback" not in (tmp_path / "log").read_text()


@pytest.mark.parametrize("one_process", [True, thorough(False)])
@pytest.mark.thorough
def test_the_office_is_crossed_by_laser_past_its_walkers(launch, tmp_path, one_process):
    command = launch("office", params_file(tmp_path, pace=100), f"one_process:={one_process}")
    with launched(command, tmp_path, ROS_PYTHON_CHECK_FIELDS=1) as process:
        assert process.wait(HANG) == 0, (tmp_path / "log").read_text()
    assert read_run(tmp_path / "run")[1]["min_clearance"] > 0.05
    assert "Traceback" not in (tmp_path / "log").read_text()


@pytest.mark.parametrize(
    "solver", ["cmsc", *map(thorough, ["parallel_shooting", "tr1_collocation"])]
)
@pytest.mark.thorough
def test_other_solvers_drive_through_the_node(launch, tmp_path, solver):
    if solver == "cmsc":
        pytest.importorskip("cyipopt")
    with launched(launch("summit_avoidance", f"solver:={solver}"), tmp_path) as process:
        assert process.wait(HANG) == 0, (tmp_path / "log").read_text()
    summary = json.loads((tmp_path / "run/summary.json").read_text())
    assert summary["reached"]
    assert summary["min_clearance"] > 0.05


@pytest.mark.parametrize("use_sim_time", [True, False])
@pytest.mark.thorough
def test_ctrl_c_while_driving_leaves_a_stop_a_record_and_no_process(
    launch, bench, tmp_path, use_sim_time
):
    """On the wall clock it may stop and go as it likes: it only has to get under way."""
    twists, odometry = bench.listen(Twist, "cmd_vel"), bench.listen(Odometry, "odom")
    patient = {"odometry_timeout": 10, "obstacle_timeout": 60, "command_timeout": 60}
    endless = params_file(tmp_path, goal=[5000, 0], duration=3600, **patient)
    command, started = launch("summit_avoidance", endless, use_sim_time=use_sim_time), time.time()
    with launched(command, tmp_path) as process:
        bench.wait(lambda: odometry and odometry[-1].pose.pose.position.x > 0.5)
        bench.wait(lambda: twists and twists[-1].linear.x > (1 if use_sim_time else 0))
        children = children_of(process)
        os.killpg(process.pid, signal.SIGINT)
        bench.wait(lambda: process.poll() is not None and twists[-1] == Twist())
    assert (started < seconds_of(odometry[-1].header.stamp) < time.time()) != use_sim_time
    assert len(children) == 4
    assert not any(map(is_alive, children.values()))
    assert "Traceback" not in (tmp_path / "log").read_text()
    assert json.loads((tmp_path / "run/summary.json").read_text())["reached"] is False


@pytest.mark.thorough
def test_ctrl_c_while_compiling_is_as_clean(launch, bench, tmp_path):
    with launched(
        launch("summit_avoidance"), tmp_path, NMPC_CACHE_DIR=tmp_path / "cache"
    ) as process:
        bench.wait(lambda: "compiled" in (tmp_path / "log").read_text())
        children = children_of(process)
    assert not any(map(is_alive, children.values()))
    assert "Traceback" not in (tmp_path / "log").read_text()
    assert "configured" not in (tmp_path / "log").read_text()


@pytest.mark.thorough
def test_a_deactivated_controller_is_reported_and_the_missed_goal_fails_the_launch(
    launch, bench, tmp_path
):
    hold = ClockHold(bench.probe)  # so that the run cannot end before the test has had its turn
    command = launch("summit_avoidance", params_file(tmp_path, duration=5))
    with launched(command, tmp_path) as process:
        assert bench.lifecycle_state() == "active"
        bench.wait(lambda: "to go, driving" in (tmp_path / "log").read_text())
        assert bench.transition("deactivate")
        bench.wait(lambda: bench.status()["state"] == "inactive")
        hold.close()
        assert process.wait(HANG) == 1
    assert "the controller is inactive" in (tmp_path / "log").read_text()
    assert "did not reach" in (tmp_path / "log").read_text()


@pytest.mark.thorough
def test_a_remapped_run_drives_as_before_on_other_topics(launch, bench, tmp_path):
    """With Humble's checks of every field of every message."""
    twists, rules = bench.listen(Twist, "base/cmd_vel"), "cmd_vel:=base/cmd_vel odom:=wheels"
    old, new = bench.listen(Odometry, "odom"), bench.listen(Odometry, "wheels")
    command = launch("summit_avoidance", f"remap:={rules}", params_file(tmp_path, goal=[2, 0]))
    with launched(command, tmp_path, ROS_PYTHON_CHECK_FIELDS=1) as process:
        bench.wait(lambda: process.poll() is not None)
    assert process.returncode == 0, (tmp_path / "log").read_text()
    assert (bool(old), bool(new), bool(twists)) == (False, True, True)


@pytest.mark.parametrize(("words", "processes"), [([], 2), (["one_process:=false"], 3)])
def test_the_nodes_do_not_outlive_a_killed_launcher(launch, bench, tmp_path, words, processes):
    command = launch("robot", params_file(tmp_path, margin=0.3, rate=7), *words, use_sim_time=False)
    with launched(command, tmp_path) as process:
        bench.wait(lambda: bench.status()["state"] == "idle")
        assert (bench.get("margin"), bench.get("rate", "obstacle_node")) == (0.3, 7)
        children = children_of(process)
        process.kill()
        bench.wait(lambda: not any(map(is_alive, children.values())))
    assert len(children) == processes


@pytest.mark.parametrize(
    ("argument", "cause"),
    [
        ("slover:=sqp", "Did you mean 'solver'"),
        ("sim:=holodeck", "unknown simulator"),
        ("rviz:=maybe", "unknown rviz value"),
        ("namespace:=my robot", "namespace"),
        ("remap:=odom=wheels", "FROM:=TO"),
        ("remap:=odom:=9", "FROM:=TO"),
        ("remap:=__ns:=/elsewhere", "FROM:=TO"),
        ("remap:=odom:=a odom:=b", "twice"),
        ("params_file:=missing.yaml", "cannot read"),
    ],
)
def test_a_bad_argument_starts_nothing(argument, cause, tmp_path):
    result = nmpc("launch", "summit_avoidance", argument, cwd=tmp_path)
    assert (result.returncode, list(tmp_path.iterdir())) == (2, [])
    assert cause in result.stderr
