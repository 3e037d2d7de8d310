"""What Nav2's lifecycle manager asks of the controller."""

import subprocess
import sys
from importlib.machinery import PathFinder

import pytest
from nav2_bench import ACTIVATE, CLEANUP, CONFIGURE, DEACTIVATE, SUCCEEDED, Stack, line
from support import environment

# isort: split
from bond.msg import Status


def test_the_bond_beats_while_the_node_is_active_and_is_broken_in_order(bench):
    stack, beats = Stack(bench, is_active=False), bench.listen(Status, "bond")
    assert stack.transition(CONFIGURE)
    bench.pause(0.3)
    assert beats == []
    for _ in range(2):
        assert stack.transition(ACTIVATE)
        bench.wait(lambda: len(beats) > 2 and all(beat.active for beat in beats[-3:]))
        assert stack.transition(DEACTIVATE)
        bench.wait(lambda: not beats[-1].active)
    bench.pause(0.3)
    assert not beats[-1].active
    assert {beat.id for beat in beats} == {"controller_server"}
    assert len({beat.instance_id for beat in beats}) == 2


def test_invalid_transitions_are_refused_and_it_drives_after_a_reset(bench):
    stack = Stack(bench, is_active=False)
    assert not any(map(stack.transition, (ACTIVATE, DEACTIVATE, 0, 200)))
    assert all(map(stack.transition, (CONFIGURE, ACTIVATE)))
    assert not any(map(stack.transition, (ACTIVATE, CONFIGURE, CLEANUP)))
    assert all(map(stack.transition, (DEACTIVATE, CLEANUP, CONFIGURE, ACTIVATE)))
    assert stack.follow(line((0, 0), (1, 0))).ending()[0] == SUCCEEDED


def test_without_nav2_the_node_names_what_to_install():
    if PathFinder.find_spec("nav2_msgs", [path for path in sys.path if "nmpc_ros-" not in path]):
        pytest.skip("Nav2 is installed")
    command = [sys.executable, "-m", "nmpc_ros.ros.nodes", "nav2.controller_server"]
    done = subprocess.run(command, env=environment(), capture_output=True, text=True)
    assert done.returncode == 2
    assert "-nav2-msgs" in done.stderr
    assert "Traceback" not in done.stderr
