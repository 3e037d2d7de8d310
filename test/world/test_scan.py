import math
from itertools import pairwise

import numpy as np
import pytest

from nmpc_ros import InputError
from nmpc_ros.sim.lidar import cast
from nmpc_ros.world.ellipse import Ellipse
from nmpc_ros.world.fitting import Fitter
from nmpc_ros.world.scan import Scan
from nmpc_ros.world.world import ObstacleSettings, World

ANGLES = np.radians(np.arange(-180, 180))
FULL = -math.pi, math.radians(1)


def segments(*corners):
    """The ranges to straight walls between corners, given as complex numbers."""
    beams, ranges = np.exp(1j * ANGLES), np.full(360, np.inf)
    for start, end in corners:
        with np.errstate(all="ignore"):
            side = end - start
            reach = (start / side).imag / (beams / side).imag
            part = ((reach * beams - start) / side).real
        ranges = np.where(
            (reach > 0) & (part >= 0) & (part <= 1), np.minimum(ranges, reach), ranges
        )
    return ranges


def fitted(ranges, angles=FULL):
    scan = Scan.of(angles, (0.1, 20), ranges)
    return [Ellipse(*row[:5]) for row in Fitter().fit(scan, 0, 20)]


def gap(ellipses, point):
    return min(ellipse.distance(point.real, point.imag) for ellipse in ellipses)


@pytest.mark.parametrize("seed", range(12))
def test_every_return_is_covered(seed):
    random = np.random.default_rng(seed)
    things = random.uniform([-5, -5, 0.05, 0.05, 0], [5, 5, 2, 0.5, 3], (10, 5))
    ranges = cast(0, 0, ANGLES, [Ellipse(*row) for row in things]) + random.normal(0, 0.02, 360)
    ranges = random.uniform(0.2, 3, 360) if seed == 0 else ranges
    ellipses = fitted(ranges)
    seen = np.isfinite(ranges) & (ranges > 0.1)
    assert max(gap(ellipses, point) for point in ranges[seen] * np.exp(1j * ANGLES[seen])) < 1e-9


def test_a_room_keeps_its_corners_and_its_doorway():
    corners = [3 + 0.4j, 3 + 2j, -2 + 2j, -2 - 2j, 3 - 2j, 3 - 0.4j]
    ranges = segments(*pairwise(corners))
    ellipses = fitted(ranges + np.random.default_rng(0).normal(0, 0.01, 360))
    assert 5 < len(ellipses) < 25
    assert gap(ellipses, 3 + 0j) > 0.35
    assert gap(ellipses, -1.6 + 1.6j) > 0.3
    assert gap(ellipses, 0j) > 1.85


def test_a_closed_round_room_leaves_its_inside_free():
    assert gap(fitted(np.full(360, 0.5)), 0j) > 0.3


@pytest.mark.parametrize("x", [2, -2], ids=["ahead", "across the scan's ends"])
def test_a_post_is_one_ellipse_round_the_part_that_is_seen(x):
    (post,) = fitted(cast(0, 0, ANGLES, [Ellipse(x, 0, 0.3, 0.3)]))
    assert (abs(post.x) - post.b, post.y, post.a) == pytest.approx((1.7, 0, 0.3), abs=0.03)


def test_invalid_ranges_follow_rep_117():
    ranges = np.full(360, np.inf)
    ranges[[0, 45, 90, 135, 180, 270]] = np.nan, 0.0, 0.05, 25.0, -np.inf, 3.0
    centres = sorted((round(e.x, 2), round(e.y, 2)) for e in fitted(ranges))
    assert centres == [(0, 3), (0.1, 0)]


def test_a_sensor_turned_over_or_scanning_backwards_sees_the_same():
    ranges = cast(1, 2, ANGLES + 0.5, [Ellipse(3, 3.5, 0.2, 0.2)])
    scans = [
        Scan.of(FULL, (0, 9), ranges).seen_from(1, 2, 0.5),
        Scan.of((ANGLES[-1], -FULL[1]), (0, 9), ranges[::-1]).seen_from(1, 2, 0.5),
        Scan.of((-ANGLES[-1], FULL[1]), (0, 9), ranges[::-1]).seen_from(
            1, 2, 0.5, upside_down=True
        ),
    ]
    centres = np.array([Fitter().fit(scan, 0, 9)[0, :2] for scan in scans])
    assert centres == pytest.approx(centres[[1, 2, 0]])
    assert math.dist(centres[0], (3, 3.5)) < 0.2


@pytest.mark.parametrize(
    ("angles", "limits", "ranges", "cause"),
    [
        (FULL, (0.1, 9), [np.nan] * 5, "no valid range"),
        (FULL, (0.1, 9), [], "no valid range"),
        ((0, 0), (0.1, 9), [1], "cannot be used"),
        ((np.nan, 0.1), (0.1, 9), [1], "cannot be used"),
        (FULL, (0, 0), [1], "cannot be used"),
        (FULL, (0.1, 9), np.ones(20_001), "may have 20000"),
    ],
)
def test_a_scan_that_cannot_be_used_is_refused(angles, limits, ranges, cause):
    with pytest.raises(InputError, match=cause):
        Scan.of(angles, limits, ranges)


def watch(things, poses, beams=ANGLES, **settings):
    """The obstacles after each of ten scans a second."""
    world, random = World(ObstacleSettings(**settings)), np.random.default_rng(0)
    for tick, (x, y, yaw) in enumerate(poses):
        now = tick / 10
        ranges = cast(x, y, beams + yaw, [e.after(now) for e in things]) + random.normal(
            0, 0.01, len(beams)
        )
        world.add_scan(Scan.of((beams[0], FULL[1]), (0, 9), ranges).seen_from(x, y, yaw), now, now)
        yield world.visible(now, (x, y))


def test_a_walker_keeps_its_id_and_gets_its_velocity_while_the_rest_stands_still():
    standing = [Ellipse(2, -1, 0.2, 0.2), Ellipse(3, -2.5, 6, 0.1), Ellipse(4, -1.2, 0.4, 0.2, 1)]
    walker = Ellipse(5, 3, 0.25, 0.25, vx=-0.5, vy=-0.4)
    ids = set()
    for obstacles in list(watch([*standing, walker], [(0.08 * k, 0, 0.05 * k) for k in range(35)]))[
        10:
    ]:
        (moving,) = [o for o in obstacles if o.ellipse.vx]
        ids.add(moving.id)
        assert moving.ellipse[5:] == pytest.approx((-0.5, -0.4), abs=0.15)
    assert len(ids) == 1


def test_what_leaves_the_field_of_view_is_remembered_and_what_leaves_the_room_is_not():
    post, turning = [Ellipse(2, 0, 0.2, 0.2)], [(0, 0, min(0.3 * k, 3)) for k in range(40)]
    counts = [len(seen) for seen in watch(post, turning, ANGLES[90:270], scan_memory=2)]
    assert (set(counts[:25]), counts[-1]) == ({1}, 0)
    gone = list(watch([Ellipse(2, 0, 0.2, 0.2, vx=50)], [(0, 0, 0)] * 2))
    assert [len(seen) for seen in gone] == [1, 1]


def test_a_repeated_scan_does_not_hide_a_dead_laser():
    world, scan = World(ObstacleSettings()), Scan.of(FULL, (0, 9), np.ones(360))
    assert (world.blindness(0), "nothing usable" in world.blindness(0, expects_scan=True)) == (
        "",
        True,
    )
    for now in (1.0, 1.2, 1.4):
        world.add_scan(scan, 1.0, now)
    assert "0.40 s old" in world.blindness(1.4)
