"""Whatever its limits, sensors and goals, the robot touches no stationary obstacle."""

import math

import numpy as np
import pytest
from support import base, thorough
from yard import Laser, Vehicle, Yard, box, car, drive, fence


def any_vehicle(random):
    scale = random.choice([0.6, 1.0, 1.0, 1.8])
    facts = {
        "lag": random.uniform(0.04, 0.2),
        "delay": random.integers(0, 15) / 100,
        "drift": random.uniform(-0.015, 0.015),
        "noise": random.choice([0, 0.004]),
    }
    if random.random() < 0.25:
        facts |= {"odometry_every": 20, "odometry_late": 5}
    machines = [
        Vehicle(radius=0.22 * scale, **facts),
        Vehicle("omni", radius=0.22 * scale, **facts),
        Vehicle(corners=box(0.6 * scale, 0.4 * scale, 0.1 * scale), **facts),
        Vehicle(radius=0.2 * scale, centres=(-0.2 * scale + 0j, 0.2 * scale + 0j), **facts),
        car(**facts),
    ]
    return machines[random.integers(len(machines))]


def any_case(seed):
    """The brakes are no better than the pilot is told, and the goals ignore the obstacles."""
    random = np.random.default_rng(seed)
    vehicle, speed = any_vehicle(random), random.choice([0.4, 1.0, 2.0, 3.5])
    braking = random.choice([0.5, 1.5, 5.0])
    vehicle.grip = max(braking, acceleration := random.choice([0.5, 1.5, 3.0]))
    limits = {"limits__speed": speed, "cruise_speed": speed, "limits__braking": braking}
    limits |= {"limits__acceleration": acceleration, "margin": random.choice([0.05, 0.1, 0.2])}
    lasers = [
        Laser(
            beams=int(random.choice([180, 360, 720])),
            field=random.choice([math.pi, 1.5 * math.pi, math.tau]),
            reach=random.choice([2.0, 4.0, 12.0]),
            every=int(random.choice([5, 10, 20])),
            mount=(random.uniform(0, 0.12), 0.0, 0.0),
            upside_down=random.random() < 0.3,
            sweeps=random.random() < 0.5,
        )
    ]
    places = random.uniform(-3, 9, 40) + 1j * random.uniform(-4, 4, 40)
    places = places[np.abs(places) > 2.2]
    posts = [(place, random.uniform(0.03, 0.4)) for place in places[:12]]
    walls = [(p - d, p + d) for p in places[12:16] for d in [np.exp(1j * random.uniform(0, 4))]]
    yard = Yard([*walls, *fence(-4 - 5j, 10 - 5j, 10 + 5j, -4 + 5j, -4 - 5j)], posts)
    end = complex(random.uniform(5, 12), random.uniform(-4, 4))
    path = np.linspace(0, end, 60)
    goal = [end, (end, random.uniform(-3, 3)), path, (path, np.angle(-end))][random.integers(4)]
    return vehicle, limits, {"goal": goal, "yard": yard, "lasers": lasers, "seed": seed}


@pytest.mark.parametrize("seed", [*range(4), *map(thorough, range(4, 60))])
def test_no_contact_with_anything_that_stands_still(seed):
    vehicle, limits, case = any_case(seed)
    trip = drive(vehicle.pilot(**limits), vehicle, 20, **case)
    assert trip.gaps.min() > 0, trip
    assert trip.length > 1 or trip.states[-1] == "stalled", trip


def test_the_rule_alone_stops_a_plan_that_ignores_obstacles(monkeypatch):
    """With no local planner, speed limit or constraint, each command aims at the wall."""
    for name in (
        "navigation.detours.Detours.review",
        "control.collision_constraints.CollisionConstraints.place",
    ):
        monkeypatch.setattr(f"nmpc_ros.{name}", lambda self, first, *_: first)
    monkeypatch.setattr("nmpc_ros.navigation.lookout.swerves", lambda *_: True)
    vehicle = Vehicle(grip=0.7)
    pilot = vehicle.pilot(limits__speed=2.5, cruise_speed=2.5, limits__braking=0.7)
    trip = drive(pilot, vehicle, 14, 20, Yard(fence(7 - 9j, 7 + 9j)), [Laser()])
    assert trip.speeds.max() > 1.5
    assert 0 < trip.gaps.min() < 0.1
    assert "clears the obstacles" in trip.reasons[-1]


@pytest.mark.parametrize("degrees", [20, 30, thorough(15)])
@pytest.mark.thorough
def test_noise_does_not_let_a_car_that_is_too_near_creep_into_a_wall(degrees):
    """It faces the wall 3 cm from it, and can neither turn away nor reverse."""
    yaw = math.radians(degrees)
    wall = {"start": [0, -0.28 - 0.35 * math.sin(yaw), yaw], "things": [0, 1, 8, 1, 0, 0, 0]}
    noise = {f"noise__{name}": 0.01 for name in ("range", "position", "yaw")}
    given = {"goal": [4, -0.6], "limits__reverse": 0, "laser__beams": 360, "duration": 40}
    run = base("ackermann", **wall, **noise, **given, seed=degrees).run()
    assert run.summary()["min_clearance"] > 0.005
