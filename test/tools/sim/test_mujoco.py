"""The controller against rigid-body physics."""

import json
import math

import numpy as np
import pytest
from support import assert_balances, assert_settles, closed_loop, finish, nmpc, read_run

mujoco = pytest.importorskip("mujoco", reason="needs the [mujoco] extra")

from nmpc_ros.control.scenario.load import load_scenario  # noqa: E402
from nmpc_ros.tools.sim.physics.adapters import body_rates  # noqa: E402
from nmpc_ros.tools.sim.physics.urdf import Urdf  # noqa: E402
from nmpc_ros.tools.sim.simulator import Simulator  # noqa: E402


def simulator(name, engine="mujoco", **changes):
    scenario = load_scenario(name, {"command_timeout": 60, **changes})
    return Simulator(scenario.simulator, 0.0, engine, scenario.obstacles.fixed)


def touches_obstacle(plant):
    names = (plant.model.geom(int(index)).name for c in plant.data.contact for index in c.geom)
    return any(name.startswith("obstacle") for name in names)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"avoidance": "potential"},
        {"ellipses": [], "things": [5, 0, 0.3, 0.25, 0, 0, 0], "laser__beams": 360},
    ],
    ids=["ellipse", "potential", "laser"],
)
def test_summit_passes_without_contact(changes):
    loop = closed_loop(engine="mujoco", **changes)
    for tick in range(600):
        loop.run(until=tick / 50)
        assert not touches_obstacle(loop.simulator.plant)
    _, summary = finish(loop)
    assert summary["reached"]
    assert summary["goal_distance"] < 0.2
    assert summary["min_clearance"] > 0


def test_an_obstacle_is_solid():
    world = simulator("summit_avoidance")
    world.send(0, [1.0, 0.0])
    touches = [(world.advance(t / 10).x, touches_obstacle(world.plant)) for t in range(45)]
    assert min(x for x, is_touching in touches if is_touching) == pytest.approx(
        4.35 - 0.28, abs=0.05
    )


def test_summit_steers_both_axles():
    world = simulator("summit_avoidance", ellipses=[])
    world.send(0, [1.0, 0.15])
    truth = world.advance(3)
    assert (truth.forward, truth.yaw_rate) == pytest.approx(
        (1, 2 * math.tan(0.15) / 0.37), rel=0.03
    )


@pytest.mark.parametrize(
    "changes",
    [{"mass_factor": 1.15}, {"start": [1, 1, 1, math.pi / 2]}, {"start": [1, 1, 1, math.pi]}],
    ids=["heavier", "facing 90°", "facing 180°"],
)
def test_the_quadrotor_settles(changes):
    run, summary = finish(closed_loop("quadrotor_tracking", engine="mujoco", **changes))
    assert_settles(run, summary)
    assert run["yaw"][-1] == pytest.approx(run["yaw"][0], abs=0.02)


@pytest.mark.parametrize(
    ("scenario", "check"),
    [("quadrotor_tracking", assert_settles), ("pendulum_swingup", assert_balances)],
)
@pytest.mark.thorough
def test_from_the_command_line(scenario, check, tmp_path):
    result = nmpc("simulate", scenario, "--sim", "mujoco", "--out", tmp_path, "--json")
    assert result.returncode == 0, result.stderr
    check(read_run(tmp_path)[0], json.loads(result.stdout))


@pytest.mark.parametrize(
    ("name", "command", "seconds", "tolerance"),
    [
        ("quadrotor_tracking", [10.5, 0.5, -0.4, 0.6], 1.2, 0.11),
        ("pendulum_swingup", [20], 0.6, 0.02),
    ],
)
def test_mujoco_and_the_built_in_plant_agree(name, command, seconds, tolerance):
    """The quadrotor's rate loop trails by a sixth of a second in yaw."""

    def pose(engine):
        world = simulator(name, engine)
        world.send(0, command)
        truth = world.advance(seconds)
        return truth.x / 3, truth.roll, truth.pitch, truth.yaw

    assert pose("mujoco") == pytest.approx(pose("builtin"), abs=tolerance)


def test_body_rates_turn_the_angles_as_the_model_says():
    from scipy.spatial.transform import Rotation

    from nmpc_ros.tools.sim.plants import QuadrotorPlant

    angles, inputs = np.array([0.6, -0.5, 2.0]), [0.3, -0.7, 0.5]
    plant = QuadrotorPlant(simulator("quadrotor_tracking", "builtin").advance(0), 1.0)
    plant._state[6:] = angles
    plant.advance([0, *inputs], 1e-4)
    before, after = (Rotation.from_euler("xyz", a) for a in (angles, plant._state[6:]))
    turned = (before.inv() * after).as_rotvec() / 1e-4
    assert body_rates(inputs, *angles[:2]) == pytest.approx(turned, abs=1e-3)


@pytest.mark.parametrize("name", ["summit_avoidance", "quadrotor_tracking", "pendulum_swingup"])
def test_our_reading_of_a_urdf_is_mujocos(name):
    world = simulator(name, mass_factor=1.3)
    plant, urdf = world.plant, Urdf(world.settings.robot, 1.3)
    world.send(0, 0.3 + world._robot.rest)
    shapes = list(urdf.shapes(world.advance(0.4), world._robot.joints))
    mujoco.mj_forward(plant.model, plant.data)
    visuals = plant.model.geom_contype == 0
    places = np.array([shape.position for shape in shapes])
    assert np.sort(places, 0) == pytest.approx(np.sort(plant.data.geom_xpos[visuals], 0), abs=1e-6)
    robot = plant.model.body_mocapid < 0
    assert urdf.mass_properties()[0] == pytest.approx(plant.model.body_mass[robot].sum())
