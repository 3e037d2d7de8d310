"""Global paths as planners and localisation give them, and the kinds of stall."""

import math

import numpy as np
import pytest
from yard import Laser, Vehicle, Yard, car, drive, fence, rows

from nmpc_ros.navigation.progress_checker import Limits, ProgressChecker

ROUND = Vehicle()


def every(seconds, order):
    return lambda now, place, yaw: round(now * 100) % round(seconds * 100) or order(now, place)


@pytest.mark.parametrize(
    ("yaws", "reverses"),
    [([0] * 59 + [2.8], False), ([0] * 60, False), ([0.2] * 59 + [3], False), ([-0.2] * 60, True)],
    ids=["grid planner", "none", "grid planner in a turned frame", "backwards"],
)
def test_a_path_is_driven_in_reverse_only_if_its_poses_follow_it_backwards(yaws, reverses):
    path = np.linspace(0, -3 + 0.6j, 60)
    trip = drive(ROUND.pilot(), ROUND, 16, (path, yaws), start=(0j, 0.0 if reverses else 3.0))
    assert trip.has_arrived
    assert (trip.speeds.min() < -0.2) == reverses


@pytest.mark.parametrize(("shift", "turn"), [(0.03, 0), (0.35j, 0), (0.1, 0.04)])
@pytest.mark.parametrize("when", [4, 13])
@pytest.mark.thorough
def test_a_map_correction_neither_adds_a_lap_nor_skips_one(shift, turn, when):
    laps, pilot = 1.5j - 1.5j * np.exp(1j * np.linspace(0, 2 * math.tau, 160)), ROUND.pilot()
    corrected = rows(laps * np.exp(1j * turn) + shift)
    trip = drive(
        pilot,
        ROUND,
        30,
        laps,
        each=lambda now, *_: abs(now - when) > 0.01 or pilot.follow(corrected),
    )
    assert trip.has_arrived
    assert trip.length == pytest.approx(3 * math.tau, abs=0.8)


def test_a_goal_that_jitters_does_not_restart_a_cars_manoeuvre():
    vehicle, random = car(), np.random.default_rng(0)
    steady = drive(vehicle.pilot(), vehicle, 25, (3 - 1j, 2.6))
    pilot = vehicle.pilot()

    def again(now, place):
        pilot.follow(random.normal([3, -1], 0.015), random.normal(2.6, 0.01))

    trip = drive(pilot, vehicle, 25, each=every(0.5, again))
    assert (steady.has_arrived, trip.has_arrived) == (True, True)
    assert trip.length == pytest.approx(steady.length, abs=0.3)


def test_a_path_to_the_same_goal_replaces_the_local_path():
    pilot, detour = ROUND.pilot(), rows([1, 2 + 2j, 5])
    trip = drive(pilot, ROUND, 15, 5, each=lambda now, *_: now != 1 or pilot.follow(detour))
    assert (trip.has_arrived, trip.misses(2 + 2j) < 0.3) == (True, True)


def test_replanning_does_not_hide_a_base_that_is_held():
    vehicle = Vehicle(stuck_from=1.5)
    pilot = vehicle.pilot(stall_time=3)

    def replan(now, place):
        pilot.follow(rows(np.linspace(place + 0.02j * math.sin(9 * now), 7, 30 + round(now))))

    trip = drive(pilot, vehicle, 7, each=every(0.25, replan))
    assert trip.times[trip.states == "stalled"][0] == pytest.approx(4.6, abs=0.4)


def test_driving_back_and_forth_between_two_paths_is_a_stall():
    pilot = ROUND.pilot()

    def change_its_mind(now, place):
        side = 3j * (-1) ** round(now / 4)
        pilot.follow(rows([place, side, 6 + side, 6]))

    trip = drive(pilot, ROUND, 35, each=every(4, change_its_mind))
    assert trip.length > 12
    assert "stalled" in trip.states


def test_backing_out_of_a_dead_end_is_progress_and_doing_it_again_and_again_is_not():
    progress, limits, idle = ProgressChecker(), Limits(1, 1.5, 1.5), []
    for tick in range(800):
        part, leg = tick % 200 / 20, tick // 200
        x, to_go = (10 - part, 30 - part) if leg % 2 else (part, 15 - part)
        pose = np.array([x, 0, math.pi * (leg % 2)])
        progress.note(tick / 20, pose, (0.05, to_go, 0.0), limits, (5.0, 0.35))
        idle.append(progress.idle_for(tick / 20))
    assert max(idle[:400]) < 0.5
    assert idle[-1] > 18


def test_waypoints_are_all_visited_though_the_last_stretch_is_nearer():
    pilot = ROUND.pilot(waypoints=[3, -1, 3, 2, -1, 2], goal=[0.5, 0.2])
    trip = drive(pilot, ROUND, 25)
    assert (trip.has_arrived, trip.misses(3 - 1j, 3 + 2j, -1 + 2j) < 0.3) == (True, True)


@pytest.mark.parametrize(("behind", "share"), [(0.15, 1), (0.8, 1), (4.7, 0.5)])
def test_a_path_is_joined_at_the_earliest_place_that_is_nearly_the_nearest(behind, share):
    def on_lap(angle):
        return 1.5j - 1.5j * np.exp(1j * angle)

    start = on_lap(-behind / 1.5), -behind / 1.5
    trip = drive(ROUND.pilot(), ROUND, 20, on_lap(np.linspace(0, math.tau, 90)), start=start)
    assert trip.has_arrived
    assert trip.length == pytest.approx(share * 1.5 * math.tau + behind * (share == 1), abs=0.4)


@pytest.mark.parametrize("robot", ["diff_drive", "omni", "ackermann"])
def test_reached_means_at_rest_within_the_tolerance(robot):
    vehicle = car(grip=0.6) if robot == "ackermann" else Vehicle(robot, grip=0.6)
    pilot, goals = vehicle.pilot(limits__acceleration=0.6, limits__braking=0.6), []

    def under_its_nose(now, place, yaw):
        if now == 3:
            goals.append(place + 0.04)
            pilot.follow(rows(goals))

    trip = drive(pilot, vehicle, 25, 20, each=under_its_nose)
    assert trip.has_arrived
    assert trip.places.real.max() > goals[0].real + 0.7
    assert abs(trip.places[-1] - goals[0]) <= 0.1
    assert abs(trip.speeds[-1]) < 0.03


def test_the_local_map_remembers_a_dead_end_that_the_grid_has_dropped():
    pocket = Yard(fence(1 + 1.2j, 7 + 1.2j, 7 - 1.2j, 1 - 1.2j))
    pilot = ROUND.pilot(fade_distance=2.5)
    trip = drive(pilot, ROUND, 40, 9, pocket, [Laser(reach=2.5)])
    is_inside = (np.abs(trip.places.imag) < 1.2) & (np.abs(trip.places.real - 4.5) < 2.5)
    assert trip.has_arrived
    assert np.count_nonzero(np.diff(is_inside)) == 2
    assert "stalled" not in trip.states


def test_near_obstacles_are_avoided_for_a_goal_outside_the_local_map():
    trip = drive(ROUND.pilot(), ROUND, 10, 500, Yard(fence(3 - 2j, 3 + 1j)), [Laser()])
    assert trip.places[-1].real > 7
    assert trip.gaps.min() > 0.07


def test_a_path_through_a_large_obstacle_is_rejoined_beyond_it():
    crate = Yard(fence(2 - 1j, 5.5 - 1j, 5.5 + 1j, 2 + 1j, 2 - 1j))
    trip = drive(ROUND.pilot(), ROUND, 30, np.linspace(0, 9, 90), crate, [Laser()])
    assert trip.has_arrived
    assert trip.length < 12
