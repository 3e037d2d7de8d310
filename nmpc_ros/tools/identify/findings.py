"""Turns fitted actuators into parameters, each with its uncertainty or the reason it has none."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from nmpc_ros.io.bags.drive import Drive
from nmpc_ros.tools.identify.fitting import white_noise_of
from nmpc_ros.tools.identify.model import CHANNELS, Model, displacements, used_part

_MOST_UNCERTAINTY = 0.05  # s, for a delay or lag
_MOST_SHARE = 0.25  # of a limit that is uncertain
_DISAGREE = 0.03  # s between two channels
_WRONG_GAIN = 0.05
_HELD = 0.6  # s; a stick that only passes through a deadband does not show it
_PART_LOCK = 0.03  # of the commands
# By channel, the parameter for each of its actuator's limits.
_LIMITS = {
    "speed": {
        "max_forward": "speed",
        "max_reverse": "reverse",
        "rate": "acceleration",
        "braking": "braking",
        "deadband": "min_speed",
    },
    "sideways": {"both": "sideways"},
    "yaw_rate": {"both": "yaw_rate", "rate": "yaw_acceleration", "deadband": "min_yaw_rate"},
    "steering": {"both": "steering", "rate": "steering_rate"},
}


class Estimate(NamedTuple):
    value: float
    uncertainty: float  # half a 95% interval


class Findings:
    def __init__(self, model: Model, drive: Drive) -> None:
        self._model, self._drive = model, drive
        self.found: dict[str, Estimate] = {}
        self.not_shown: dict[str, str] = {}
        self.notes = list(drive.notes)
        if not (drive.has_one_clock or drive.are_stamped):
            self.notes.append(
                "odometry is stamped by another clock than the bag's, so the delay includes the "
                "time that odometry took to the recorder"
            )
        self._find_times()
        if "steering" in CHANNELS[model.robot]:
            self._find_geometry()
        for channel in CHANNELS[model.robot]:
            for field, name in _LIMITS[channel].items():
                if (model.robot, name) != ("summit", "reverse"):
                    self._find_limit(channel, field, f"limits.{name}")
        self._find_noise()
        for channel, (actuator, *_) in model.fits.items():
            if abs(actuator.gain - 1) > _WRONG_GAIN:
                self.notes.append(
                    f"odometry's {channel} is {actuator.gain:.2f} times its command, which no "
                    "parameter makes up for: check the base's own wheel sizes"
                )

    def _find_times(self) -> None:
        model = self._model
        if model.robot == "summit":
            self.notes.append("SUMMIT's model has no lag, so its delay includes the speed's lag")
            self._find_time("delay", ["speed"], "delay", "lag")
            return
        self._find_time("delay", CHANNELS[model.robot], "delay")
        self._find_time("lag", set(CHANNELS[model.robot]) - {"steering"}, "lag")
        if "steering" in CHANNELS[model.robot]:
            self._find_time("steering_lag", ["steering"], "lag")

    def _find_time(self, name: str, channels: Iterable[str], *fields: str) -> None:
        """The controller has one such time for all these channels, so they are averaged."""
        fits, channels = self._model.fits, sorted(channels)
        each = {channel: self._sum(channel, fields) for channel in channels if channel in fits}
        sure = {channel: f for channel, f in each.items() if f.uncertainty <= _MOST_UNCERTAINTY}
        if not sure:
            reasons = [self._model.unfitted.get(c, "move the stick more sharply") for c in channels]
            self.not_shown[name] = "; ".join(dict.fromkeys(reasons))
            return
        values, spreads = np.array(list(sure.values())).T
        weights = 1 / (spreads**2 + 0.005**2)  # the floor keeps one channel from dominating
        value = float(weights @ values / weights.sum())
        self.found[name] = Estimate(max(value, 0.0), float(max(spreads.min(), np.ptp(values) / 2)))
        if np.ptp(values) > _DISAGREE + spreads.max():
            listing = ", ".join(f"{f.value:.3f} s for {channel}" for channel, f in sure.items())
            self.notes.append(f"the {name} is {listing}")
        if value < -_DISAGREE:
            self.notes.append("odometry moves before its command: check the clocks and the topics")

    def _sum(self, channel: str, fields: Iterable[str]) -> Estimate:
        actuator, uncertainty, *_ = self._model.fits[channel]
        return Estimate(
            *np.sum([(getattr(actuator, f), uncertainty[f]) for f in fields], axis=0).tolist()
        )

    def _find_geometry(self) -> None:
        model = self._model
        names = {"steering_offset": "offset"}
        names |= {} if model.robot == "summit" else {"wheelbase": "wheelbase"}
        for name, field in names.items():
            if "steering" not in model.fits:
                self.not_shown[name] = model.unfitted["steering"]
            elif name == "wheelbase" and not self._drive.are_inputs:
                self._check_yaw_rate_gain(self._sum("steering", [field]))
            else:
                self.found[name] = self._sum("steering", [field])
        if "steering" in model.fits and model.robot != "summit":
            angles = np.abs(model.signal(self._drive, "steering").commands.values)
            if ((angles > 0.2 * angles.max()) & (angles < 0.8 * angles.max())).mean() < _PART_LOCK:
                self.notes.append(
                    "it was steered only to full lock, where a limit would pass for a longer "
                    "wheelbase: steer gently as well"
                )

    def _check_yaw_rate_gain(self, wheelbase: Estimate) -> None:
        """A twist asks for a yaw rate, and the base's own driver knows its wheelbase."""
        stated = self._model.wheelbase
        self.not_shown["wheelbase"] = (
            f"the commands are yaw rates; steering angles here are for the stated {stated:g} m"
        )
        if abs(stated / wheelbase.value - 1) > _WRONG_GAIN:
            self.notes.append(
                f"it turns {stated / wheelbase.value:.2f} times as fast as commanded. If its "
                f"driver assumes {stated:g} m, the true wheelbase is {wheelbase.value:.3f} m"
            )

    def _find_limit(self, channel: str, field: str, name: str) -> None:
        if channel not in self._model.fits:
            self.not_shown[name] = self._model.unfitted[channel]
            return
        uncertainty = self._model.fits[channel].uncertainty
        fields = {"both": ["max_forward", "max_reverse"], "braking": ["braking", "rate"]}.get(
            field, [field]
        )
        limits = [self._sum(channel, [each]) for each in fields if each in uncertainty]
        limit = min(limits) if limits and field == "both" else next(iter(limits), None)
        if limit is None:
            self.not_shown[name] = self._why_no_limit(channel, field)
        elif limit.uncertainty > (2 if field == "deadband" else 1) * _MOST_SHARE * limit.value:
            low, high = max(limit.value - limit.uncertainty, 0), limit.value + limit.uncertainty
            self.not_shown[name] = f"it is anywhere from {low:.2g} to {high:.2g}"
        else:
            self.found[name] = limit

    def _why_no_limit(self, channel: str, field: str) -> str:
        signal = self._model.signal(self._drive, channel)
        if field == "deadband":
            times, values = signal.commands.times, signal.commands.values
            ticks = np.arange(times[0], times[-1], _HELD / 10)
            held = sliding_window_view(np.abs(values[times.searchsorted(ticks, "right") - 1]), 10)
            least = held.max(axis=1)[held.min(axis=1) > 0].min(initial=math.inf)
            if least == math.inf:
                return "no command was held"
            return f"none showed; the least command that was held is {least:.2g}"
        motion = signal.commands.response_to(self._model.fits[channel].actuator, signal.stamps)
        slopes = np.gradient(np.abs(motion), signal.stamps)
        sides = {"max_forward": motion, "max_reverse": -motion, "rate": slopes, "braking": -slopes}
        reached = sides.get(field, np.abs(motion)).max()
        if reached < 1e-3:
            return "it was never driven in that direction"
        return f"it followed up to {reached:.2g}, and was asked for no more"

    def _find_noise(self) -> None:
        """Only white noise is estimated. Without ground truth, drift cannot be seen."""
        model, drive, used = self._model, self._drive, used_part(self._drive)
        stamps, poses, measured = drive.stamps[used], drive.poses[used], drive.twists[used]
        twists = model.twists(drive)
        # At rest, odometry may have no noise at all.
        is_moving = np.abs(twists).max(axis=1) > 0.02 * np.abs(twists).max()
        shifts = np.diff(poses[:, :2] @ [1, 1j]) - displacements(stamps, twists, poses[:, 2])
        turns = np.diff(poses[:, 2]) - np.diff(stamps) * (twists[1:, 2] + twists[:-1, 2]) / 2
        places = np.cumsum(shifts[is_moving[1:]])
        errors = {
            "position": np.append(places.real, places.imag - places.imag[0] + places.real[-1]),
            "yaw": np.cumsum(turns[is_moving[1:]]),
            "yaw_rate": (measured - twists)[is_moving, 2],
            "speed": (measured - twists)[is_moving, 0],
        }
        channels_of = {"speed": {"speed"}, "yaw_rate": {"yaw_rate", "steering"}}
        for name, series in errors.items():
            if (model.robot, name) == ("summit", "speed"):
                continue
            if name in channels_of and not model.fits.keys() & channels_of[name]:
                self.not_shown[f"estimator.{name}_noise"] = f"its {name} has no fit"
                continue
            noise = white_noise_of(series)
            uncertainty = noise * 2 / math.sqrt(len(series))
            self.found[f"estimator.{name}_noise"] = Estimate(noise, uncertainty)
