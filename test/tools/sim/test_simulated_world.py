"""The map, the walkers, the sweep and the drift, against geometry worked out here."""

import math

import numpy as np
import pytest
from support import ROOT, nmpc, read_run

from nmpc_ros.control.scenario.load import load_scenario
from nmpc_ros.core.errors import InputError
from nmpc_ros.perception.occupancy import Occupancy
from nmpc_ros.tools.sim.lidar import cast_on_map
from nmpc_ros.tools.sim.simulator import Simulator


def simulator(engine="builtin", **changes):
    given = {name.replace("__", "."): value for name, value in changes.items()}
    plain = {"robot": "diff_drive", "simulator.lag": 0, "command_timeout": 60}
    return Simulator(load_scenario("robot", plain | given).simulator, 0.0, engine)


def wall_map(folder):
    """A wall from x = 3 to 3.5, and from y = -10 to 10."""
    folder.mkdir(exist_ok=True)
    (folder / "wall.pgm").write_text("P2 2 40 255\n" + "255 0\n" * 40)
    keys = "resolution: 0.5, origin: [2.5, -10, 0], negate: 0, occupied_thresh: 0.6, free_thresh: 0"
    (folder / "wall.yaml").write_text(f"{{image: wall.pgm, {keys}}}")
    return folder / "wall.yaml"


@pytest.mark.parametrize("seed", range(4))
def test_beams_meet_the_nearest_square_of_a_turned_map_from_inside_and_outside(seed):
    random = np.random.default_rng(seed)
    cells = random.choice([-1, 0, 64, 65, 100], (20, 30), p=[0.3, 0.4, 0.25, 0.02, 0.03])
    grid = Occupancy(cells.astype(np.int8), 0.2, -1.0, -2.0, seed)
    local = random.uniform(-2, 8, 2000) + 1j * random.uniform(-2, 6, 2000)
    starts, angles = -1 - 2j + local * np.exp(1j * seed), random.uniform(-4, 4, 2000)
    corners, ways = 0.2 * np.argwhere(cells >= 65) @ [1j, 1], np.exp(1j * (angles - seed))
    sides = [(corners[:, None] + far - local) for far in (0, 0.2 + 0.2j)]
    across, up = (np.sort([part(s) / part(ways) for s in sides], 0) for part in (np.real, np.imag))
    enters, leaves = np.maximum(np.maximum(across[0], up[0]), 0), np.minimum(across[1], up[1])
    expected = np.where((enters < leaves) & (enters <= 5), enters, np.inf).min(axis=0)
    assert 200 < np.isfinite(expected).sum() < 1800
    np.testing.assert_allclose(cast_on_map(starts.real, starts.imag, angles, grid, 5), expected)


def test_beams_along_the_axes_of_the_map():
    grid = Occupancy(np.array([[0, 0, 100], [0, 0, 0]], np.int8), 1.0)
    ranges = cast_on_map(-1, np.array([-0.5, 0.5, 1.5, 2.5]), np.zeros(4), grid, 9)
    assert ranges.tolist() == [math.inf, 3, math.inf, math.inf]


@pytest.mark.parametrize("sweeps", [False, True])
def test_each_beam_leaves_from_where_the_laser_then_is(sweeps, tmp_path):
    laser = {"laser__beams": 50, "laser__field": 1, "laser__rate": 5, "laser__sweeps": sweeps}
    plant = simulator(map=wall_map(tmp_path), **laser)
    plant.send(0, [1.0, 0.5])
    ranges, stamp, increment = plant.scan(plant.advance(1.0), (0.3, 0, -0.2))
    assert (stamp, increment) == pytest.approx((0.8, 0.004) if sweeps else (1, 0))
    yaws = 0.5 * (stamp + increment * np.arange(50))
    x, angles = 2 * np.sin(yaws) + 0.3 * np.cos(yaws), yaws - 0.7 + np.arange(50) / 50
    np.testing.assert_allclose(ranges, (3 - x) / np.cos(angles), atol=1e-4)


def test_a_sweep_goes_through_a_half_turn_and_never_starts_before_the_simulator(tmp_path):
    plant = simulator(
        map=wall_map(tmp_path), laser__beams=40, laser__sweeps=True, start=[0, 0, 3.1]
    )
    assert plant.scan(plant.advance(0.0))[1:] == (0, 0)
    plant.send(0, [0.0, 1.0])
    ranges = plant.scan(plant.advance(0.1)).ranges
    cosines = np.cos(3.1 - math.pi + np.arange(40) / 40 * (math.tau + 0.1))
    np.testing.assert_allclose(ranges, np.where(cosines > 3 / 8, 3 / cosines, np.inf))


def test_a_walker_waits_for_the_robot_and_then_goes_to_and_fro():
    plant = simulator(laser__beams=2, walkers=[2, 0, 5, 0, 1.5, 0.25], start=[0, 0, 0])

    def ahead(time):
        return plant.scan(plant.advance(time)).ranges[1] + 0.25

    assert ahead(10) == pytest.approx(2)
    plant.send(10, [1e-9, 0.0])
    assert [ahead(t) for t in (11, 12, 12.5, 14, 15)] == pytest.approx([3.5, 5, 4.25, 2, 3.5])


@pytest.mark.parametrize(
    "obstacle", [{"walkers": [2, 0, 5, 0, 1, 0.25]}, {"things": [2, 0, 0.25, 0.25, 0, 1, 0]}]
)
def test_a_sweep_meets_a_moving_obstacle_where_it_is_at_that_beam(obstacle):
    plant = simulator(laser__beams=2, laser__sweeps=True, **obstacle)
    plant.send(0, [1e-9, 0.0])
    assert plant.scan(plant.advance(1)).ranges[1] == pytest.approx(2.95 - 0.25)


def test_odometry_overstates_distance_and_turn_and_the_truth_does_not():
    plant = simulator(drift=0.1, start=[1, 2, 0])
    plant.send(0, [1.0, 0.5])
    truth = plant.advance(8)
    for told, scale in ((truth, 1), (plant.sense(truth), 1.1)):
        turn = 4 * scale  # on the same circle, but further round
        pose = 1 + 2 * math.sin(turn), 4 - 2 * math.cos(turn), turn - math.tau
        assert told[1:7] == pytest.approx((*pose, scale, 0, 0.5 * scale), abs=1e-4)


def test_without_drift_odometry_is_the_truth_and_the_seeds_noise():
    plant = simulator(noise__position=0.1, seed=3)
    plant.send(0, [1.0, 0.5])
    truth, noise = plant.advance(8), np.random.default_rng(3).standard_normal(2)
    assert plant.sense(truth) == truth._replace(
        x=truth.x + 0.1 * noise[0], y=truth.y + 0.1 * noise[1]
    )


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"walkers": [0, 0, 1, 1, 1, 0]}, "walker 1 needs a positive radius"),
        ({"walkers": [0, 0, 1, 1, -1, 1]}, "a speed of 0 or more"),
        ({"engine": "mujoco", "walkers": [0, 0, 1, 1, 1, 1]}, "mujoco has no walkers"),
        ({"engine": "mujoco", "map": "any.yaml"}, "mujoco has no map"),
    ],
)
def test_what_cannot_be_simulated_is_refused(changes, cause):
    with pytest.raises(InputError, match=cause):
        simulator(**changes)


def test_a_map_is_found_from_the_file_that_names_it_or_else_from_here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert load_scenario("office").simulator.map == str(ROOT / "config/maps/office.yaml")
    for name in ("map", "simulator.map"):
        assert load_scenario("office", {name: "a.yaml"}).simulator.map == str(tmp_path / "a.yaml")
    assert load_scenario("office", {"map": ""}).simulator.map == ""


def test_a_blind_robot_hits_the_map_and_its_run_repeats_elsewhere(tmp_path):
    source = wall_map(tmp_path / "maps")
    words = ["robot", "--set", "robot=diff_drive", "--set", "goal=[5, 0]", "--out", "run"]
    result = nmpc("simulate", *words, "--set", "map=maps/wall.yaml", cwd=tmp_path)
    assert (result.returncode, "COLLIDED" in result.stdout) == (1, True)
    source.parent.rename(tmp_path / "gone")
    moved = (tmp_path / "run").rename(tmp_path / "moved")
    run, summary = read_run(moved)
    assert summary["reached"]
    assert summary["min_clearance"] == pytest.approx(-0.25 - 0.25, abs=0.011)

    assert nmpc("simulate", moved / "parameters.yaml", "--out", tmp_path / "again").returncode == 1
    np.testing.assert_array_equal(read_run(tmp_path / "again")[0], run)


def test_a_bad_map_leaves_no_run_folder(tmp_path):
    result = nmpc("simulate", "office", "--set", "map=none.yaml", cwd=tmp_path)
    assert (result.returncode, list(tmp_path.iterdir())) == (2, [])
    assert "cannot read the map" in result.stderr
