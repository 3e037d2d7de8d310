"""`nmpc identify` on plants that it does not know."""

import numpy as np
import pytest
from bag_files import Messages
from commands import figures, printed
from joystick import Motor, joystick_drive, stick
from PIL import Image
from support import nmpc, thorough

from nmpc_ros.control.scenario.load import load_scenario
from nmpc_ros.core.errors import InputError
from nmpc_ros.tools.sim.closed_loop import ClosedLoop
from nmpc_ros.tools.sim.simulator import Simulator

SEEDS = [0, thorough(1), thorough(2)]


def identified(folder, robot, messages, *words):
    bag = messages.write(folder / ("drive.bag" if messages.is_ros1 else "drive"))
    return figures("identify", bag, "--robot", robot, "--out", folder / "out", *words)


def assert_finds(found, truth):
    """Times within 20 ms and the rest within 8%, each about as near as it claims to be."""
    for name, value in truth.items():
        is_time = name == "delay" or name.endswith("lag")
        assert found.get(name) == pytest.approx(
            value, abs=0.02 if is_time else 0.08 * abs(value)
        ), name
        assert abs(found[name] - value) < 2 * found["uncertainty"][name] + 0.003, name
    limits = {name for name in found if name.startswith("limits.")}
    assert limits <= truth.keys()


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("smooths", [False, True])
@pytest.mark.thorough
def test_a_differential_drive_with_every_limit(tmp_path, seed, smooths):
    motors = Motor(0.16, 1.0, 0.7, 1.2, 0.09, smooths), Motor(0.16, 2.0, 1.4, 3.0, 0.0, smooths)
    found = identified(tmp_path, "diff_drive", joystick_drive(motors, 0.13, seed))
    limits = {"speed": 0.7, "reverse": 0.7, "acceleration": 1.2, "braking": 1.2}
    limits |= {"yaw_rate": 1.4, "yaw_acceleration": 3.0}
    if seed == 2:  # this driver never holds the stick below 0.09
        assert float(found["not_shown"]["limits.min_speed"].rpartition("held is ")[2]) >= 0.09
    else:
        error = abs(found.pop("limits.min_speed") - 0.09)
        assert error <= found["uncertainty"]["limits.min_speed"] + 0.01
    assert_finds(found, {"delay": 0.13, "lag": 0.16} | {f"limits.{n}": limits[n] for n in limits})
    for name, noise in {"position": 0.004, "yaw": 0.006, "speed": 0.015, "yaw_rate": 0.03}.items():
        assert found[f"estimator.{name}_noise"] == pytest.approx(noise, rel=0.1)
    assert "none showed" in found["not_shown"]["limits.min_yaw_rate"]


@pytest.mark.parametrize("seed", SEEDS)
def test_an_omni_base_without_limits_gets_none_and_drives_by_its_file(tmp_path, seed):
    motors = Motor(0.3, 0.8), Motor(0.3, 0.5), Motor(0.3, 1.5)
    found = identified(
        tmp_path, "omni", joystick_drive(motors, 0.25, seed, says="stamped", rate=25)
    )
    assert_finds(found, {"delay": 0.25, "lag": 0.3})
    assert "asked for no more" in found["not_shown"]["limits.speed"]
    assert Image.open(tmp_path / "out/fit.png").size[0] == 1400
    scenario = load_scenario(str(tmp_path / "out/parameters.yaml"), {"goal": [3, 1, 0]})
    assert scenario.simulator.delay == scenario.controller.delay == pytest.approx(0.25, abs=0.02)
    assert scenario.simulator.rate == 25
    assert ClosedLoop(scenario).run().summary()["reached"]


@pytest.mark.parametrize("seed", SEEDS)
def test_a_car_in_a_ros_1_bag(tmp_path, seed):
    motors = Motor(0.22, 1.5), Motor(0.08, 0.6, 0.42, 1.5)
    car = {"wheelbase": 0.65, "offset": 0.03, "says": "drive", "is_ros1": True}
    found = identified(tmp_path, "ackermann", joystick_drive(motors, 0.06, seed, **car))
    times = {"delay": 0.06, "lag": 0.22, "steering_lag": 0.08}
    steering = {"limits.steering": 0.42, "limits.steering_rate": 1.5, "steering_offset": 0.03}
    assert_finds(found, times | steering | {"wheelbase": 0.65})


def test_yaw_rates_do_not_show_a_wheelbase(tmp_path):
    drive = joystick_drive((Motor(0.1, 1.0), Motor(0.15, 0.4)), 0.1, wheelbase=0.8)
    found = identified(tmp_path, "ackermann", drive, "--set", "wheelbase=0.8")
    assert_finds(found, {"delay": 0.1, "lag": 0.1, "steering_lag": 0.15})
    assert "the commands are yaw rates" in found["not_shown"]["wheelbase"]


def test_steering_by_keyboard_cannot_tell_a_limit_from_a_wheelbase(tmp_path, monkeypatch):
    monkeypatch.setattr("joystick.stick", lambda *given: np.round(stick(*given, thumb=0.001)))
    motors = Motor(0.1, 1.0), Motor(0.1, 0.5, 0.3)
    found = identified(
        tmp_path, "ackermann", joystick_drive(motors, 0.1, wheelbase=1, says="drive")
    )
    assert "steered only to full lock" in found["notes"][0]


def test_a_straight_drive_shows_no_turning_and_poses_can_stand_in_for_twists(tmp_path):
    motors = Motor(0.2, 1.0), Motor(0.2, 0.0)
    found = identified(
        tmp_path, "diff_drive", joystick_drive(motors, 0.08, noise=0.1, has_twist=False)
    )
    assert_finds(found, {"delay": 0.08, "lag": 0.2})
    assert found["not_shown"]["limits.yaw_rate"] == "the command for yaw_rate never changed"
    assert "has no twist" in found["notes"][0]


@pytest.mark.parametrize(
    ("motors", "cause"),
    [
        ((Motor(0.1, 0.0), Motor(0.1, 0.0)), "the command for speed never changed"),
        ((Motor(0.1, 1.0, 0.0), Motor(0.1, 1.0, 0.0)), r"explain only \d+% of odometry's speed"),
    ],
)
def test_a_robot_that_stood_is_not_guessed_at(tmp_path, motors, cause):
    with pytest.raises(InputError, match=cause):
        identified(tmp_path, "diff_drive", joystick_drive(motors, 0.1, seconds=10))
    assert not (tmp_path / "out").exists()


def test_the_command_line_names_what_a_bag_lacks(tmp_path):
    messages = Messages()
    messages.scan(0, [1, 1], 0, 0.1)
    ended = nmpc("identify", messages.write(tmp_path / "bag"), "--robot", "omni")
    assert ended.returncode == 2
    assert "has no topic of odometry (Odometry). It holds /scan (LaserScan)" in ended.stderr
    with pytest.raises(InputError, match="Choose from: diff_drive, omni, ackermann, summit"):
        printed("identify", tmp_path / "bag", "--robot", "quadrotor")


def summit_in_mujoco(seed, seconds):
    truth = {
        "delay": 0.08,
        "steering_offset": 0.01,
        "noise.position": 0.002,
        "noise.yaw_rate": 0.01,
    }
    simulator = Simulator(load_scenario("robot", truth).simulator, 0.0, "mujoco")
    random, messages = np.random.default_rng(seed), Messages()
    sticks = 0.8 + 0.6 * stick(random, seconds, 25), 0.12 * stick(random, seconds, 25)
    for number, command in enumerate(np.column_stack(sticks).tolist()):
        for time in (0.04 * number, 0.04 * number + 0.02):
            odometry = simulator.sense(simulator.advance(time))
            messages.odometry(time, odometry[1:4], odometry[4:7])
        simulator.send(time, command)
        messages.drive(time, *command)
    return messages


@pytest.mark.thorough
def test_summits_model_predicts_a_second_drive_in_mujoco(tmp_path):
    pytest.importorskip("mujoco")
    second = summit_in_mujoco(1, 30).write(tmp_path / "second")
    found = identified(tmp_path, "summit", summit_in_mujoco(0, 60), "--check", second)
    fitted, plain = (found["errors"]["check"][name] for name in ("fitted", "commands_alone"))
    assert fitted["position"] < min(0.04, plain["position"] / 2)  # of about 1.6 m in 2 s
    assert fitted["speed"] < plain["speed"] / 2
    assert fitted["yaw_rate"] < plain["yaw_rate"] / 2
    assert found["steering_offset"] == pytest.approx(0.01, abs=0.003)
