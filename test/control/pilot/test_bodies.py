"""Robots as they are built: slow, fast, long, square, and with a deadband."""

import math

import numpy as np
import pytest
from yard import Laser, Vehicle, Yard, box, car, drive, fence

from nmpc_ros import InputError, Pilot

ROUND = Vehicle()


def corridor(width, start=-7, end=2.5):
    return Yard([(complex(start, y), complex(end, y)) for y in (-width / 2, width / 2)])


@pytest.mark.parametrize("vehicle", [car(), ROUND, Vehicle("omni")], ids=lambda m: m.robot)
@pytest.mark.thorough
def test_a_slow_robot_is_not_stalled(vehicle):
    trip = drive(vehicle.pilot(limits__speed=0.03), vehicle, 30, 0.7 + 0.03j)
    assert (trip.has_arrived, "stalled" in trip.states) == (True, False)


def test_a_robot_that_turns_slowly_is_not_stalled():
    trip = drive(ROUND.pilot(limits__yaw_rate=0.2), ROUND, 60, (-1 + 0.2j, 0.5))
    assert (trip.has_arrived, "stalled" in trip.states) == (True, False)


def test_a_slow_robot_keeps_to_its_corners():
    corners = np.array([0, 0.6, 0.6 - 0.6j, 0.1 - 0.3j])
    trip = drive(ROUND.pilot(limits__speed=0.06, goal_tolerance=0.03), ROUND, 45, corners)
    assert (trip.has_arrived, trip.misses(*corners) < 0.07) == (True, True)


@pytest.mark.parametrize(("robot", "least"), [("diff_drive", (0.2, 0.7)), ("omni", (0.12, 0.4))])
def test_motors_with_a_deadband_get_no_command_that_they_would_ignore(robot, least):
    vehicle = Vehicle(robot, ignores=least)
    pilot = vehicle.pilot(limits__min_speed=least[0], limits__min_yaw_rate=least[1])
    trip = drive(pilot, vehicle, 15, (2 - 1.5j, -2.5), Yard(posts=[(1 - 0.7j, 0.2)]), [Laser()])
    sizes = np.abs(trip.commands)
    assert trip.has_arrived
    assert abs(trip.places[-1] - (2 - 1.5j)) <= 0.1
    assert abs(math.remainder(trip.yaws[-1] + 2.5, math.tau)) <= 0.1
    assert not ((sizes > 0) & (sizes < np.repeat(least, (sizes.shape[1] - 1, 1)))).any()


@pytest.mark.parametrize(
    "vehicle",
    [Vehicle(radius=0.2, centres=(-0.4 + 0j, 0j, 0.4 + 0j)), Vehicle(corners=box(1.1, 0.5, 0.2))],
    ids=["discs", "polygon"],
)
@pytest.mark.parametrize("goal", [(-2.5 + 0j, 0.0), -2.5])
@pytest.mark.thorough
def test_a_long_body_backs_out_where_it_cannot_turn(vehicle, goal):
    trip = drive(vehicle.pilot(), vehicle, 15, goal, corridor(1.0, end=9), [Laser()])
    assert trip.has_arrived
    assert np.abs(trip.yaws).max() < 0.2


def test_a_polygon_takes_a_door_that_the_disc_round_it_could_not():
    vehicle, door = Vehicle(corners=box(0.9, 0.5)), Yard([(3 + 0.4j, 3 + 30j), (3 - 0.4j, 3 - 30j)])
    trip = drive(vehicle.pilot(), vehicle, 15, 6 - 1j, door, [Laser(beams=540)], start=(1j, 0.0))
    assert (trip.has_arrived, trip.gaps.min() > 0.06) == (True, True)


@pytest.mark.thorough
def test_nav2s_spelling_of_a_footprint_is_the_same_polygon():
    vehicle, yard = Vehicle(corners=box(0.6, 0.4)), Yard(posts=[(1.5, 0.2)])
    text = "[ [0.3, 0.2], [-0.3, 0.2], [-0.3, -0.2], [0.3, -0.2] ]"
    pilots = vehicle.pilot(), vehicle.pilot(polygon=[], footprint=text)
    ours, theirs = (drive(pilot, vehicle, 3, 3, yard, [Laser()]).places for pilot in pilots)
    np.testing.assert_array_equal(ours, theirs)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"footprint": "[[0.3, 0.2], [0.3]]"}, r"must be like '\[\[x, y\]"),
        ({"footprint": "square"}, r"must be like '\[\[x, y\]"),
        ({"polygon": [0, 0, 1, 0]}, "three or more corners"),
        ({"polygon": [0, 0, 1, 1, 2, 2]}, "enclose an area"),
        ({"polygon": [0, 0, 2, 1, 2, 0, 0, 2]}, "edges cross"),
        ({"polygon": [0, 0, 1, 0, 0, 1], "footprint": "[[0, 0], [1, 0], [0, 1]]"}, "not both"),
        ({"limits.min_speed": 0.5}, "limits.reverse .* must not be below limits.min_speed"),
    ],
)
def test_an_invalid_footprint_is_refused(changes, cause):
    with pytest.raises(InputError, match=cause):
        Pilot("robot", {"robot": "diff_drive", **changes})


@pytest.mark.parametrize("goal", [(-1.5 + 0.3j, 0.0), (-0.4 + 0j, 0.2)])
def test_an_omni_base_that_may_not_reverse_turns_round(goal):
    vehicle = Vehicle("omni")
    trip = drive(vehicle.pilot(limits__reverse=0), vehicle, 15, goal)
    assert (trip.has_arrived, trip.commands[:, 0].min() >= 0) == (True, True)


@pytest.mark.parametrize(("vehicle", "speed"), [(car(), 6), (ROUND, 3)], ids=["car", "diff_drive"])
def test_a_fast_robot_slows_for_a_bend(vehicle, speed):
    bend = 16 - 3j + 3j * np.exp(-1j * np.linspace(0, math.pi, 60))
    limits = {"limits__speed": speed, "cruise_speed": speed, "limits__acceleration": 2.5}
    pilot = vehicle.pilot(**limits, limits__lateral_acceleration=1.8)
    trip = drive(pilot, vehicle, 20, np.r_[0, bend, 9 - 6j])
    assert (trip.has_arrived, trip.misses(*bend) < 0.2) == (True, True)
    assert trip.speeds.max() > 0.9 * speed
    assert 1.3 < np.abs(trip.speeds * trip.yaw_rates).max() < 1.85


@pytest.mark.parametrize("known_by", ["ellipses", "laser"])
@pytest.mark.parametrize("aside", [0, 0.8])
def test_it_stays_outside_a_door_that_is_narrower_than_its_margin_allows(known_by, aside):
    walls = [2, 15.3, 0.01, 15, 0, 2, -15.3, 0.01, 15, 0] * (known_by == "ellipses")
    yard = Yard([*fence(2 + 0.3j, 2 + 30j), *fence(2 - 0.3j, 2 - 30j)])
    path, lasers = np.linspace(1j * aside, 4 - 1j * aside, 9), [Laser()] * (known_by == "laser")
    trip = drive(ROUND.pilot(ellipses=walls), ROUND, 9, path, yard, lasers, start=(1j * aside, 0.0))
    assert trip.gaps.min() > 0.06
    assert (trip.states[-1], trip.reasons[-1]) == ("stalled", "no collision-free path was found")
