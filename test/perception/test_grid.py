"""What the world makes of its lasers, against the true walls and people of a yard."""

import math

import numpy as np
import pytest
from yard import Yard, fence

from nmpc_ros.perception.occupancy import FREE, OCCUPIED, UNSEEN, Occupancy, shares_of
from nmpc_ros.perception.scan import Mount, Scan
from nmpc_ros.perception.settings import ObstacleSettings
from nmpc_ros.perception.world import World
from nmpc_ros.robots.odometry import Odometry

ANGLES = np.radians(np.arange(-180, 180, 0.5))
ROOM = fence(3 + 0.4j, 3 + 2j, -2 + 2j, -2 - 2j, 3 - 2j, 3 - 0.4j)


def laser(stamp, ranges, angles=ANGLES, **options):
    return Scan.of_laser(stamp, ranges, (angles[0], angles[1] - angles[0]), (0.1, 9), **options)


def standing(**settings):
    world = World(ObstacleSettings(**settings))
    world.add_odometry(Odometry(0.0, 0.0, 0.0, 0.0))
    return world


def watch(yard, seconds, speed=0.0, yaw_rate=0.0, angles=ANGLES, sweeps=False, drift=0.0, **given):
    """Along an arc, with ten noisy scans a second. Yields the world and the time after each."""
    world, random = World(ObstacleSettings(**given)), np.random.default_rng(0)

    def pose(time):
        yaw = yaw_rate * time
        return (speed * (np.exp(1j * yaw) - 1) / (1j * yaw_rate) if yaw_rate else speed * time), yaw

    for tick in range(round(seconds * 50) + 1):
        now, scale = tick / 50, 1 + drift
        place, yaw = pose(now * scale)
        twist = speed * scale, 0.0, yaw_rate * scale
        world.add_odometry(Odometry(now, complex(place).real, complex(place).imag, yaw, *twist))
        if tick and tick % 5 == 0:
            times = now - 0.1 * sweeps * (1 - (np.arange(36) + 0.5) / 36)
            parts = zip(times, np.array_split(angles, 36), strict=True)
            ranges = np.concatenate([yard.ranges(t, pose(t)[0], a + pose(t)[1]) for t, a in parts])
            ranges += random.normal(0, 0.01, len(ranges))
            timing = {"time_increment": 0.1 * sweeps / len(angles)}
            world.add_scan("scan", laser(now - 0.1 * sweeps, ranges, angles, **timing), now)
            yield world, now


def last_grid(*arguments, **options):
    *_, (world, now) = watch(*arguments, **options)
    return world.view(now).grid


def marks(grid):
    rows, columns = np.nonzero(grid.cells >= OCCUPIED)
    across, up = shares_of(grid.cells[rows, columns])
    return complex(grid.x, grid.y) + grid.resolution * (columns + across + 1j * (rows + up))


def value_at(grid, point):
    row, column = (
        (v - o) / grid.resolution for v, o in ((point.imag, grid.y), (point.real, grid.x))
    )
    return grid.cells[math.floor(row), math.floor(column)]


def worst_mark(grid, yard):
    return max(abs(yard.gap(0, np.array([mark]))) for mark in marks(grid))


def test_a_room_is_free_inside_unseen_behind_its_walls_and_seen_through_its_door():
    grid = last_grid(Yard(ROOM), 0.3)
    inside = np.random.default_rng(0).uniform([-1.9, -1.9], [2.9, 1.9], (300, 2)) @ [1, 1j]
    assert {value_at(grid, point) for point in [*inside, 3, 8]} == {FREE}
    assert {value_at(grid, point) for point in (3.1 + 1j, -2.1, 2.1j, 6 + 2j, 9.2)} == {UNSEEN}
    assert worst_mark(grid, Yard(ROOM)) < 0.035
    assert np.abs(marks(grid) - 3).min() == pytest.approx(0.4, abs=0.03)


def test_a_sweep_in_a_fast_turn_is_deskewed(monkeypatch):
    turning = {"speed": 0.6, "yaw_rate": 2.0, "sweeps": True}
    assert worst_mark(last_grid(Yard(ROOM), 1, **turning), Yard(ROOM)) < 0.045
    monkeypatch.setattr(Scan, "end", property(lambda scan: scan.stamp))
    assert worst_mark(last_grid(Yard(ROOM), 1, **turning), Yard(ROOM)) > 0.2


def test_ranges_follow_rep_117():
    world, ranges = standing(), np.full(720, np.inf)
    for first, value in ((20, np.nan), (100, 0.0), (180, 0.05), (260, 9.0), (350, -np.inf)):
        ranges[first : first + 40] = value
    world.add_scan("scan", laser(0.0, ranges), 0.0)
    grid = world.view(0.0).grid
    seen = [value_at(grid, 2 * np.exp(1j * ANGLES[beam])) for beam in (40, 120, 200, 280, 370, 600)]
    assert seen == [UNSEEN, UNSEEN, UNSEEN, FREE, UNSEEN, FREE]
    assert np.abs(marks(grid)) == pytest.approx(0.1, abs=0.01)


def test_a_laser_turned_over_or_scanning_backwards_sees_the_same():
    yard, mount = Yard(posts=[(3 + 1.5j, 0.2)]), Mount(0.3, 0.1, 0.5)
    ranges = yard.ranges(0, 0.3 + 0.1j, ANGLES + 0.5)
    for scan in (
        laser(0.0, ranges, mount=mount),
        laser(0.0, ranges[::-1], ANGLES[::-1], mount=mount),
        laser(0.0, ranges[::-1], -ANGLES[::-1], mount=mount._replace(upside_down=True)),
    ):
        world = standing()
        world.add_scan("scan", scan, 0.0)
        assert worst_mark(world.view(0.0).grid, yard) < 0.015


def test_one_speck_is_no_obstacle_and_two_in_a_row_are():
    world, counts = standing(), []
    for tick, beam in enumerate([100, 300, 500, 500]):
        world.add_odometry(Odometry(tick / 10, 0.0, 0.0, 0.0))
        world.add_scan("scan", laser(tick / 10, np.where(np.arange(720) == beam, 1, 9)), tick / 10)
        counts.append(len(marks(world.view(tick / 10).grid)))
    assert counts == [0, 0, 0, 1]


def test_a_wall_seen_at_a_grazing_angle_is_not_worn_away():
    grid = last_grid(Yard(fence(-1 + 0.43j, 30 + 0.43j)), 6, speed=1.0)
    assert np.diff(np.sort(marks(grid).real[marks(grid).real < 7])).max() < 0.11


def test_nothing_is_lost_by_turning_away_but_all_fades_with_the_distance_driven():
    yard, ahead = Yard(posts=[(2, 0.2)]), ANGLES[240:480]
    assert len(marks(last_grid(yard, 30, yaw_rate=0.1, angles=ahead))) > 5
    yard = Yard(posts=[(1 + 0.8j, 0.2)])
    near, far = (last_grid(yard, s, 1.0, angles=ahead, fade_distance=3) for s in (2.5, 5))
    assert (len(marks(near)) > 5, value_at(near, 0.7)) == (True, FREE)
    assert (len(marks(far)), value_at(far, 0.7), value_at(far, 3)) == (0, UNSEEN, FREE)


def test_the_grid_rolls_and_leaves_no_ghost_a_lap_of_its_memory_later():
    grid = last_grid(Yard(posts=[(2 + 1j, 0.3)]), 5, speed=5.0, fade_distance=1000)
    assert (grid.x > 10, len(marks(grid)), value_at(grid, 27.6 + 1j)) == (True, 0, FREE)


def test_a_jump_in_pose_clears_the_grid_and_a_stray_pose_does_not():
    *_, (world, now) = watch(Yard(ROOM), 0.3)
    counts = []
    for tick, x in enumerate([5, 0, 5, 5, 5], start=1):
        world.add_odometry(Odometry(now + tick / 50, x, 0.0, 0.0))
        counts.append(len(marks(world.view(now).grid)) > 0)
    assert counts == [True, True, True, True, False]


@pytest.mark.parametrize(("resolution", "yaw"), [(0.02, 0.0), (0.05, 2.0), (0.3, -0.7)])
@pytest.mark.parametrize(("kind", "solid"), [("map", {65, 99, 100}), ("costmap", {100})])
def test_a_map_of_any_scale_and_angle_is_drawn_where_it_lies(resolution, yaw, kind, solid):
    cells, values = np.full((60, 60), -1), [0, 64, 65, 99, 100]
    cells[[3, 15, 28, 40, 35], [50, 5, 30, 15, 10]] = values
    world = standing(sensing_range=18)
    world.add_map(kind, Occupancy.of(cells, resolution, -1.0, 2.0, yaw), 0.0, kind)
    found = (marks(world.view(0.0).grid) - (-1 + 2j)) * np.exp(-1j * yaw) / resolution
    wanted = np.argwhere(np.isin(cells, list(solid))) @ [1j, 1] + 0.5 + 0.5j
    wanted = wanted[np.abs(wanted) * resolution < 15]
    assert np.abs(found[:, None] - wanted).min(axis=0).max() < 0.8
    assert set(cells[found.imag.astype(int), found.real.astype(int)]) <= solid | {-1}


def test_a_repeated_scan_does_not_hide_a_dead_laser():
    world = standing()
    assert world.view(0).fault == ""
    world.expect("scan", "scan")
    assert "nothing usable" in world.view(0).fault
    for now in (0.0, 0.2, 0.4):
        world.add_scan("scan", laser(0.0, np.ones(720)), now)
    assert "0.40 s old" in world.view(0.4).fault


@pytest.mark.parametrize("velocity", [-0.5 - 0.4j, 1.4j, -3.0, 0.35j])
def test_a_walker_keeps_its_id_and_gets_its_velocity_and_leaves_no_trace(velocity):
    start, ids = 4 + 1.5j - 1.5 * velocity, set()
    still = Yard(fence(-3 - 2.5j, 9 - 2.5j), [(2 - 1j, 0.2), (4 - 1.7j, 0.3)])
    yard = Yard(still.walls, [*still.posts, (start, 0.25, velocity)])
    for world, now in watch(yard, 2.4, speed=0.3, yaw_rate=0.3):
        if now > 1.9:
            ((number, ellipse, _),) = world.view(now).obstacles
            ids.add(number)
            assert abs(complex(*ellipse[:2]) - start - now * velocity) < 0.08
            assert abs(complex(*ellipse[5:]) - velocity) < 0.15
            assert ellipse.a == pytest.approx(0.25, abs=0.04)
    assert len(ids) == 1
    assert worst_mark(world.view(now).grid, still) < 0.05


@pytest.mark.parametrize("speed", [0.7, 1.3])
@pytest.mark.parametrize("heading", [-1.4, -2.0, 1.2])
def test_someone_who_sets_off_is_tracked_within_a_step(speed, heading):
    class Later(Yard):
        def ranges(self, time, *sensor):
            return super().ranges(max(time - 1, 0), *sensor)

    yard = Later(posts=[(3.5 + 1.5j, 0.25, speed * np.exp(1j * heading))])
    known = next(now for world, now in watch(yard, 3, speed=1.0) if world.view(now).obstacles)
    assert 0 < speed * (known - 1) < 0.8


def test_a_group_is_tracked_as_its_people():
    *_, (world, now) = watch(Yard(posts=[(6 + 0.55j * i, 0.25, -1.2) for i in (-1, 0, 1)]), 2)
    people = sorted((o.ellipse.y, o.ellipse.x, o.ellipse.vx) for o in world.view(now).obstacles)
    assert np.array(people) == pytest.approx(
        np.c_[[-0.55, 0, 0.55], [3.6] * 3, [-1.2] * 3], abs=0.12
    )


@pytest.mark.parametrize("seed", range(6))
def test_what_stands_still_never_gets_a_velocity(seed):
    """Posts, walls and a picket fence, from a robot that turns fast with drifting odometry."""
    random = np.random.default_rng(seed)
    places = 1.5j + random.uniform(2, 8, 45) * np.exp(1j * random.uniform(0, math.tau, 45))
    posts = [(place, random.uniform(0.01, 0.3)) for place in places]
    posts += [(x - 1j, 0.015) for x in np.arange(-4, 4, 0.12)]
    yard = Yard(fence(-7 - 5j, 7 - 6j, 8 + 9j, -7 + 9j), posts)
    angles, drift = ANGLES[:: 1 + seed % 3], random.uniform(-0.02, 0.02)
    for world, now in watch(yard, 6, 1.8, 1.2, angles, sweeps=seed % 2, drift=drift):
        assert world.view(now).obstacles == []


def test_outlines_cover_every_mark_and_keep_corners_and_doorways():
    *_, (world, now) = watch(Yard(ROOM, [(1 + 1j, 0.25)]), 0.3)
    outlines = world.outlines(now)

    def gap(point):
        return min(ellipse.distance(point.real, point.imag) for ellipse in outlines)

    assert 5 < len(outlines) < 30
    assert max(map(gap, marks(world.view(now).grid))) < 1e-9
    assert (gap(3) > 0.25, gap(-1.4 + 1.4j) > 0.3, gap(0j) > 1) == (True, True, True)
    assert world.outlines(now + 6) == []
