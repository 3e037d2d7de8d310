"""What is taken from a Nav2 parameter file."""

import math

import numpy as np
import pytest
from nav2_files import MPPI, nav2_file

from nmpc_ros.core.errors import InputError
from nmpc_ros.robots.body import Body
from nmpc_ros.ros.nav2.costmap import outline_of
from nmpc_ros.ros.nav2.nav2_file import Nav2File
from nmpc_ros.ros.nav2.setup import set_up
from nmpc_ros.ros.nav2.timeouts import write_with_longer_timeouts


@pytest.fixture
def setup(tmp_path):
    def make(namespace="", **changes):
        return set_up(Nav2File(nav2_file(tmp_path, **changes), namespace))

    return make


def picked(parameters, wanted):
    return {name: parameters[name] for name in wanted}


def test_the_tighter_of_the_controller_and_the_smoother_is_taken_and_logged(setup):
    made = setup()
    wanted = {
        **{"robot": "diff_drive", "radius": 0.22, "frame": "odom_combined", "cruise_speed": 0.7},
        **{"limits.speed": 0.7, "limits.reverse": 0.35, "limits.yaw_rate": 1.9},
        **{"limits.braking": 2.0, "limits.acceleration": 2.0, "limits.yaw_acceleration": 3.2},
        **{"goal_tolerance": 0.15, "heading_tolerance": 0.3, "stall_time": 7.0, "autostart": False},
    }
    assert picked(made.controller, wanted) == wanted
    wanted = {"scan_topics": "/front/scan", "map_topics": "", "frame": "odom_combined"}
    assert picked(made.obstacles, wanted) == wanted
    assert made.remappings == [("odom", "/odometry/filtered")]
    assert "  limits.speed: 0.7 (velocity_smoother.max_velocity)" in made.log
    assert "  limits.reverse: 0.35 (controller_server.FollowPath.vx_min)" in made.log


def test_our_sections_override_and_our_footprint_replaces_nav2s_whole(setup):
    made = setup(
        local_costmap={"footprint": "[[0.3, 0.2], [0.3, -0.2], [-0.3, -0.2], [-0.3, 0.2]]"},
        nmpc_controller={"radius": 0.4, "limits": {"speed": 1.0}},
        obstacle_node={"scan_topics": "scan"},
    )
    assert picked(made.controller, ["radius", "footprint", "limits.speed"]) == {
        **{"radius": 0.4, "footprint": (), "limits.speed": 1.0}
    }
    assert made.obstacles["scan_topics"] == "scan"
    assert "limits.speed" in made.log[-1]
    assert "are overridden" in made.log[-1]


def test_a_polygon_is_the_body_and_the_published_footprint(setup):
    made = setup(local_costmap={"footprint": "[ [0.3, 0.2], [0.3, -0.2], [-0.3, 0] ]"})
    assert made.obstacles["outline"] == (0.3, 0.2, 0.3, -0.2, -0.3, 0.0)


def test_the_outline_of_discs_covers_them_closely():
    corners = np.reshape(outline_of(Body(np.array([[0.0, 0.0], [0.4, 0.1]]), 0.25)), (-1, 2))
    for angle in np.linspace(0, math.tau, 100):
        direction = np.array([math.cos(angle), math.sin(angle)])
        true = max(0.0, direction @ (0.4, 0.1)) + 0.25
        assert true - 1e-4 <= (corners @ direction).max() <= true + 0.045


PURSUIT = "nav2_regulated_pure_pursuit_controller::RegulatedPurePursuitController"
SIDEWAYS = {"max_velocity": [0.7, 0.4, 2.0]}


@pytest.mark.parametrize(
    ("plugin", "others", "wanted"),
    [
        ({**MPPI, "motion_model": "Omni"}, {}, {"robot": "diff_drive"}),
        (
            {**MPPI, "motion_model": "Omni"},
            {"velocity_smoother": SIDEWAYS},
            {"robot": "omni", "limits.sideways": 0.4},
        ),
        (
            {**MPPI, "motion_model": "Ackermann", "AckermannConstraints": {"min_turning_r": 1.2}},
            {"nmpc_controller": {"wheelbase": 0.6}},
            {"robot": "ackermann", "limits.steering": math.atan(0.5), "footprint": (0.0, 0.0)},
        ),
        (
            {
                "motion_model": "car",
                "car": {"plugin": "mppi::AckermannMotionModel", "min_turning_r": 0.4},
            },
            {},
            {"robot": "ackermann", "limits.steering": math.pi / 4},
        ),
        (
            {
                "max_vel_x": 0.26,
                "min_vel_x": 0.0,
                "max_vel_y": 0.0,
                "decel_lim_x": -1.5,
                "acc_lim_theta": 900,
            },
            {"velocity_smoother": {"max_accel": [2.5, 0, 900], "max_decel": [-2.5, 0, -900]}},
            {
                "limits.speed": 0.26,
                "limits.reverse": 0,
                "limits.braking": 1.5,
                "limits.yaw_acceleration": 100,
            },
        ),
        (
            {"primary_controller": {"plugin": PURSUIT, "max_linear_vel": 0.4}},
            {},
            {"robot": "diff_drive", "limits.speed": 0.4, "limits.reverse": 0},
        ),
        (
            {"plugin": PURSUIT, "use_rotate_to_heading": False, "allow_reversing": True},
            {"planner_server": {"GridBased": {"minimum_turning_radius": 0.4}}},
            {"robot": "ackermann", "limits.steering": math.pi / 4, "limits.reverse": 0.5},
        ),
        (MPPI, {"nmpc_controller": {"robot": "summit"}}, {"robot": "summit", "radius": 0.22}),
    ],
)
def test_each_controller_plugin_gives_its_base(setup, plugin, others, wanted):
    made = setup(controller_server={"FollowPath": plugin}, **others)
    assert picked(made.controller, wanted) == wanted


def test_sensors_maps_and_masks_come_from_the_layers_in_use(setup):
    camera = {"topic": "points", "data_type": "PointCloud2", "min_obstacle_height": 0.15}
    layers = {
        "plugins": ["voxels", "static_layer", "sonars", "off"],
        "filters": ["keepout"],
        "voxels": {
            "observation_sources": "camera eraser",
            "camera": camera | {"expected_update_rate": 0.8},
            "eraser": camera | {"topic": "floor", "marking": False},
        },
        "sonars": {"plugin": "nav2_costmap_2d::RangeSensorLayer"},
        "off": {"enabled": False, "observation_sources": "rear"},
        "keepout": {"plugin": "nav2_costmap_2d::KeepoutFilter", "filter_info_topic": "info"},
    }
    made = setup(
        "fleet/one",
        local_costmap=layers,
        zones={"filter_info_topic": "info", "mask_topic": "/mask"},
    )
    wanted = {"scan_topics": "", "cloud_topics": "/fleet/one/points", "min_height": 0.15}
    wanted |= {"map_topics": "/fleet/one/map /mask", "scan_timeout": 0.8}
    assert picked(made.obstacles, wanted) == wanted
    assert "Not taken: local_costmap.sonars" in made.log[-1]


@pytest.mark.parametrize(
    ("distro", "given", "kind"),
    [
        ("humble", {}, "twist"),
        ("jazzy", {}, "twist"),
        ("jazzy", {"enable_stamped_cmd_vel": True}, "twist_stamped"),
        ("kilted", {}, "twist_stamped"),
        ("lyrical", {"enable_stamped_cmd_vel": False}, "twist"),
    ],
)
def test_commands_are_stamped_as_the_distribution_has_them(setup, monkeypatch, distro, given, kind):
    monkeypatch.setenv("ROS_DISTRO", distro)
    assert setup(controller_server=given).controller["cmd_vel_type"] == kind


def test_further_goal_checkers_are_taken_and_another_rate_is_not(setup):
    server = {"goal_checker_plugins": ["general", "fine"], "fine": {"xy_goal_tolerance": 0.02}}
    made = setup(controller_server=server | {"controller_frequency": 50})
    wanted = {"goal_checkers": "general fine", "goal_checker_tolerances": (0.02, 0.25)}
    assert picked(made.controller, wanted) == wanted
    assert "controller_frequency: commands are sent once a step, at 20 Hz" in made.log[-1]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (
            {"local_costmap": {"robot_radius": "wide"}},
            "local_costmap.robot_radius must be a number",
        ),
        ({"local_costmap": {"footprint": "[[1, 2], [3]]"}}, "footprint"),
        ({"velocity_smoother": {"max_accel": [1.0]}}, "max_accel must hold 3 or 6"),
        ({"nmpc_controller": {"robot": "quadrotor"}}, "needs a ground robot"),
        ({"nmpc_controller": {"marjin": 0.1}}, "'margin'"),
        ({"nmpc_controller": {"goal": [1.0, 0.0]}}, "follow_path"),
    ],
)
def test_a_wrong_value_is_named(setup, changes, words):
    with pytest.raises(InputError, match=words):
        setup(**changes)


def test_timeouts_are_raised_in_a_copy_and_never_lowered(tmp_path, monkeypatch):
    monkeypatch.setenv("ROS_DISTRO", "lyrical")
    original = Nav2File(nav2_file(tmp_path, bt_navigator={"default_cancel_timeout": 5000}))
    log = write_with_longer_timeouts(original, tmp_path / "copy.yaml")
    copy = Nav2File(tmp_path / "copy.yaml")
    assert copy.node("bt_navigator").get("default_server_timeout") == 500
    assert copy.node("bt_navigator").get("default_cancel_timeout") == 5000
    assert copy.node("lifecycle_manager_navigation").get("service_timeout") > 100
    assert len(log) == 2
    assert "default_server_timeout from 20 to 500 ms" in log[0]
    assert set_up(copy).controller == set_up(original).controller
