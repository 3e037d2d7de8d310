"""The simplest actuator that explains a signal: a limit is added only if the data call for it."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import least_squares

from nmpc_ros.core.arrays import Array
from nmpc_ros.tools.identify.actuator import Actuator, Commands

_BOUNDS = {"delay": (-0.2, 2.0), "lag": (1e-3, 3.0), "gain": (-10.0, 10.0), "offset": (-0.5, 0.5)}
_POSITIVE = 1e-3, 1e3
_BLOCK = 1.0  # s; errors further apart are taken to be independent
_SMOOTHING = 0.4  # s, so that a noisy sensor does not pass for a bad fit
_LEAST_NOISE = 1e-3
_EVIDENCE = 30.0  # χ² by which a further parameter must improve the fit
_GRID = np.geomspace(0.03, 1.0, 12)

Names = tuple[str, ...]  # of an actuator's fields


class Signal(NamedTuple):
    """What odometry measured of one actuator's motion."""

    commands: Commands
    stamps: Array
    measured: Array
    speeds: Array | None = None  # of a car: the actuator steers, and the yaw rate is measured

    def predicted(self, actuator: Actuator) -> Array:
        motion = self.commands.response_to(actuator, self.stamps)
        if self.speeds is None:
            return motion
        angle = np.clip(motion + actuator.offset, -1.5, 1.5)
        turning: Array = self.speeds * np.tan(angle) / actuator.wheelbase
        return turning

    def errors(self, actuator: Actuator) -> Array:
        return self.predicted(actuator) - self.measured


class Fit(NamedTuple):
    actuator: Actuator
    uncertainty: dict[str, float]  # half a 95% interval, for each parameter that was fitted
    explained: float  # the share of the signal's variance


def fit(signal: Signal, first: Actuator, free: Names) -> Fit:
    """`free` names the fields that are fitted from the start. Limits are added as needed."""
    fitter = _Fitter(signal)
    starts = (first._replace(delay=delay) for delay in np.arange(0.0, 1.01, 0.05).tolist())
    plain = fitter.optimised(min(starts, key=fitter.cost), free)
    fitter.estimate_noise(plain)
    # A low gain looks like a saturation, and each is a local optimum, so both are tried.
    candidates = [
        fitter.with_limits_added(plain, free),
        fitter.with_limits_added(*fitter.saturated(plain, free)),
    ]
    fitter.estimate_noise(min((actuator for actuator, _ in candidates), key=fitter.cost))
    best, free = fitter.simplest(
        [fitter.with_limits_removed(*candidate) for candidate in candidates]
    )
    errors = signal.errors(best)
    _, blocks, counts = np.unique(
        signal.stamps // _SMOOTHING, return_inverse=True, return_counts=True
    )
    left, whole = (np.bincount(blocks, series) / counts for series in (errors, signal.measured))
    explained = 1 - (left**2).mean() / max(whole.var(), 1e-12)
    return Fit(best, fitter.uncertainty(best, free), float(explained))


def white_noise_of(errors: Array) -> float:
    """The standard deviation of the errors' white noise, ignoring outliers."""
    steps = np.diff(errors)
    usual = steps[np.abs(steps) <= 3 * np.quantile(np.abs(steps), 0.9)]
    return float(usual.std() / math.sqrt(2))


_LIMITS: dict[str, Callable[[Signal], Array]] = {  # with the values from which each is tried
    "max_forward": lambda signal: np.linspace(0.2, 0.97, 12) * signal.commands.values.max(),
    "max_reverse": lambda signal: np.linspace(0.2, 0.97, 12) * -signal.commands.values.min(),
    "rate": lambda signal: 12 * _GRID * np.abs(signal.commands.values).max(),
    "braking": lambda signal: 12 * _GRID * np.abs(signal.commands.values).max(),
    "timeout": lambda signal: _GRID * min(np.diff(signal.commands.times).max(initial=0.0), 3.0),
    "deadband": lambda signal: 0.5 * _GRID * np.abs(signal.commands.values).max(),
}


def _with(actuator: Actuator, changes: Mapping[str, Any]) -> Actuator:
    return actuator._replace(**changes)


def _without(actuator: Actuator, name: str) -> Actuator:
    return _with(actuator, {name: Actuator._field_defaults[name]})


class _Fitter:
    def __init__(self, signal: Signal) -> None:
        self._signal, self._outlier_scale = signal, max(float(signal.measured.std()), _LEAST_NOISE)
        self._blocks = ((signal.stamps - signal.stamps[0]) // _BLOCK).astype(int)
        self._levels = np.unique(np.abs(np.append(signal.commands.values, 0.0)))

    def estimate_noise(self, actuator: Actuator) -> None:
        """Set the scale above which an error counts as an outlier."""
        errors = np.abs(self._signal.errors(actuator))
        self._outlier_scale = max(2 * float(np.quantile(errors, 0.9)), _LEAST_NOISE)

    def cost(self, actuator: Actuator) -> float:
        return float((self._robust_errors(actuator) ** 2).sum())

    def evidence(self, candidate: Actuator, best: Actuator) -> float:
        """The χ² by which `candidate` fits better than `best`."""
        return (self.cost(best) - self.cost(candidate)) / self._variance(candidate)

    def saturated(self, actuator: Actuator, free: Names) -> tuple[Actuator, Names]:
        """Refit with a higher gain and a saturation at the same output."""
        sides = self._signal.commands.values.max(), -self._signal.commands.values.min()
        names = [
            name
            for name, side in zip(("max_forward", "max_reverse"), sides, strict=True)
            if side > 0
        ]
        tries = []
        for share in np.linspace(0.3, 0.95, 14).tolist():
            if "gain" in free:
                scale, steeper = abs(actuator.gain), {"gain": actuator.gain / share}
            else:
                scale, steeper = share, {"wheelbase": actuator.wheelbase * share}
            tries.append(_with(actuator, steeper | dict.fromkeys(names, scale * max(sides))))
        return self.optimised(min(tries, key=self.cost), free := (*free, *names)), free

    def with_limits_added(self, actuator: Actuator, free: Names) -> tuple[Actuator, Names]:
        """Forward selection. Its threshold is low, since missing limits look like noise."""
        while candidates := list(self.extensions(actuator, free)):
            candidate, its_free = min(candidates, key=lambda pair: self.cost(pair[0]))
            if self.evidence(candidate, actuator) < _EVIDENCE / 10:
                break
            actuator, free = self.refitted(candidate, its_free), its_free
        return actuator, free

    def with_limits_removed(self, actuator: Actuator, free: Names) -> tuple[Actuator, Names]:
        actuator = self.refitted(actuator, free)
        for name in [name for name in ("gain", *reversed(_LIMITS)) if name in free]:
            rest = tuple(other for other in free if other != name)
            simpler = self.refitted(_without(actuator, name), rest)
            if self.evidence(actuator, simpler) < _EVIDENCE:
                actuator, free = simpler, rest
        return actuator, free

    def simplest(self, candidates: list[tuple[Actuator, Names]]) -> tuple[Actuator, Names]:
        """A gain is penalised more: a slow base has a limit more often than a wrong gain."""
        price = _EVIDENCE * min(self._variance(actuator) for actuator, _ in candidates)
        return min(
            candidates, key=lambda r: self.cost(r[0]) + price * (len(r[1]) + 2 * ("gain" in r[1]))
        )

    def optimised(self, actuator: Actuator, free: Names) -> Actuator:
        names = [name for name in free if name != "deadband"]
        low, high = np.array([_BOUNDS.get(name, _POSITIVE) for name in names]).T
        result = least_squares(
            lambda x: self._robust_errors(_with(actuator, dict(zip(names, x, strict=True)))),
            np.clip([getattr(actuator, name) for name in names], low + 1e-6, high - 1e-6),
            bounds=(low, high),
            diff_step=1e-4,
            x_scale=[max(abs(getattr(actuator, name)), 0.1) for name in names],
            ftol=1e-5,
            xtol=1e-5,
            max_nfev=25,
        )
        return _with(actuator, dict(zip(names, result.x.tolist(), strict=True)))

    def refitted(self, actuator: Actuator, free: Names) -> Actuator:
        """Optimise again, including the deadband and the kind of ramp, which have no gradient."""
        if "deadband" in free:
            actuator = actuator._replace(deadband=float(np.mean(self._deadbands(actuator))))
        kinds = (False, True) if {"rate", "braking"} & set(free) else (False,)
        return min((self.optimised(actuator._replace(ramps=r), free) for r in kinds), key=self.cost)

    def extensions(self, actuator: Actuator, free: Names) -> Iterator[tuple[Actuator, Names]]:
        for name in (name for name in _LIMITS if name not in free):
            values = [value for value in _LIMITS[name](self._signal).tolist() if value > 2e-3]
            is_rate = name in ("rate", "braking")
            for ramps in (False, True) if is_rate else (actuator.ramps,):
                # So far, the lag has stood in for any limit on the rate.
                lags = [actuator.lag * share for share in ((1.0, 0.5, 0.2) if is_rate else (1.0,))]
                tries = [
                    _with(actuator, {"lag": lag, "ramps": ramps, name: value})
                    for value in values
                    for lag in lags
                ]
                tries = [each for each in tries if self._matters(each, name)]
                if tries:
                    yield self.optimised(min(tries, key=self.cost), (*free, name)), (*free, name)

    def uncertainty(self, actuator: Actuator, free: Names) -> dict[str, float]:
        """By the sandwich estimator over blocks, which holds where errors are not white."""
        names, errors = [name for name in free if name != "deadband"], self._robust_errors(actuator)
        columns = []
        for name in names:
            value = getattr(actuator, name)
            step = 0.01 * max(abs(value), 0.1)
            ends = [value + step, max(value - step, _BOUNDS.get(name, _POSITIVE)[0])]
            above, below = (self._robust_errors(_with(actuator, {name: end})) for end in ends)
            columns.append((above - below) / (ends[0] - ends[1]))
        slopes = np.column_stack(columns)
        inverse = np.linalg.inv(slopes.T @ slopes + 1e-12 * np.eye(len(names)))
        sums = np.array([np.bincount(self._blocks, column * errors) for column in slopes.T])
        plain = np.diag(inverse) * max(errors.var(), _LEAST_NOISE**2)
        variances = np.maximum(((inverse @ sums) ** 2).sum(axis=1), np.abs(plain))
        found = dict(zip(names, (2 * np.sqrt(variances)).tolist(), strict=True))
        if "deadband" in free:
            found["deadband"] = float(np.ptp(self._deadbands(actuator)) / 2)
        return found

    def _matters(self, actuator: Actuator, name: str) -> bool:
        errors = self._signal.errors
        return bool((errors(actuator) != errors(_without(actuator, name))).any())

    def _deadbands(self, actuator: Actuator) -> tuple[float, float]:
        """The least and the greatest deadband that fit about as well as the best."""
        levels = self._levels[self._levels <= 0.6 * self._levels[-1]]
        levels = np.unique(
            np.append(np.quantile(levels, np.linspace(0, 1, 120), method="lower"), 0)
        )
        above = self._levels[
            np.minimum(self._levels.searchsorted(levels, "right"), len(self._levels) - 1)
        ]
        costs = np.array([self.cost(actuator._replace(deadband=d)) for d in (levels + above) / 2])
        good = np.flatnonzero(costs <= costs.min() + 4 * self._variance(actuator))
        return float(levels[good[0]]), float(np.append(levels, above[-1])[good[-1] + 1])

    def _robust_errors(self, actuator: Actuator) -> Array:
        """Errors scaled so that their squares are the pseudo-Huber loss."""
        errors = self._signal.errors(actuator)
        robust: Array = errors * np.sqrt(2 / (1 + np.hypot(1, errors / self._outlier_scale)))
        return robust

    def _variance(self, actuator: Actuator) -> float:
        """The variance of the errors, inflated for their autocorrelation."""
        errors = self._robust_errors(actuator)
        in_blocks = (np.bincount(self._blocks, errors) ** 2).sum() / len(errors)
        return max(float(in_blocks), float((errors**2).mean()), _LEAST_NOISE**2)
