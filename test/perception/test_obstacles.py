from itertools import count

import numpy as np
import pytest

from nmpc_ros.control.scenario.load import load_scenario
from nmpc_ros.navigation.clearance import Clearance
from nmpc_ros.perception.ellipse import Ellipse, Obstacle, covering_axes
from nmpc_ros.perception.known_obstacles import KnownObstacles
from nmpc_ros.perception.settings import ObstacleSettings
from nmpc_ros.perception.world import World
from nmpc_ros.robots.body import Body

ANGLES = np.linspace(0, 2 * np.pi, 20_000)


def outline(e):
    turned = np.exp(1j * e.yaw) * (e.a * np.cos(ANGLES) + 1j * e.b * np.sin(ANGLES))
    return turned + complex(e.x, e.y)


def normalised(e, points):
    local = (points - complex(e.x, e.y)) * np.exp(-1j * e.yaw)
    return np.hypot(local.real / e.a, local.imag / e.b)


def random_ellipses(count):
    random = np.random.default_rng(0)
    for _ in range(count):
        yield Ellipse(*random.normal(size=2), *10 ** random.uniform(-2, 0.5, 2), random.normal())


def test_distance_matches_a_search_along_the_outline():
    random = np.random.default_rng(1)
    for ellipse in [*random_ellipses(60), Ellipse(0, 0, 2, 1), Ellipse(0, 0, 1, 1)]:
        offsets = [0, 0.5, 3, 0.5j, *(random.normal(size=6) + 1j * random.normal(size=6))]
        for point in complex(ellipse.x, ellipse.y) + np.array(offsets):
            side = 1 if normalised(ellipse, point) > 1 else -1
            expected = side * np.abs(outline(ellipse) - point).min()
            assert ellipse.distance(point.real, point.imag) == pytest.approx(expected, abs=1e-3)


def test_a_grown_ellipse_covers_the_robot_all_the_way_round():
    for ellipse in random_ellipses(40):
        touching = outline(ellipse)[::100, None] + 0.45 * np.exp(1j * ANGLES[::200])
        assert 0.9 < normalised(ellipse.grown(0.45), touching).max() <= 1 + 1e-9


def test_each_covering_ellipse_covers_the_robot_and_is_tight_where_asked():
    for ellipse in random_ellipses(20):
        touching = outline(ellipse)[::100, None] + 0.45 * np.exp(1j * ANGLES[::200])
        for share, tight in [(0, 1), (0.3, None), (1, 0)]:
            axes = covering_axes(ellipse.a, ellipse.b, 0.45, share)
            assert normalised(ellipse._replace(a=axes[0], b=axes[1]), touching).max() <= 1 + 1e-9
            assert tight is None or axes[tight] == pytest.approx(ellipse[2 + tight] + 0.45)


def test_clearance_is_that_of_the_nearest_disc():
    clearance = Clearance(1.0)
    clearance.set_body(Body(np.array([[0.0, 0.0], [1.0, 0.0]]), 0.2))
    clearance.set_obstacles(0.0, [Obstacle(0, Ellipse(0, 3, 0.5, 0.5))])
    poses = np.array([[0, 0, np.pi / 2], [0, 0, -np.pi / 2]])
    for clearance.pose[:], gap in zip(poses, [1.3, 2.3], strict=True):
        clearance.standing_gap.run()
        assert clearance.gap[0] == pytest.approx(gap)


def test_the_thesis_ellipse_is_covered():
    scenario = load_scenario("summit_avoidance")
    keep_out = scenario.obstacles.fixed[0].grown(
        scenario.controller.radius + scenario.controller.margin
    )
    assert normalised(keep_out, outline(Ellipse(5, 0, 1, 0.6))).max() < 1


def test_clearance_sees_what_happens_between_samples():
    clearance = Clearance(1.0)
    clearance.set_body(Body(np.zeros((1, 2)), 0.0))
    post, crossing = Ellipse(0, 0, 0.1, 0.1), Ellipse(0, -5, 0.1, 0.1, vy=2)
    clearance.set_obstacles(10.0, [Obstacle(0, post), Obstacle(1, crossing)])
    # At 12.5 s the robot passes (0, 0.3), and the second obstacle the origin.
    distances = clearance.gaps(np.array([[-1, 0.3, 0], [1, 0.3, 0]]), 12.0)
    np.testing.assert_allclose(distances, [0.2, 0.3 / np.sqrt(2) - 0.1], atol=1e-3)


def test_the_second_obstacle_appears_at_8_m_and_does_not_flicker():
    known, settings = KnownObstacles(count()), load_scenario("summit_two_obstacles").obstacles
    seen = [list(known.in_sight(0, (x, 0), settings)) for x in (0, 7.95, 8.05, 7.95, 0)]
    assert seen == [[], [], [1], [1], []]


def test_detections_move_keep_their_id_and_expire():
    world = World(ObstacleSettings())
    world.known.detect("walker", Ellipse(1, 0, 0.3, 0.3, vx=1), now=0, lifetime=1)
    world.known.detect("box", Ellipse(2, 0, 0.3, 0.3), now=0, lifetime=0)
    walker, box = world.view(0.5).obstacles
    assert walker.ellipse.x == 1.5
    world.known.detect("box", Ellipse(3, 0, 0.3, 0.3), now=1, lifetime=0)
    assert [(o.id, o.ellipse.x) for o in world.view(9).obstacles] == [(box.id, 3)]
