"""Frames that are raised, tilted or upside down, and whatever is given in them."""

import math
from array import array
from itertools import product

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="needs ROS 2 or the [ros] wheels")

from geometry_msgs.msg import Point, PoseStamped, Quaternion, TransformStamped
from nav_msgs.msg import OccupancyGrid, Odometry, Path
from rclpy.qos import qos_profile_sensor_data
from rclpy.serialization import serialize_message
from ros_base import Base, start_nodes
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import LaserScan
from visualization_msgs.msg import Marker, MarkerArray

from nmpc_ros.io.messages.cdr import Reader
from nmpc_ros.io.messages.fields import read_goal
from nmpc_ros.io.messages.paths import read_path, transformed_path
from nmpc_ros.io.messages.transform import Transform
from nmpc_ros.perception.occupancy import OCCUPIED, Occupancy
from nmpc_ros.ros.nodes.base import LATCHED
from nmpc_ros.ros.nodes.markers import ellipse_of, read_obstacles
from nmpc_ros.ros.nodes.messages import grid_message, header, read_grid
from nmpc_ros.ros.nodes.obstacles import ObstacleNode

OPTICAL = [0.2, 0.0, 0.5, -math.pi / 2, 0.0, -math.pi / 2]  # z ahead, x right and y down


def quaternion(rotation):
    return Quaternion(**dict(zip("xyzw", rotation.as_quat().tolist(), strict=True)))


def stamped(position, rotation, frame=""):
    pose = PoseStamped(header=header(0, frame))
    pose.pose.position = Point(**dict(zip("xyz", map(float, position), strict=True)))
    pose.pose.orientation = quaternion(rotation)
    return pose


def solid(kind, position, size, rotation=None, frame="", **fields):
    pose = stamped(position, Rotation.identity() if rotation is None else rotation, frame)
    marker = Marker(header=pose.header, type=kind, pose=pose.pose, **fields)
    marker.scale.x, marker.scale.y, marker.scale.z = map(float, size)
    return marker


def broadcast(bench, frame, pose):
    tf2_ros = pytest.importorskip("tf2_ros", reason="needs tf2")
    message = TransformStamped(header=header(0, "odom"), child_frame_id=frame)
    shift = message.transform.translation
    shift.x, shift.y, shift.z = pose[:3]
    message.transform.rotation = quaternion(Rotation.from_euler("xyz", pose[3:]))
    tf2_ros.StaticTransformBroadcaster(bench.probe).sendTransform(message)


def watch(bench, pose, by_tf2=False, **parameters):
    """The obstacle node of a robot that stands at the origin, with a frame `sensor`."""
    if by_tf2:
        broadcast(bench, "sensor", pose)
    else:
        parameters |= {"sensor_frame": "sensor", "sensor_pose_3d": pose}
    bench.add(ObstacleNode, **parameters)
    Base(bench)
    obstacles = bench.listen(MarkerArray, "obstacles")
    bench.spin(0.2)
    return lambda: [found.ellipse for found in read_obstacles(obstacles[-1], "odom")]


def occupied(message):
    grid = read_grid(message)
    rows, columns = np.nonzero(grid.cells >= OCCUPIED)
    return (np.c_[columns, rows] + 0.5) * grid.resolution + (grid.x, grid.y)


@pytest.mark.parametrize("by_tf2", [False, True])
def test_a_detection_in_a_cameras_optical_frame(bench, by_tf2):
    shown = watch(bench, OPTICAL, by_tf2)
    box = solid(Marker.CUBE, (1, 0.3, 3), (0.4, 1.8, 1), frame="sensor")
    arrow = Marker(type=Marker.ARROW, ns="velocity", points=[Point(), Point(y=5.0, z=-0.01)])
    bench.publisher(MarkerArray, "detections").publish(MarkerArray(markers=[box, arrow]))
    bench.until(shown)
    (found,) = shown()
    assert found[:4] == pytest.approx((3.2, -1, 0.5 * 2**0.5, 0.2 * 2**0.5), abs=0.005)
    assert (math.sin(found.yaw), found.vx, found.vy) == pytest.approx((0, -0.01, 0), abs=1e-6)


def test_the_body_is_as_tilted_as_odometry_says(bench):
    bench.add(ObstacleNode)
    odometry, obstacles = bench.publisher(Odometry, "odom"), bench.listen(MarkerArray, "obstacles")
    pose = stamped((1, 0, 0), Rotation.from_euler("xyz", [0, 0.5, math.pi / 2])).pose
    message = Odometry(child_frame_id="base_link")
    message.pose.pose = pose
    bench.spin(0.1)
    odometry.publish(message)
    bench.spin(0.1)
    ball = solid(Marker.SPHERE, (2, 0, 1), (1, 1, 1), frame="base_link")
    bench.publisher(MarkerArray, "detections").publish(MarkerArray(markers=[ball]))
    bench.spin(0.1)
    (found,) = read_obstacles(obstacles[-1], "odom")
    assert found.ellipse[:4] == pytest.approx((1, 2 * math.cos(0.5) + math.sin(0.5), 0.5, 0.5))


@pytest.mark.parametrize("kind", [Marker.CUBE, Marker.CYLINDER, Marker.SPHERE])
def test_a_solid_at_any_angle_is_covered_closely(kind):
    random, ring = np.random.default_rng(0), np.exp(1j * np.linspace(0, math.tau, 100))
    ball = random.normal(size=(2000, 3))
    surface = {
        Marker.CUBE: list(product((-1, 1), repeat=3)),
        Marker.CYLINDER: [(p.real, p.imag, z) for p in ring for z in (-1, 1)],
        Marker.SPHERE: ball / np.linalg.norm(ball, axis=1)[:, None],
    }[kind]
    for spread in [1e-6, 0.03, 3] * 20:
        rotation = Rotation.from_rotvec(random.normal(size=3) * (spread, spread, 3))
        size = random.uniform(0.1, 2, 3)
        found = ellipse_of(solid(kind, (0, 0, 1), size, rotation), {}, "detections")
        x, y, _ = rotation.apply(surface * size / 2).T
        along = (x + 1j * y) * np.exp(-1j * found.yaw)
        assert 0.9 < np.hypot(along.real / found.a, along.imag / found.b).max() < 1 + 1e-9


def test_deleteall_clears_its_own_namespace_or_with_none_all(bench):
    shown, detections = watch(bench, OPTICAL), bench.publisher(MarkerArray, "detections")
    names = {1: "people", 2: "carts", 3: ""}
    things = [solid(Marker.SPHERE, (x, 0, 0), (1, 1, 1), ns=name) for x, name in names.items()]
    for markers, left in [
        (things, [1, 2, 3]),
        ([Marker(action=Marker.DELETEALL, ns="people")], [2, 3]),
        ([Marker(action=Marker.DELETEALL)], []),
    ]:
        detections.publish(MarkerArray(markers=markers))
        bench.spin(0.2)
        assert sorted(found.x for found in shown()) == left


@pytest.mark.parametrize("pose", [OPTICAL, [1, 2, 3, math.pi, 0, 0.4], [1, 2, 3, 0.3, -1.1, 2]])
def test_a_path_comes_back_from_any_frame(pose):
    back, yaws = Rotation.from_euler("xyz", pose[3:]).inv(), np.array([0.1, 0.5, 1.0, -2.5])
    places = np.c_[np.sin(yaws), -np.cos(yaws), yaws]
    poses = [
        stamped(back.apply(place - pose[:3]), back * Rotation.from_euler("z", yaw))
        for place, yaw in zip(places, yaws, strict=True)
    ]
    _, given = read_path(Reader(serialize_message(Path(poses=poses))), "plan")
    global_path = transformed_path(given, Transform.of(*pose))
    np.testing.assert_allclose(np.c_[global_path.points, global_path.heights], places, atol=1e-12)
    np.testing.assert_allclose(global_path.yaws, yaws, atol=1e-12)


def test_a_goal_that_faces_straight_up_asks_for_no_heading():
    goal = read_goal(stamped((0, 0, 1), Rotation.from_euler("z", -math.pi / 2)))[1]
    assert np.isnan(transformed_path(goal, Transform.of(*OPTICAL)).yaws).all()


def test_a_goal_in_a_cameras_optical_frame_is_reached(bench):
    broadcast(bench, "camera", OPTICAL)
    start_nodes(bench)
    base, goals = Base(bench), bench.publisher(PoseStamped, "goal_pose")
    bench.spin(0.2)
    goals.publish(stamped((0.5, 0.5, 1), Rotation.from_euler("y", -math.pi / 4), "camera"))
    bench.until(lambda: bench.status()["state"] == "reached")
    assert base.truth[1:4] == pytest.approx((1.2, -0.5, -math.pi / 4), abs=0.1)


def test_a_laser_that_looks_down_sees_a_wall_where_it_is_and_no_floor(bench):
    height, pitch, angles = 1.0, 0.5, np.linspace(-1.2, 1.2, 400)
    watch(bench, [0.0, 0.0, height, 0.0, pitch, 0.0])
    grids = bench.listen(OccupancyGrid, "grid", LATCHED)
    scans = bench.publisher(LaserScan, "scan", qos_profile_sensor_data)
    to_wall, to_floor = 1.22 / math.cos(pitch), height / math.sin(pitch)
    ranges = array("f", np.where(angles > 0, to_wall, to_floor) / np.cos(angles))
    for _ in range(6):
        scan = LaserScan(header=header(bench.now, "sensor"), range_max=10.0, ranges=ranges)
        scan.angle_min, scan.angle_increment = -1.2, float(angles[1] - angles[0])
        scans.publish(scan)
        bench.spin(0.1)
    x, y = occupied(grids[-1]).T
    assert (x.min(), x.max(), y.min()) == pytest.approx((1.22, 1.22, 0), abs=0.06)


@pytest.mark.parametrize(
    ("pose", "place"),
    [
        ([0.0, 0.0, 0.0, math.pi, 0.0, math.pi / 2], (1.25, 20.25)),  # north, east, down
        ([-19.0, 0.0, 0.0, 0.0, 0.3, 0.0], (20.25 * math.cos(0.3) - 19, 1.25)),
    ],
)
def test_a_map_in_a_frame_that_is_upside_down_or_tilted(bench, pose, place):
    watch(bench, pose, map_topics="map", sensing_range=25.0, resolution=0.1)
    grids, cells = bench.listen(OccupancyGrid, "grid", LATCHED), np.zeros((6, 4), np.int8)
    cells[0, 0] = 100
    message = grid_message(Occupancy(cells, 0.5, 20.0, 1.0), "sensor", 0)
    bench.publisher(OccupancyGrid, "map", LATCHED).publish(message)
    bench.until(lambda: grids and len(occupied(grids[-1])))
    assert occupied(grids[-1]).mean(axis=0) == pytest.approx(place, abs=0.06)


def test_a_map_that_stands_on_its_edge_and_two_kinds_of_sensor_pose_are_refused(bench):
    watch(bench, OPTICAL, map_topics="map")
    message = grid_message(Occupancy(np.zeros((2, 2), np.int8), 0.5), "sensor", 0)
    bench.publisher(OccupancyGrid, "map", LATCHED).publish(message)
    bench.until(lambda: "tilted by 90°" in bench.status("obstacle_node")["message"])
    assert "not both" in bench.set("sensor_pose", [0.0] * 3, "obstacle_node").reason
