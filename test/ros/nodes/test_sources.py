"""Lasers, clouds and maps into the obstacle node, and its grid out, over DDS."""

import copy
import math
from array import array

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="needs ROS 2 or the [ros] wheels")

from geometry_msgs.msg import TransformStamped
from nav_msgs.msg import OccupancyGrid
from rclpy.qos import qos_profile_sensor_data
from ros_base import Base
from sensor_msgs.msg import LaserScan, PointCloud2, PointField
from visualization_msgs.msg import Marker, MarkerArray

from nmpc_ros import InputError
from nmpc_ros.ros.nodes.base import LATCHED
from nmpc_ros.ros.nodes.controller import ControllerNode
from nmpc_ros.ros.nodes.messages import header
from nmpc_ros.ros.nodes.obstacles import ObstacleNode

POST = {"laser.beams": 360, "things": [2, 0, 0.2, 0.2, 0, 0, 0]}


def start(bench, goal=(4, 0), controller=None, **sources):
    settings = {"robot": "diff_drive", "autostart": True, "goal": list(goal), **(controller or {})}
    bench.add(ControllerNode, **settings).start()
    return bench.add(ObstacleNode, **sources)


def says(bench, state, reason=""):
    bench.until(lambda: bench.status()["state"] == state and reason in bench.status()["reason"])


def nearest(base, point):
    return min(math.dist(truth[1:3], point) for truth in base.track)


def square(value, frame="odom", resolution=0.1):
    """From (1.5, -0.5) to (2.5, 0.5), in a turned map."""
    cells = np.zeros((30, 20), np.int8)
    cells[5:15, 5:15] = value
    message = OccupancyGrid(header=header(0, frame), data=array("b", cells.tobytes()))
    info = message.info
    info.resolution, info.height, info.width = resolution, 30, 20
    info.origin.position.x, info.origin.position.y = 3.0, -1.0
    info.origin.orientation.z = info.origin.orientation.w = math.sqrt(0.5)
    return message


def cloud(stamp, frame, points):
    """Organised, with NaN, and its fields in an unusual order."""
    rows = np.full((math.ceil(len(points) / 50) * 50 + 50, 4), np.nan, np.float32)
    rows[: len(points), [3, 0, 2]] = points
    fields = [PointField(name=n, offset=4 * i, datatype=7, count=1) for i, n in enumerate("yizx")]
    size = {"width": 50, "height": len(rows) // 50, "point_step": 16, "row_step": 800}
    data = array("B", rows.tobytes())
    return PointCloud2(header=header(stamp, frame), fields=fields, data=data, **size)


def floor_and_box(truth):
    """On the body. The box stands at (2, 0)."""
    floor = np.outer([1.0, 3.0], np.exp(1j * np.linspace(-1.6, 1.6, 200))).ravel()
    box = 2 + 0.2 * np.exp(1j * np.linspace(0, math.tau, 90))
    box = (box - complex(truth.x, truth.y)) * np.exp(-1j * truth.yaw)
    points = np.r_[floor, box]
    return np.c_[points.real, points.imag, np.r_[np.zeros(400), np.full(90, 0.3)]]


def test_the_grid_goes_out_beside_the_ellipses_and_a_polygon_drives_by_it(bench):
    polygon = "[[0.3, 0.2], [0.3, -0.2], [-0.3, -0.2], [-0.3, 0.2]]"
    start(bench, controller={"footprint": polygon})
    base = Base(bench, **POST, **{"laser.sweeps": True})
    grids = bench.listen(OccupancyGrid, "grid", LATCHED)
    published = bench.listen(MarkerArray, "obstacles")
    says(bench, "reached")
    info, cells = grids[-1].info, np.array(grids[-1].data)
    rows, columns = np.divmod(np.flatnonzero(cells >= 65), info.width)
    corner = complex(info.origin.position.x, info.origin.position.y)
    solid = corner + info.resolution * (columns + 0.5 + 1j * (rows + 0.5))
    assert np.abs(solid - 2) == pytest.approx(0.2, abs=0.05)
    assert {-1, 0} < set(cells)
    (outline,) = [m for m in published[-1].markers if m.type == Marker.CYLINDER]
    assert (outline.pose.position.x, outline.text) == (pytest.approx(2, abs=0.15), "grid")
    assert 0.48 < nearest(base, (2, 0)) < 0.8
    assert bench.get("footprint") == polygon


def test_a_grid_that_stops_coming_stops_the_robot(bench):
    node = start(bench, (50, 0))
    base = Base(bench, **{"laser.beams": 90})
    bench.until(lambda: base.speed > 0.95)
    node._sender._grids = node.create_publisher(OccupancyGrid, "elsewhere", 1)
    says(bench, "stopped", "on grid is")


def test_two_lasers_are_both_awaited_and_the_one_that_fails_is_named(bench):
    poses = {"sensor_frame": "nose tail", "sensor_pose": [0.0] * 5 + [math.pi]}
    start(bench, (-50, 0), scan_topics="scan rear", **poses)
    base, is_alive = Base(bench, **{"laser.beams": 180, "laser.field": 3.4}), [False]
    rear = bench.publisher(LaserScan, "rear", qos_profile_sensor_data)

    def twice(scan):
        other = copy.deepcopy(scan)
        scan.header.frame_id, other.header.frame_id = "nose", "tail"
        if is_alive[0]:
            rear.publish(other)
        return [scan]

    base.spoil_scan = twice
    says(bench, "waiting", "nothing usable has arrived on rear")
    is_alive[0] = True
    bench.until(lambda: base.speed > 0.95)
    is_alive[0] = False
    says(bench, "stopped", "the last scan on rear")
    bench.until(lambda: base.speed == 0, 0.5)


def test_a_cloud_is_driven_by_and_a_bad_one_is_named(bench):
    start(bench, cloud_topics="points")
    base, frames = Base(bench), ["base_link"]
    points = bench.publisher(PointCloud2, "points", qos_profile_sensor_data)
    spoil = [lambda message: message.fields.pop()]

    def send():
        message = cloud(base.truth.stamp, frames[0], floor_and_box(base.truth))
        spoil[0](message)
        points.publish(message)

    bench.probe.create_timer(0.1, send)
    says(bench, "stopped", "points: a cloud needs one field 'x'")
    spoil[0], frames[0] = lambda message: None, "camera"
    says(bench, "stopped", "'camera'")
    frames[0] = "base_link"
    says(bench, "reached")
    assert 0.53 < nearest(base, (2, 0)) < 0.9


def test_tf2_transforms_a_cloud_from_a_cameras_optical_frame(bench):
    tf2_ros = pytest.importorskip("tf2_ros", reason="needs tf2")
    start(bench, cloud_topics="points")
    base, transform = Base(bench), TransformStamped(child_frame_id="optical")
    transform.header.frame_id, transform.transform.translation.z = "base_link", 0.5
    turn = transform.transform.rotation
    turn.x, turn.y, turn.z, turn.w = -0.5, 0.5, -0.5, 0.5
    tf2_ros.StaticTransformBroadcaster(bench.probe).sendTransform(transform)
    points = bench.publisher(PointCloud2, "points", qos_profile_sensor_data)

    def send():
        x, y, z = floor_and_box(base.truth).T
        points.publish(cloud(base.truth.stamp, "optical", np.c_[-y, 0.5 - z, x]))

    bench.probe.create_timer(0.1, send)
    says(bench, "reached")
    assert 0.53 < nearest(base, (2, 0)) < 0.9


@pytest.mark.parametrize(
    ("kind", "value", "is_solid"),
    [("map", 70, True), ("costmap", 99, False), ("costmap", 100, True)],
)
def test_a_latched_map_is_awaited_and_avoided(bench, kind, value, is_solid):
    start(bench, **{f"{kind}_topics": "mask", "costmap_timeout": 0})
    base = Base(bench)
    says(bench, "waiting", "nothing usable has arrived on mask")
    bench.publisher(OccupancyGrid, "mask", LATCHED).publish(square(value))
    says(bench, "reached")
    assert (nearest(base, (2, 0)) > 0.8) if is_solid else (nearest(base, (2, 0)) < 0.05)


def test_a_map_that_cannot_be_used_and_a_costmap_that_falls_silent_stop_the_robot(bench):
    start(bench, (-50, 0), costmap_topics="costmap", costmap_timeout=3)
    base, maps = Base(bench), bench.publisher(OccupancyGrid, "costmap")
    short, huge = square(100), square(100)
    short.info.height, huge.info.height, huge.info.width = 31, 100_000, 100_000
    for message, cause in [
        (short, "20 by 31 holds 600 cells"),
        (huge, "may have 100000000 cells"),
        (square(100, resolution=0.0), "resolution"),
        (square(100, "nowhere"), "'nowhere'"),
    ]:
        maps.publish(message)
        says(bench, "stopped", cause)
    maps.publish(square(100))
    bench.until(lambda: base.speed > 0.95)
    says(bench, "stopped", "the last costmap is")


@pytest.mark.parametrize(
    ("topics", "cause"),
    [
        ({"cloud_topics": "scan"}, "already a source"),
        ({"map_topics": "9!"}, "map_topics names '9!'"),
    ],
)
def test_a_topic_that_cannot_be_a_source_is_refused(bench, topics, cause):
    with pytest.raises(InputError, match=cause):
        bench.add(ObstacleNode, **topics)
