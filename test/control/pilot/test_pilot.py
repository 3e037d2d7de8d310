import math
import runpy
import time

import numpy as np
import pytest
from support import ROOT
from yard import Laser, Vehicle, Yard, drive

from nmpc_ros import InputError, Pilot
from nmpc_ros.navigation.navigator import Navigator

SCAN = {"angle_min": -3.1, "angle_increment": 0.02, "range_min": 0.1, "range_max": 5.0}


@pytest.fixture(scope="module")
def shared():
    return Pilot("robot", {"robot": "diff_drive"})


@pytest.fixture
def pilot(shared):
    shared.reset()
    shared.follow([5, 0])
    shared.odometry(0.0, 0, 0, 0, 0, 0, 0)
    return shared


def test_the_example_arrives(capsys):
    runpy.run_path(str(ROOT / "examples/pilot.py"), run_name="__main__")
    assert capsys.readouterr().out.startswith("reached")


def test_after_a_reset_it_does_the_same_again():
    vehicle, yard = Vehicle(), Yard(posts=[(2, 0.3), (4 - 2j, 0.25, 0.7j)])
    pilot = vehicle.pilot()
    first = drive(pilot, vehicle, 5, 6, yard, [Laser()])
    pilot.reset()
    assert (pilot.state, pilot.reason) == ("idle", "no goal")
    np.testing.assert_array_equal(drive(pilot, vehicle, 5, 6, yard, [Laser()]).places, first.places)


def test_it_takes_a_file_and_waits_for_odometry():
    pilot = Pilot(ROOT / "config/summit_avoidance.yaml")
    assert (pilot.period, pilot.command(0.0).tolist(), pilot.state) == (0.1, [0, 0], "waiting")
    pilot.odometry(0.1, 0, 0, 0, 0, 0, 0)
    assert pilot.command(0.1)[0] > 0


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda p: p.follow([1, 2, 3]), "rows of x and y"),
        (lambda p: p.follow([[1, 2, 3], [4, 5, 6]]), "rows of x and y"),
        (lambda p: p.follow([[0, 0], [1, 1]], [0, 1, 2]), "one yaw or one per point"),
        (lambda p: p.follow([math.nan, 0]), "not a usable number"),
        (lambda p: p.command(math.nan), "must be a number"),
    ],
)
def test_a_bad_goal_is_refused_and_the_old_one_stays(pilot, call, cause):
    with pytest.raises(InputError, match=cause):
        call(pilot)
    assert pilot.command(0.0)[0] > 0


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda p: p.scan(0, np.ones(20_001), **SCAN), "may have 20000"),
        (lambda p: p.scan(0, "far", **SCAN), "must be numbers"),
        (lambda p: p.scan(0, [1], **SCAN | {"range_max": 0}), "cannot be used"),
        (lambda p: p.scan(0, [1, 1], **SCAN, time_increment=5), "time_increment"),
        (lambda p: p.scan(0, [1], **SCAN, pose=(0, 0)), "x, y and yaw"),
        (lambda p: p.cloud(0, [[1, 2]], origin=(0, 0, 0)), "rows of x, y and z"),
        (lambda p: p.cloud(0, np.zeros((5_000_001, 3), "i1"), origin=(0, 0, 0)), "may have"),
        (lambda p: p.map([0, 100], resolution=0.1), "cells in rows"),
        (lambda p: p.map([[0, 255]], resolution=0.1), "from -1"),
        (lambda p: p.map([[0, 100]], resolution=0), "resolution"),
    ],
)
def test_a_reading_that_cannot_be_used_is_refused_and_stops_the_robot(pilot, call, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        call(pilot)
    assert not pilot.command(0.0).any()
    assert str(refusal.value) in pilot.reason


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda p: p.scan(0.3, [math.nan] * 9, **SCAN, source="nose"), "nose: the scan holds no"),
        (lambda p: p.scan(1.7e9, [1.0] * 9, **SCAN), "check the clocks"),
        (lambda p: p.cloud(0.3, [], origin=(0, 0, 0)), "the cloud holds no valid range"),
    ],
)
def test_an_empty_reading_stops_the_robot_without_an_error(pilot, call, cause):
    pilot.odometry(0.3, 0, 0, 0, 0, 0, 0)
    call(pilot)
    assert not pilot.command(0.3).any()
    assert cause in pilot.reason


def test_odometry_that_is_not_a_number_is_left_out_and_named(pilot):
    pilot.odometry(0.4, math.nan, 0, 0, 0, 0, 0)
    assert not pilot.command(0.4).any()
    assert "not a usable number" in pilot.reason


@pytest.mark.parametrize("slow", ["update", "review"], ids=["in command", "in prepare"])
@pytest.mark.parametrize("real_time", [True, False])
def test_a_plan_is_late_by_the_whole_cycles_time(slow, real_time, monkeypatch):
    pilot = Pilot("robot", {"robot": "diff_drive", "goal": [5, 0]}, real_time=real_time)
    clock, method = [0.0], getattr(Navigator, slow)

    def dawdle(*arguments):
        clock[0] += 0.06
        return method(*arguments)

    monkeypatch.setattr(time, "perf_counter", lambda: clock[0])
    monkeypatch.setattr(Navigator, slow, dawdle)
    for now in (0.0, 0.05):
        pilot.odometry(now, 0, 0, 0, 0, 0, 0)
        pilot.command(now)
        pilot.prepare()
    assert ("late: its cycle took 60 ms" in pilot.reason) == real_time
