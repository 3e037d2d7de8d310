"""Replays any bag of odometry and scans. The robot moves as recorded, whatever is commanded."""

from __future__ import annotations

import math
from argparse import Namespace
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from nmpc_ros.control.scenario.load import load_scenario
from nmpc_ros.core.arrays import Array
from nmpc_ros.core.errors import InputError
from nmpc_ros.core.settings.files import read_parameter_file
from nmpc_ros.io.bags.bag import Bag, Entry
from nmpc_ros.io.bags.drive import Drive, read_drive
from nmpc_ros.io.bags.topics import COMMANDS, LASERS, ODOMETRY, candidates, find_all, find_topic
from nmpc_ros.io.messages.fields import is_frame, pose_numbers, seconds
from nmpc_ros.io.messages.paths import global_path_of, transformed_path
from nmpc_ros.io.messages.transform import Transform
from nmpc_ros.navigation.global_path import MOST_PATH_POINTS, GlobalPath
from nmpc_ros.robots.odometry import Odometry, wrapped
from nmpc_ros.robots.registry import find_system
from nmpc_ros.robots.robot import GroundRobot
from nmpc_ros.tools.replay.perception import Perception
from nmpc_ros.tools.replay.source import RecordedCycle

_GOAL_TOPICS = {"plan": "nav_msgs/msg/Path", "goal_pose": "geometry_msgs/msg/PoseStamped"}
_SPACING = 0.1  # m between the points of the driven path
_SILENCE = 5.0  # s without odometry, after which no more cycles are made
_COMMAND_TIMEOUT = 0.5  # s


class BagSource:
    warm_up = 0.0

    def __init__(
        self, bag: Bag, files: Sequence[Path], overrides: Mapping[str, object], topics: Namespace
    ) -> None:
        self._bag, self._odometry = bag, find_topic(bag, ODOMETRY, topics.odom)
        has_commands = topics.cmd_vel or candidates(bag, COMMANDS)
        commands = find_topic(bag, COMMANDS, topics.cmd_vel) if has_commands else ""
        self._drive = drive = read_drive(bag, self._odometry, commands)
        names_robot = any("robot" in given for f in files for _, given in read_parameter_file(f))
        usual = {} if names_robot else {"robot": "diff_drive"}
        scenario = load_scenario("robot", {**usual, **overrides}, files=files)
        if not isinstance(find_system(robot := scenario.controller.robot), GroundRobot):
            raise InputError(
                f"only a flight recording replays as {robot}, which is not a ground robot"
            )
        lasers = find_all(bag, LASERS, topics.scan)
        self.scenario = scenario
        self._perception = Perception(bag, lasers, scenario.obstacles, drive.body)
        self._goal_topics = [
            topic
            for topic, kind in bag.kinds.items()
            if _GOAL_TOPICS.get(topic.split("/")[-1]) == kind
        ] * (not scenario.controller.goal)
        # A planner's path is for the same goal, and would be driven in place of it.
        self._goal_topics = [
            t for t in self._goal_topics if t.endswith("/plan")
        ] or self._goal_topics
        self.notes = [f"the robot is {robot}", *drive.notes, *self._perception.notes]
        self.notes += ["the bag has no laser, so all space counts as free"] * (not lasers)
        if not scenario.controller.goal:
            self.notes.append(
                f"it follows {', '.join(self._goal_topics) or 'the path that was driven'}"
            )

    def cycles(self, controller: Any) -> Iterator[RecordedCycle]:
        drive, world, period = self._drive, self._perception.world, controller.settings.period
        if not (self._goal_topics or controller.settings.goal):
            controller.set_global_path(_driven_path(drive))
        has_one_clock, first, cycles, latest = drive.has_one_clock, math.inf, 0, -math.inf
        offsets = drive.stamps - drive.recorded
        for entry in self._bag.entries(
            {self._odometry, *self._goal_topics, *self._perception.topics}
        ):
            index = min(int(drive.recorded.searchsorted(entry.time)), len(offsets) - 1)
            now = entry.time if has_one_clock else entry.time + float(offsets[index])
            while (due := first + cycles * period) < min(now - 1e-6, latest + _SILENCE):
                yield self._recorded_cycle(controller, due, world.view(due))
                cycles += 1
            if entry.topic in self._goal_topics:
                self._set_goal(controller, entry)
            elif entry.topic != self._odometry:
                self._perception.add(entry, now)
            elif odometry := self._read(entry):
                world.add_odometry(odometry)
                controller.observe(odometry)
                first, cycles = (now, 0) if now > latest + _SILENCE else (first, cycles)
                latest = now

    def _read(self, entry: Entry) -> Odometry | None:
        """Look it up in the drive, which omits unusable messages and derives missing twists."""
        drive, stamp = self._drive, seconds(entry.message.header.stamp) or entry.time
        index = int(drive.stamps.searchsorted(stamp))
        if index == len(drive.stamps) or drive.stamps[index] != stamp:
            return None
        x, y, yaw = drive.poses[index].tolist()
        return Odometry(stamp, x, y, wrapped(yaw), *drive.twists[index].tolist())

    def _recorded_cycle(self, controller: Any, now: float, view: Any) -> RecordedCycle:
        drive, robot, settings = self._drive, controller.robot, controller.settings
        controller.set_view(view)
        index, sent = int(drive.command_times.searchsorted(now, "right")) - 1, None
        if index >= 0 and now - drive.command_times[index] < _COMMAND_TIMEOUT:
            command = drive.commands[index]
            sent = command[: len(robot.rest)] if drive.are_inputs else _inputs_for(robot, command)
        then = now + settings.delay + getattr(settings.tuning, "lag", 0.0)
        near = slice(*np.clip(drive.stamps.searchsorted(then) + np.array([-1, 1]), 0, None))
        return RecordedCycle(now, view, sent, _inputs_for(robot, drive.twists[near].mean(axis=0)))

    def _set_goal(self, controller: Any, entry: Entry) -> None:
        message, frame = entry.message, entry.message.header.frame_id
        is_ours, tree = is_frame(frame, self._drive.frame), self._perception.tree
        transform = Transform() if is_ours else tree.locate(frame, self._drive.frame)
        note = f"{entry.topic} is in '{frame}', and no transform leads there"
        with suppress(InputError):
            if transform is not None:
                poses = [pose_numbers(each.pose) for each in getattr(message, "poses", [message])]
                note = f"{entry.topic} holds a pose that cannot be used"
                global_path = global_path_of(np.reshape(poses, (-1, 7)), entry.topic)
                controller.set_global_path(transformed_path(global_path, transform))
                return
        self.notes += [note] * (note not in self.notes)


def _driven_path(drive: Drive) -> GlobalPath:
    rows, kept = drive.poses.tolist(), [0]
    for index, (x, y, _) in enumerate(rows):
        if math.dist((x, y), rows[kept[-1]][:2]) >= _SPACING:
            kept.append(index)
    poses = drive.poses[[*kept[:-1][:MOST_PATH_POINTS], -1]]
    return GlobalPath.of(poses[:, :2], poses[:, 2])


def _inputs_for(robot: GroundRobot, twist: Array) -> Array:
    """The inputs whose twist is nearest to this one, by Gauss-Newton."""
    inputs, steps = robot.rest.copy(), 1e-6 * np.eye(len(robot.rest))
    for _ in range(4):
        present = np.array(robot.twist(inputs))
        if np.abs(twist - present).max() < 1e-6:
            break
        slopes = np.array([robot.twist(inputs + step) - present for step in steps]).T / 1e-6
        damped = slopes.T @ slopes + 1e-9 * np.eye(len(inputs))
        inputs += np.linalg.solve(damped, slopes.T @ (twist - present))
        if robot.offset_input is not None:  # at a crawl, noise would ask for any steering
            inputs[robot.offset_input] = np.clip(inputs[robot.offset_input], -1.0, 1.0)
    return inputs
