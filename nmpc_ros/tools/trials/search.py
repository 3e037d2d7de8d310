"""Optuna's search for live parameters that do better in trials."""

from __future__ import annotations

import logging
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import optuna
from optuna.distributions import FloatDistribution

from nmpc_ros.control.settings import ControllerSettings, default_settings
from nmpc_ros.core.errors import InputError, unknown
from nmpc_ros.core.settings.declare import declarations, updated, values
from nmpc_ros.tools.trials.cluster import Cluster
from nmpc_ros.tools.trials.runs import Outcome, Run, changes_of

Candidate = dict[str, float]

_SPAN = 10.0  # the factor by which the range extends beyond the given value and the default
_BATCH = 4  # candidates at once; the same on any cluster, so that a search repeats
_MISS = 5.0  # as bad as taking e⁵ times as long
_COLLISION = 1000.0
# These describe the robot or its task, so a search would only make them wrong.
_NOT_TUNED = {"delay", "lag", "steering_lag", "wheelbase", "radius"}
_NOT_TUNED |= {"goal_tolerance", "heading_tolerance"}
_log = logging.getLogger(__name__)


class Objective(NamedTuple):
    """Each weight is the percentage of time that an improvement of 1% is worth."""

    smoothness: float
    clearance: float

    def score(self, outcomes: Sequence[Outcome]) -> float:
        """Lower is better, and 0.01 is about 1% of time. No gain outweighs a collision."""
        costs = [
            _MISS * (not outcome.reached)
            + math.log(max(outcome.time, 0.1))
            + self.smoothness * math.log(max(outcome.jerk, 0.01))
            - self.clearance * math.log(min(max(outcome.clearance or 0.0, 0.01), 1.0))
            for outcome in outcomes
        ]
        collisions = sum(outcome.collided for outcome in outcomes)
        return round(float(np.mean(costs)) + _COLLISION * collisions, 6)


class SearchSpace:
    def __init__(self, settings: ControllerSettings, words: Iterable[str]) -> None:
        """Each word is a name, or NAME=LOW:HIGH. With none, the weights and `damping`."""
        self._settings, self._rules = settings, declarations(settings)
        self._given, self._usual = (
            values(settings),
            values(default_settings({"robot": settings.robot})),
        )
        usual = [name for name in self._rules if name.startswith("weights.")]
        self.ranges = dict(map(self._range, list(words) or [*usual, "damping"]))

    @property
    def given(self) -> Candidate:
        return {name: float(self._given[name]) for name in self.ranges}  # type: ignore[arg-type]

    @property
    def defaults(self) -> Candidate:
        return {name: float(self._usual[name]) for name in self.ranges}  # type: ignore[arg-type]

    def allows(self, candidate: Candidate) -> bool:
        try:
            updated(self._settings, candidate)
        except InputError:  # two parameters that contradict each other
            return False
        return all(r.low <= candidate[name] <= r.high for name, r in self.ranges.items())

    def _range(self, word: str) -> tuple[str, FloatDistribution]:
        name, has_range, text = (part.strip() for part in word.partition("="))
        if name not in self._rules:
            raise unknown("parameter of the controller", name, self._rules)
        rule = self._rules[name]
        if not (rule.live and rule.kind is float and rule.within):
            raise InputError(f"{name} cannot be tuned: only a live parameter that is a number can")
        if name in _NOT_TUNED:
            raise InputError(
                f"{name} describes the robot or its task, so it is not tuned: use --set"
            )
        if has_range:
            try:
                low, high = map(float, text.split(":"))
            except ValueError:
                raise InputError(f"expected {name}=LOW:HIGH, not '{word}'") from None
            for end in (low, high):
                rule.convert(name, end)
        else:
            known = [float(side[name]) for side in (self._given, self._usual)]  # type: ignore[arg-type]
            if name.startswith("limits.") or name in ("margin", "unseen_speed") or not any(known):
                raise InputError(f"say how far {name} may go: --vary {name}=LOW:HIGH")
            low = max(min(filter(None, known)) / _SPAN, rule.within[0])
            high = min(max(known) * _SPAN, rule.within[1])
        if not low < high:
            raise InputError(f"the range of {name} must rise, and {low:g} to {high:g} does not")
        return name, FloatDistribution(low, high, log=low > 0)


def evaluate(
    cluster: Cluster, candidates: Sequence[Candidate], runs: int, title: str, is_fresh: bool = False
) -> list[list[Outcome]]:
    """Run every candidate on the same tasks."""
    every = [Run(n, changes_of(each), is_fresh) for each in candidates for n in range(runs)]
    outcomes = cluster.outcomes(every, title)
    return [outcomes[first : first + runs] for first in range(0, len(every), runs)]


def search(
    cluster: Cluster,
    space: SearchSpace,
    objective: Objective,
    candidates: int,
    runs: int,
    seed: int,
) -> Candidate | None:
    """Find the best candidate that never collided, by the tree-structured Parzen estimator.

    The same seed asks for the same runs again, so the results log alone resumes a search.
    """
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    sampler = optuna.samplers.TPESampler(seed=seed, n_startup_trials=2 * _BATCH)
    study = optuna.create_study(sampler=sampler)
    for known in filter(space.allows, (space.given, space.defaults)):
        study.enqueue_trial(known, skip_if_exists=True)
    best, least = None, math.inf
    for first in range(0, candidates, _BATCH):
        asked = [study.ask(dict(space.ranges)) for _ in range(min(_BATCH, candidates - first))]
        batch = {trial.number: _rounded(trial.params, space) for trial in asked}
        valid = {number: each for number, each in batch.items() if space.allows(each)}
        title = f"candidates {first + 1} to {first + len(asked)} of {candidates}"
        evaluated = dict(
            zip(valid, evaluate(cluster, list(valid.values()), runs, title), strict=True)
        )
        for number, candidate in batch.items():
            score = (
                objective.score(evaluated[number])
                if number in evaluated
                else _COLLISION * (runs + 1)
            )
            study.tell(number, score)
            if (
                number in evaluated
                and score < least
                and not any(o.collided for o in evaluated[number])
            ):
                best, least = candidate, score
        _log.info("%s: the best score is %.3f", title, least)
    return best


def _rounded(parameters: Mapping[str, float], space: SearchSpace) -> Candidate:
    """Round before the runs, so that the file is readable and holds exactly what was tried."""
    if parameters in (space.given, space.defaults):
        return dict(parameters)
    return {
        name: min(max(float(f"{value:.3g}"), space.ranges[name].low), space.ranges[name].high)
        for name, value in parameters.items()
    }
