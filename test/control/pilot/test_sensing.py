"""Real sensors: blind behind, failing, noisy, late, and with many encodings of no return."""

import math

import numpy as np
import pytest
from yard import Laser, Vehicle, Yard, box, car, drive, fence, rows

ROUND = Vehicle()
POST = Yard(posts=[(3 + 0.1j, 0.25)])


@pytest.mark.parametrize("known_by", ["ellipse", "laser", "map"])
def test_weak_brakes_stop_short_of_a_wall_without_the_supervisor(known_by):
    vehicle, lasers = Vehicle(grip=0.4), [Laser(reach=10)] * (known_by == "laser")
    pilot = vehicle.pilot(
        **dict.fromkeys(("limits__speed", "cruise_speed"), 2.2),
        **dict.fromkeys(("limits__acceleration", "limits__braking"), 0.4),
        ellipses=[11, 0, 0.01, 40, 0] * (known_by == "ellipse"),
    )
    if known_by == "map":
        pilot.map(np.full((800, 1), 100), resolution=0.1, origin=(10.99, -40, 0))
    trip = drive(pilot, vehicle, 13, np.linspace(0, 20, 5), Yard(fence(11 - 40j, 11 + 40j)), lasers)
    assert trip.speeds.max() > 1.4
    assert 0.05 < trip.gaps.min() < 2
    assert set(trip.states) <= {"driving", "stalled"}


def test_a_wall_that_has_left_the_lasers_view_is_still_there():
    path = np.r_[np.linspace(0, 3, 31), np.linspace(3, 0.5 - 0.7j, 26)[1:]]
    yaws = np.r_[np.zeros(30), np.full(26, np.angle(2.5 + 0.7j))]
    yard, laser = Yard(fence(-2 - 0.7j, 7 - 0.7j)), Laser(field=2.5)
    trip = drive(ROUND.pilot(scan_memory=0.1), ROUND, 12, (path, yaws), yard, [laser])
    assert trip.speeds.min() < -0.2
    assert 0.07 < trip.gaps.min() < 0.2


@pytest.mark.parametrize("unseen_speed", [0, 0.15])
def test_a_car_backs_into_what_it_has_not_seen_only_at_unseen_speed(unseen_speed):
    vehicle, laser = car(), Laser(field=3.0, mount=(0.4, 0, 0))
    pilot = vehicle.pilot(unseen_speed=unseen_speed, stall_time=30)
    trip = drive(pilot, vehicle, 30, (-2.5 + 0j, 0.0), lasers=[laser])
    is_blind = (trip.places.real < -0.6) & (np.abs(trip.places.imag) < 0.1) & (trip.speeds < 0)
    assert trip.has_arrived
    assert is_blind.any() == bool(unseen_speed)
    assert trip.speeds[is_blind].min(initial=0) >= -unseen_speed


def test_a_car_with_a_narrow_view_turns_wide_of_its_blind_side():
    laser = Laser(field=2.2, mount=(0.45, 0, 0))
    assert drive(car().pilot(), car(), 40, (-4 + 0.5j, 3.1), lasers=[laser]).has_arrived


def test_a_laser_that_shows_nothing_free_keeps_it_standing_and_says_so():
    trip = drive(ROUND.pilot(), ROUND, 15, 5, Yard(posts=[(-2, 0.3)]), [Laser(nothing=0.0)])
    assert trip.length < 0.2
    assert trip.states[-1] == "stalled"
    assert "no sensor has seen" in trip.reasons[trip.states == "stalled"][0]


def test_with_a_narrow_view_it_looks_about_and_then_drives():
    trip = drive(ROUND.pilot(), ROUND, 25, 3, lasers=[Laser(field=1.0, mount=(0.2, 0, 0))])
    assert trip.has_arrived


@pytest.mark.parametrize("dying", ["left", "right"])
def test_each_laser_has_its_own_watchdog(dying):
    lasers = [
        Laser(field=3.3, mount=(0, 0, yaw), source=name, dies_at=1.5 if name == dying else 99)
        for name, yaw in (("left", 1.57), ("right", -1.57))
    ]
    trip = drive(ROUND.pilot(), ROUND, 4, 9, lasers=lasers)
    assert trip.speeds.max() > 0.95
    assert not trip.commands[trip.times > 1.95].any()
    assert (trip.states[-1], f"on {dying} is" in trip.reasons[-1]) == ("stopped", True)


@pytest.mark.parametrize(
    ("nothing", "changes"), [(2.5, {}), (3.5, {}), (0.0, {"scan_zero_is_free": True})]
)
def test_each_encoding_of_no_return(nothing, changes):
    laser = Laser(reach=2.5, nothing=nothing, every=20)
    trip = drive(ROUND.pilot(**changes), ROUND, 9, 6, POST, [laser])
    assert (trip.has_arrived, trip.length < 6.5) == (True, True)


def test_speckle_is_not_an_obstacle_but_a_chair_leg_is():
    leg = Yard(posts=[(4 + 0.02j, 0.012)])
    trip = drive(ROUND.pilot(), ROUND, 10, 6, leg, [Laser(beams=360, specks=3)])
    assert trip.has_arrived
    assert trip.gaps.min() > 0.07
    assert trip.speeds[(trip.times > 1) & (trip.times < 2.5)].min() > 0.6


@pytest.mark.parametrize(("count", "velocity"), [(2, -1.5), (4, -1.0)])
def test_people_who_walk_abreast_towards_it_are_passed(count, velocity):
    people = [(9 + 0.58j * (i - (count - 1) / 2), 0.24, velocity) for i in range(count)]
    trip = drive(ROUND.pilot(), ROUND, 18, 8, Yard(posts=people), [Laser(beams=540)])
    assert (trip.has_arrived, trip.gaps.min() > 0.08) == (True, True)


def test_it_stands_before_a_person_who_cannot_be_avoided_reaches_it():
    corridor = [*fence(-9 + 0.55j, 12 + 0.55j), *fence(-9 - 0.55j, 12 - 0.55j)]
    trip = drive(ROUND.pilot(), ROUND, 9, 11, Yard(corridor, [(9, 0.25, -1.6)]), [Laser(beams=540)])
    assert trip.gaps[-1] < 0
    assert abs(trip.speeds[-1]) < 0.07  # below this the robot counts as standing


@pytest.mark.parametrize("laser", [Laser(), Laser(sweeps=True, every=20, upside_down=True)])
def test_slow_and_late_odometry_brings_no_stop_and_go(laser):
    vehicle = Vehicle(odometry_every=20, odometry_late=5)
    trip = drive(vehicle.pilot(), vehicle, 10, 6, POST, [laser])
    assert trip.has_arrived
    assert set(trip.states[trip.times > 0.5]) == {"driving", "reached"}
    assert trip.speeds[(trip.times > 1.5) & (trip.times < 5)].min() > 0.7


def test_it_slows_for_the_reach_of_its_laser_and_stays_smooth():
    pilot = ROUND.pilot(limits__speed=4, cruise_speed=4)
    trip = drive(pilot, ROUND, 6, 40, lasers=[Laser(reach=2)])
    steady = trip.speeds[trip.times > 3]
    assert set(trip.states) == {"driving"}
    assert 1.2 < steady.min() <= steady.max() < math.sqrt(2 * 1.5 * 1.75)
    assert np.ptp(steady) < 0.15


@pytest.mark.parametrize(
    ("height", "changes", "is_avoided"),
    [
        *[(0.03, {}, False), (0.3, {}, True), (1.8, {}, False)],
        *[(0.3, {"min_height": 0.35}, False), (1.8, {"max_height": 2}, True)],
    ],
)
def test_a_cloud_shows_what_lies_between_its_heights_and_a_laser_cannot_clear_that(
    height, changes, is_avoided
):
    pilot, random = ROUND.pilot(**changes), np.random.default_rng(0)
    thing = 3 + 0.3 * np.exp(1j * np.linspace(0, math.tau, 150))

    def look(now, place, yaw):
        floor = random.uniform(0.6, 3, 3000) * np.exp(1j * random.uniform(-0.7, 0.7, 3000))
        seen = (thing - place) * np.exp(-1j * yaw)
        seen = seen[np.abs(np.angle(seen)) < 0.7]
        points = np.c_[rows(np.r_[floor, seen]), np.r_[np.zeros(3000), np.full(len(seen), height)]]
        pilot.cloud(now, np.vstack([points, [np.nan] * 3]), origin=(0, 0, 0.6))

    trip = drive(pilot, ROUND, 10, 6, lasers=[Laser()], each=look)
    assert trip.has_arrived
    assert (trip.misses(3) > 0.6) if is_avoided else (trip.misses(3) < 0.05)


def test_a_turned_keep_out_mask_is_kept_out_of():
    vehicle = Vehicle(corners=box(0.6, 0.4))
    pilot, turn = vehicle.pilot(), np.exp(0.6j)
    mask = np.zeros((30, 20))
    mask[5:25, 5:15] = 100
    pilot.map(mask, resolution=0.1, origin=(3, -2, 0.6), source="keep_out")
    zone = 3 - 2j + turn * np.array([0.5 + 0.5j, 1.5 + 0.5j, 1.5 + 2.5j, 0.5 + 2.5j, 0.5 + 0.5j])
    trip = drive(pilot, vehicle, 14, 6, Yard(fence(*zone)))
    assert trip.has_arrived
    assert 0.05 < trip.gaps.min() < 0.45
