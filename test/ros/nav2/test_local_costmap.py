"""The local costmap's topics and services, as Nav2's behaviours and tree use them."""

import math

import numpy as np
import pytest
from nav2_bench import SQUARE, SUCCEEDED, Stack, line

# isort: split
from geometry_msgs.msg import PolygonStamped
from nav2_msgs import srv
from nav2_msgs.msg import Costmap
from nav_msgs.msg import OccupancyGrid

from nmpc_ros.perception.occupancy import Occupancy
from nmpc_ros.ros.nodes.base import LATCHED
from nmpc_ros.ros.nodes.messages import grid_message

POSTS = [1.0, 0.6, 0.2, 0.2, 0, 0, 0, -2.0, -0.4, 0.2, 0.2, 0, 0, 0]


def lethal_points(costmap):
    about = costmap.metadata
    rows, columns = np.nonzero(np.reshape(costmap.data, (about.size_y, about.size_x)) == 254)
    origin = about.origin.position.x, about.origin.position.y
    return origin + (np.column_stack([columns, rows]) + 0.5) * about.resolution


def posts_in(costmap):
    points = lethal_points(costmap)
    off = np.array([np.hypot(*(points - POSTS[i : i + 2]).T) - 0.2 for i in (0, 7)])
    assert (np.abs(off).min(axis=0) < 0.06).all()
    return (np.abs(off) < 0.06).any(axis=1).tolist()


def test_the_costmap_and_the_footprint_follow_the_robot(bench):
    stack = Stack(bench, {"things": POSTS})
    assert stack.follow(line((0, 0), (-0.5, -0.8), heading=2.0)).ending()[0] == SUCCEEDED
    bench.spin(0.5)
    costmaps = bench.listen(Costmap, "local_costmap/costmap_raw", LATCHED)
    bench.wait(lambda: costmaps)  # with the clock standing, so it was latched
    assert posts_in(costmaps[-1]) == [True, True]
    assert set(costmaps[-1].data) == {0, 254}
    assert costmaps[-1].header.frame_id == "odom"
    footprints = bench.listen(PolygonStamped, "local_costmap/published_footprint")
    bench.until(lambda: footprints)
    x, y, yaw = stack.base.truth[1:4]
    corners = np.array([complex(p.x - x, p.y - y) for p in footprints[-1].polygon.points])
    assert corners * np.exp(-1j * yaw) == pytest.approx(
        np.reshape(SQUARE, (4, 2)) @ [1, 1j], abs=0.01
    )


def test_given_obstacles_are_drawn_whole(bench):
    Stack(bench, is_active=False)
    assert bench.set("ellipses", [1.0, 1.0, 0.8, 0.2, 0.5], "obstacle_node").successful
    bench.spin(0.3)
    costmap = bench.call(srv.GetCostmap, "local_costmap/get_costmap", srv.GetCostmap.Request()).map
    local = (lethal_points(costmap) - 1) @ [1, 1j] * np.exp(-0.5j)
    assert 0.8 < local.real.max() < 0.9
    assert 0.2 < local.imag.max() < 0.27
    assert len(local) * 0.05**2 > math.pi * 0.8 * 0.2


def test_an_optional_mask_counts_once_it_is_published(bench):
    Stack(bench, is_active=False, masks="mask")
    costmaps = bench.listen(Costmap, "local_costmap/costmap_raw", LATCHED)
    bench.until(lambda: costmaps and set(costmaps[-1].data) == {0})
    mask = grid_message(Occupancy(np.full((4, 4), 100, np.int8), 0.1, 1.0, 1.0), "odom", 0.0)
    bench.publisher(OccupancyGrid, "mask", LATCHED).publish(mask)
    bench.until(lambda: 254 in costmaps[-1].data)
    assert lethal_points(costmaps[-1]).mean(axis=0) == pytest.approx([1.2, 1.2], abs=0.05)


def test_with_a_silent_laser_nothing_is_free(bench):
    stack = Stack(bench, is_active=False)
    costmaps = bench.listen(Costmap, "local_costmap/costmap_raw", LATCHED)
    bench.until(lambda: costmaps and set(costmaps[-1].data) == {0})
    stack.base.spoil_scan = lambda message: []
    bench.until(lambda: set(costmaps[-1].data) == {255}, 1.0)


@pytest.mark.parametrize(
    ("kind", "name", "left"),
    [
        ("ClearEntireCostmap", "entirely", [False, False]),
        ("ClearCostmapAroundRobot", "around", [False, True]),
        ("ClearCostmapExceptRegion", "except", [True, False]),
        ("ClearCostmapAroundPose", "around_pose", [True, False]),
    ],
)
def test_what_is_cleared_stays_away_until_it_is_seen_again(bench, kind, name, left):
    if not hasattr(srv, kind):
        pytest.skip(f"this Nav2 has no {kind}")
    Stack(bench, {"things": POSTS}, is_active=False)
    bench.spin(0.5)

    def posts():
        get = srv.GetCostmap
        return posts_in(bench.call(get, "local_costmap/get_costmap", get.Request()).map)

    request = getattr(srv, kind).Request()
    if name != "entirely":
        request.reset_distance = 3.0
    if name == "around_pose":
        request.pose.pose.position.x = -2.0
    assert posts() == [True, True]
    bench.call(getattr(srv, kind), f"local_costmap/clear_{name}_local_costmap", request)
    assert posts() == left
    bench.spin(0.5)
    assert posts() == [True, True]
