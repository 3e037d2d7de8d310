import math

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

from nmpc_ros.control.scenario.load import load_scenario
from nmpc_ros.io.runs.clearance import MapClearance, clearance_to_ellipses
from nmpc_ros.io.runs.path_plot import draw_path
from nmpc_ros.io.runs.recording import empty_recording
from nmpc_ros.io.runs.run_folder import trajectory
from nmpc_ros.io.runs.stitched_grid import MOST_STITCHED_CELLS, StitchedGrid
from nmpc_ros.perception.ellipse import Ellipse, Obstacle
from nmpc_ros.perception.occupancy import Occupancy
from nmpc_ros.robots.body import Body
from nmpc_ros.robots.odometry import Odometry

BOX = Body.of_polygon(np.array([[0.5, 0.2], [-0.5, 0.2], [-0.5, -0.2], [0.5, -0.2]]))
DISC = Body(np.zeros((1, 2)), 0.3)


def grid_of(cells, *rest):
    return Occupancy(np.array(cells, np.int8), *rest)


def cell_at(grid, x, y):
    return grid.cells[int((y - grid.y) / grid.resolution), int((x - grid.x) / grid.resolution)]


def started(**changes):
    scenario = load_scenario("robot", {"robot": "diff_drive", "radius": 0.3, **changes})
    recording = empty_recording(scenario)
    recording.add_truth(Odometry(100.0, 0, 0, 0))
    recording.add_command([1.0, 0.0])
    return scenario, recording


def test_the_clearance_of_discs_to_a_turned_map_is_that_to_its_nearest_square():
    random, body = np.random.default_rng(0), Body(np.array([[0.3, 0], [-0.2, 0.1]]), 0.1)
    cells = 100 * (random.random((20, 30)) < 0.05)
    gaps, corners = MapClearance(grid_of(cells, 0.2, 1, -2, 0.7)), 0.2 * np.argwhere(cells)[:, ::-1]
    for x, y, yaw in random.uniform(-3, 7, (400, 3)):
        discs = x + 1j * y + np.exp(1j * yaw) * np.array([0.3, -0.2 + 0.1j])
        local = ((discs - (1 - 2j)) * np.exp(-0.7j)).view(float).reshape(2, 1, 2)
        distance = np.linalg.norm(local - np.clip(local, corners, corners + 0.2), axis=2).min()
        gap = gaps.clearance(body, (x, y, yaw))
        assert gap == pytest.approx(distance - 0.1) if distance else -0.3 < gap < -0.1


@pytest.mark.parametrize(
    ("pose", "gap"),
    [
        ((0, 0, 0), 0.5),
        ((0, 0, math.pi / 2), 0.8),
        ((0, 0, 0.4), 1 - 0.5 * math.cos(0.4) - 0.2 * math.sin(0.4)),
        ((0.8, 0, 0), -0.3),
    ],
)
def test_the_clearance_of_a_polygon_to_a_wall(pose, gap):
    wall = grid_of(np.full((80, 40), 100), 0.05, 1, -2)
    assert MapClearance(wall).clearance(BOX, pose) == pytest.approx(gap)
    assert clearance_to_ellipses(BOX, pose, [Ellipse(1e4 + 1, 0, 1e4, 1e4)]) == pytest.approx(
        gap, abs=1e-4
    )


def test_a_post_inside_a_polygon_is_a_collision_and_an_empty_map_is_none():
    post = MapClearance(grid_of([[100]], 0.1, 0.95, 1.95))
    for y, gap in ((2, -0.15), (2.4, 0.15)):
        assert post.clearance(BOX, (1, y, 0)) == pytest.approx(gap, abs=1e-3)
        found = clearance_to_ellipses(BOX, (1, y, 0), [Ellipse(1, 2, 0.05, 0.05)])
        assert found == pytest.approx(gap, abs=2e-3)
    assert MapClearance(grid_of([[0, -1]], 1.0)).clearance(DISC, (0, 0, 0)) == math.inf


def test_clearance_is_to_the_true_walkers_and_not_to_their_detections():
    _, recording = started(walkers=[3, 0, 0, 0, 1, 0.2])
    recording.add_obstacles(100, [Obstacle(7, Ellipse(0.1, 0, 1, 1))])
    for time in (101, 103, 105):
        recording.add_truth(Odometry(time, 0, 0, 0))
    assert [s.clearance for s in recording.samples] == pytest.approx([2.5, 1.5, -0.5, 1.5])


def test_a_track_ends_when_it_is_lost_and_a_static_obstacle_has_none():
    _, recording = started()
    for time in range(5):
        moving = [Obstacle(3, Ellipse(time, 1, 0.2, 0.2, vx=1))] * (time != 2)
        recording.add_obstacles(time, [Obstacle(1, Ellipse(9, 9, 1, 1)), *moving])
    tracks, xs, _ = zip(*recording.detections, strict=True)
    assert xs == (0, 1, 3, 4)
    assert tracks[0] == tracks[1] != tracks[2] == tracks[3]


def test_the_stitched_grid_holds_each_cell_as_it_was_last_seen():
    random, stitched_grid, cells, last = (
        np.random.default_rng(0),
        StitchedGrid(),
        np.zeros((6, 9), np.int8),
        {},
    )
    for column, row in np.cumsum(random.integers(-9, 10, (600, 2)), axis=0):
        cells[:] = random.choice([-1, 0, 100], cells.shape)
        stitched_grid.add(Occupancy(cells, 0.1, 0.1 * column, 0.1 * row))
        last |= {(column + j, row + i): cells[i, j] for i, j in np.argwhere(cells >= 0)}
    picture = stitched_grid.grid
    assert {at: cell_at(picture, *(0.1 * np.add(at, 0.5))) for at in last} == last
    assert (picture.cells >= 0).sum() == len(last)


@pytest.mark.parametrize("stride", [20.05, -20.05, 1e5])
def test_a_long_run_coarsens_the_stitched_grid_and_keeps_its_posts(stride):
    stitched_grid, cells = StitchedGrid(), np.zeros((480, 480), np.int8)
    cells[200, 301] = 100
    for x in stride * np.arange(30):
        stitched_grid.add(Occupancy(cells, 0.05, x, x))
    picture = stitched_grid.grid
    assert picture.cells.size <= MOST_STITCHED_CELLS
    assert [cell_at(picture, x + 15.075, x + 10.025) for x in stride * np.arange(30)] == [100] * 30
    assert (picture.cells == 100).sum() == 30


def test_the_picture_has_each_thing_in_its_place():
    scenario, recording = started()
    recording.body = BOX
    recording.map = grid_of([[100, 0, 0], [0, 0, 100]], 1.0, 3, 1, math.pi / 2)
    recording.add_grid(100, grid_of([[0, 100], [-1, 0]], 1.0, -3, -3))
    recording.add_obstacles(100, [Obstacle(9, Ellipse(-2, 2, 0.1, 0.1, vx=1))])
    recording.obstacles.clear()
    axes = Figure().add_subplot()
    draw_path(axes, recording, trajectory(recording, scenario.controller), 0.1, 5)
    canvas = FigureCanvasAgg(axes.figure)
    canvas.draw()
    pixels = np.asarray(canvas.buffer_rgba())[::-1] / 255

    def colour(*point):
        column, row = axes.transData.transform(point).astype(int)
        return to_hex(pixels[row, column])

    legend = axes.get_legend_handles_labels()
    key = {
        label: to_hex(h.get_facecolor() if hasattr(h, "get_facecolor") else h.get_color())
        for h, label in zip(*legend, strict=True)
    }
    assert colour(2.8, 1.2) == colour(1.5, 3.4) == key["map"]
    assert colour(-2.4, -2.4) == colour(-1.2, -1.2) == key["seen free"]
    assert colour(-1.5, -2.4) == key["seen occupied"]
    assert colour(-2, 2) == key["tracked obstacle"]
    assert colour(-2.4, -1.5) == colour(1.5, 1.5) == colour(0, 0.3) == "#ffffff"
    assert colour(0.42, 0.12) != "#ffffff"
