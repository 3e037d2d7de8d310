"""A base as its fitted actuators, and what they predict of a drive."""

from __future__ import annotations

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from nmpc_ros.control.settings import ControllerSettings
from nmpc_ros.core.arrays import Array
from nmpc_ros.core.errors import InputError
from nmpc_ros.io.bags.drive import Drive
from nmpc_ros.robots.summit_model import WHEELBASE
from nmpc_ros.tools.identify.actuator import Actuator, Commands
from nmpc_ros.tools.identify.fitting import Fit, Signal, fit

CHANNELS = {
    "diff_drive": ("speed", "yaw_rate"),
    "omni": ("speed", "sideways", "yaw_rate"),
    "ackermann": ("speed", "steering"),
    "summit": ("speed", "steering"),
}
COLUMNS = {"speed": 0, "sideways": 1, "yaw_rate": 2, "steering": 2}  # in a twist
PREDICTION_TIME = 2.0  # s over which a pose is predicted
_LEAST_SWING = 0.02  # of a command that is used at all
_LEAST_EXPLAINED = 0.6
_SETTLING = 2.0  # s skipped if the robot moves at the start, since those commands are unknown
_SHORTEST = 3.0  # s


class Model(NamedTuple):
    robot: str
    wheelbase: float  # converts a commanded twist to a steering angle
    fits: dict[str, Fit]
    unfitted: dict[str, str]  # why a channel has no fit

    @classmethod
    def of(cls, drive: Drive, settings: ControllerSettings) -> Model:
        # SUMMIT steers both axles, so it turns like a car of half its length.
        model = cls(settings.robot, getattr(settings.tuning, "wheelbase", WHEELBASE / 2), {}, {})
        for name in CHANNELS[model.robot]:
            signal, first = model.signal(drive, name), Actuator(wheelbase=model.wheelbase)
            if np.ptp(signal.commands.values) < _LEAST_SWING:
                model.unfitted[name] = f"the command for {name} never changed"
                continue
            free = ("wheelbase", "offset") if name == "steering" else ("gain",)
            found = fit(signal, first, ("delay", "lag", *free))
            if found.actuator.gain < 0 and found.explained > _LEAST_EXPLAINED:
                model.unfitted[name] = f"odometry's {name} has the opposite sign to its command"
            elif found.explained < _LEAST_EXPLAINED:
                share = max(found.explained, 0.0)
                model.unfitted[name] = f"the commands explain only {share:.0%} of odometry's {name}"
            else:
                model.fits[name] = found
        if not model.fits:
            raise InputError(
                f"nothing can be identified from this drive: {'; '.join(model.unfitted.values())}"
            )
        return model

    @property
    def ideal(self) -> Actuator:
        """An actuator without delay, lag or limits."""
        return Actuator(0.0, 1e-3, wheelbase=self.wheelbase)

    def signal(self, drive: Drive, name: str) -> Signal:
        used = used_part(drive)
        stamps, twists = drive.stamps[used], drive.twists[used]
        commands, speeds = Commands(drive.command_times, self._inputs(drive, name)), None
        if name == "steering":  # the fitted speed has none of odometry's noise
            is_fitted = "speed" in self.fits
            speeds = self.predicted(drive, "speed") if is_fitted else twists[:, 0]
        return Signal(commands, stamps, twists[:, COLUMNS[name]], speeds)

    def predicted(self, drive: Drive, name: str) -> Array:
        return self.signal(drive, name).predicted(self.fits[name].actuator)

    def twists(self, drive: Drive) -> Array:
        """The twists predicted from the commands. A channel without a fit is as measured."""
        measured = drive.twists[used_part(drive)]
        twists = measured * np.isin(range(3), [COLUMNS[name] for name in self.unfitted])
        for name in self.fits:
            twists[:, COLUMNS[name]] = self.predicted(drive, name)
        return twists

    def errors(self, drive: Drive) -> dict[str, Any]:
        """The RMS prediction errors of this model, and of ideal actuators."""
        used, ideal = used_part(drive), self.ideal
        plain = self._replace(fits={n: f._replace(actuator=ideal) for n, f in self.fits.items()})
        figures = {}
        for title, model in (("fitted", self), ("commands_alone", plain)):
            twists = model.twists(drive)
            rms = np.sqrt(((twists - drive.twists[used]) ** 2).mean(axis=0))
            misses = [abs(path[-1] - end) for path, end in predicted_paths(drive, twists)]
            figures[title] = {
                "speed": round(float(rms[0]), 4),
                "yaw_rate": round(float(rms[2]), 4),
                "position": round(float(np.sqrt(np.mean(np.square(misses)))), 4),
            }
        return figures

    def _inputs(self, drive: Drive, name: str) -> Array:
        if drive.are_inputs:
            return drive.commands[:, CHANNELS[self.robot].index(name)]
        if name != "steering":
            return drive.commands[:, COLUMNS[name]]
        speeds, yaw_rates = drive.commands[:, 0], drive.commands[:, 2]
        angles: Array = np.arctan(self.wheelbase * yaw_rates * speeds / (speeds**2 + 1e-12))
        return angles


def used_part(drive: Drive) -> slice:
    """The slice of the odometry during which commands were recorded."""
    if not len(drive.command_times):
        raise InputError("the bag holds no usable command")
    first, last = drive.command_times[[0, -1]]
    before = drive.twists[: max(int(drive.stamps.searchsorted(first)), 1)][-5:].mean(axis=0)
    was_moving = np.abs(before).max() > 0.05 * np.abs(drive.twists).max()
    start, end = drive.stamps.searchsorted([first + _SETTLING * was_moving, last])
    if end - start < 10 or drive.stamps[end - 1] - drive.stamps[start] < _SHORTEST:
        raise InputError(f"commands and odometry overlap for less than {_SHORTEST:g} s")
    return slice(start, end)


def displacements(stamps: Array, twists: Array, yaws: Array) -> Array:
    """The motion from each stamp to the next, as x + iy."""
    velocities = (twists[:, 0] + 1j * twists[:, 1]) * np.exp(1j * yaws)
    steps: Array = np.diff(stamps) * (velocities[1:] + velocities[:-1]) / 2
    return steps


def predicted_paths(drive: Drive, twists: Array) -> list[tuple[np.ndarray, complex]]:
    """Each starts at a measured pose, lasts `PREDICTION_TIME`, and comes with the measured end."""
    used, found = used_part(drive), []
    stamps, poses = drive.stamps[used], drive.poses[used]
    turned = np.append(0.0, np.cumsum(np.diff(stamps) * (twists[1:, 2] + twists[:-1, 2]) / 2))
    marks = np.unique(
        stamps.searchsorted(np.arange(stamps[0], stamps[-1], PREDICTION_TIME))
    ).tolist()
    for first, last in pairwise(marks):
        part, (x, y, yaw) = slice(first, last + 1), poses[first]
        steps = displacements(stamps[part], twists[part], yaw + turned[part] - turned[first])
        found.append((complex(x, y) + np.append(0, np.cumsum(steps)), complex(*poses[last, :2])))
    return found
