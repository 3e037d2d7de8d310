"""The odometry and the commands of a recorded drive, both on the odometry's clock."""

from __future__ import annotations

import math
from array import array
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from nmpc_ros.core.arrays import Array
from nmpc_ros.core.errors import InputError
from nmpc_ros.io.bags.bag import Bag
from nmpc_ros.io.bags.topics import DRIVES, INPUTS, STAMPED
from nmpc_ros.io.messages.fields import read_odometry, seconds

_LATENCY = -0.02, 0.5  # s from a stamp to its recording, if both use the same clock
_SLOWEST = 0.02  # m/s or rad/s that count as moving


class Drive(NamedTuple):
    stamps: Array
    recorded: Array  # when each was recorded, by the recorder's clock
    poses: Array  # x, y and the unwrapped yaw
    twists: Array  # forward, sideways and yaw rate
    frame: str
    body: str
    notes: list[str]
    command_times: Array = np.zeros(0)
    commands: Array = np.zeros((0, 3))  # twists, or the robot's own inputs
    are_inputs: bool = False
    are_stamped: bool = False  # otherwise the commands' times are when they were recorded

    @property
    def has_one_clock(self) -> bool:
        latencies = np.quantile(self.recorded - self.stamps, [0.05, 0.95])
        return bool(_LATENCY[0] <= latencies[0] and latencies[1] <= _LATENCY[1])

    def to_odometry_clock(self, recorded: Any) -> Any:
        if self.has_one_clock:
            return recorded
        return recorded + np.interp(recorded, self.recorded, self.stamps - self.recorded)


def read_drive(bag: Bag, odometry: str, commands: str = "") -> Drive:
    rows, command_rows, frames, refused = array("d"), array("d"), ("", ""), 0
    kind = bag.kinds.get(commands, "")
    for topic, time, message in bag.entries({odometry, commands} - {""}):
        if topic == commands:
            if all(map(math.isfinite, row := _command_row(kind, message))):
                command_rows.extend((time, *row))
            continue
        refused += 1
        with suppress(InputError):
            rows.extend((time, *read_odometry(message, message.header.frame_id, time)[:7]))
            frames, refused = (message.header.frame_id, message.child_frame_id), refused - 1
    table = np.reshape(rows, (-1, 8))
    table = table[np.unique(table[:, 1], return_index=True)[1]]
    if len(table) < 10:
        raise InputError(f"{odometry} has only {len(table)} usable messages with distinct stamps")
    if (np.diff(table[:, 0]) < -1.0).any():
        raise InputError(f"the stamps on {odometry} jump back: record one drive at a time")
    notes = [f"{refused} messages on {odometry} hold no usable pose or twist"] * bool(refused)
    poses, twists = table[:, 2:5].copy(), table[:, 5:]
    poses[:, 2] = np.unwrap(poses[:, 2])
    if not twists.any() and np.abs(derived := _twists_of(table[:, 1], poses)).max() > _SLOWEST:
        twists = derived
        notes.append(f"{odometry} has no twist, so speeds are taken from its poses")
    recorded = np.maximum.accumulate(table[:, 0])
    drive = Drive(table[:, 1], recorded, poses, twists, *frames, notes)
    return _with_commands(drive, np.reshape(command_rows, (-1, 5)), kind)


def _command_row(kind: str, message: Any) -> tuple[float, ...]:
    """The stamp, which is zero if the message has none, and the command as three numbers."""
    stamp = seconds(message.header.stamp) if hasattr(message, "header") else 0.0
    if kind == INPUTS:
        return stamp, *[*message.data.tolist(), 0.0, 0.0, 0.0][:3]
    if kind in DRIVES:
        drive = getattr(message, "drive", message)
        return stamp, drive.speed, drive.steering_angle, 0.0
    twist = message.twist if kind == STAMPED else message
    return stamp, twist.linear.x, twist.linear.y, twist.angular.z


def _with_commands(drive: Drive, command_rows: Array, kind: str) -> Drive:
    if not len(command_rows):
        return drive
    times, stamps = drive.to_odometry_clock(command_rows[:, 0]), command_rows[:, 1]
    are_stamped = bool(np.abs(times - stamps).max() < _LATENCY[1])
    times = stamps if are_stamped else times
    by_time = np.argsort(times, kind="stable")
    return drive._replace(
        command_times=times[by_time],
        commands=command_rows[by_time, 2:],
        are_inputs=kind in (INPUTS, *DRIVES),
        are_stamped=are_stamped,
    )


def _twists_of(stamps: Array, poses: Array) -> Array:
    rates = np.gradient(poses, stamps, axis=0)
    along = (rates[:, 0] + 1j * rates[:, 1]) * np.exp(-1j * poses[:, 2])
    return np.column_stack([along.real, along.imag, rates[:, 2]])
