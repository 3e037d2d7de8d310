"""The local map updates only changed cells. It must match what a full update would give."""

import numpy as np
import pytest

from nmpc_ros.navigation.local_map import SIZE
from nmpc_ros.navigation.surroundings import Surroundings
from nmpc_ros.perception.occupancy import OCCUPIED, UNSEEN, Occupancy, shares_of
from nmpc_ros.perception.view import View
from nmpc_ros.robots.body import Body

CELL, PLANE = 0.05, 2048


@pytest.mark.parametrize("seed", range(4))
def test_grids_of_any_size_and_place_leave_their_marks_and_show_what_is_unseen(seed):
    random, around = (
        np.random.default_rng(seed),
        Surroundings(0.1, Body(np.zeros((1, 2)), 0.2), 0.1),
    )
    marks, corner = np.zeros((PLANE, PLANE), np.int8), np.array([900, 900])
    for _ in range(12):
        corner = corner + random.integers(-45, 46, 2)
        cells = random.choice(
            [UNSEEN, 0, 70, 100], random.integers(30, 130, 2), p=[0.3, 0.68, 0.01, 0.01]
        )
        (row, column), (rows, columns) = corner, cells.shape
        window = np.s_[row : row + rows, column : column + columns]
        marks[window] = np.where(cells == UNSEEN, marks[window], cells * (cells >= OCCUPIED))
        unseen = np.ones((PLANE, PLANE), bool)
        unseen[window] = cells == UNSEEN
        around.take(
            View(0.0, grid=Occupancy(cells.astype(np.int8), CELL, column * CELL, row * CELL))
        )
        _, left, bottom = around.local_map.origin
        held = np.s_[bottom : bottom + SIZE, left : left + SIZE]
        assert np.array_equal(around.local_map.cells.marks, marks[held])
        assert np.array_equal(around.local_map.cells.unseen, unseen[held])

    poses = np.c_[(corner[::-1] + random.uniform(0, 30, (20, 2))) * CELL, np.zeros(20)]
    rows, columns = np.nonzero(marks)
    points = (np.c_[columns, rows] + np.transpose(shares_of(marks[rows, columns]))) * CELL
    nearest = np.linalg.norm(poses[:, None, :2] - points, axis=2).min(axis=1)
    assert around.check_grid(poses, 0.5).gaps == pytest.approx(np.minimum(nearest - 0.2, 0.5))


def test_a_wall_that_the_body_was_thought_to_be_in_is_back_with_the_next_grid():
    around, cells = Surroundings(0.1, Body(np.zeros((1, 2)), 0.3), 0.1), np.zeros((40, 40), np.int8)
    cells[20, 20], pose = 100, np.zeros(3)
    around.take(View(0.0, grid=Occupancy(cells, CELL, -1.0, -1.0)))
    around.clear_footprint(pose)
    assert around.check_grid(pose[None], 1.0).gaps[0] == 1.0
    around.take(View(0.0, grid=Occupancy(cells.copy(), CELL, -1.0, -1.0)))
    assert around.check_grid(pose[None], 1.0).gaps[0] < -0.2
