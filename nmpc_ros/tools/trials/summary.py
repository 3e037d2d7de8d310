"""The statistics of a trial's outcomes, with exact 95% confidence bounds."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import bdtr, betaincinv

from nmpc_ros.tools.trials.runs import Outcome

_TAIL = 0.025


def share_bounds(count: int, runs: int) -> list[float]:
    """The Clopper-Pearson interval."""
    low = betaincinv(count, runs - count + 1, _TAIL) if count else 0.0
    high = betaincinv(count + 1, runs - count, 1 - _TAIL) if count < runs else 1.0
    return [round(float(low), 6), round(float(high), 6)]


def quantile(numbers: Sequence[float], share: float) -> dict[str, Any]:
    """The bounds are order statistics, or None where there are too few numbers."""
    ranked, count = sorted(numbers), len(numbers)
    if not count:
        return {"value": None, "bounds": [None, None]}
    at_most = bdtr(np.arange(count), count, share)  # the chance that so many lie below it
    low, high = int((at_most <= _TAIL).sum()) - 1, int((at_most < 1 - _TAIL).sum())
    bounds = [ranked[index] if 0 <= index < count else None for index in (low, high)]
    return {"value": round(float(np.quantile(ranked, share)), 4), "bounds": bounds}


def summarise(outcomes: Sequence[Outcome]) -> dict[str, Any]:
    runs, arrivals = len(outcomes), [outcome for outcome in outcomes if outcome.reached]
    collided = sum(outcome.collided for outcome in outcomes)
    gaps = [outcome.clearance for outcome in outcomes if outcome.clearance is not None]
    return {
        "runs": runs,
        "reached": len(arrivals),
        "collided": collided,
        "min_clearance": min(gaps, default=None),
        "reached_share": share_bounds(len(arrivals), runs),
        "collided_share": share_bounds(collided, runs),
        "clearance_p5": quantile(gaps, 0.05),
        "median_clearance": quantile(gaps, 0.5),
        "median_time": quantile([outcome.time for outcome in arrivals], 0.5),
        "median_jerk": quantile([outcome.jerk for outcome in arrivals], 0.5),
    }


def summary_text(figures: dict[str, Any]) -> str:
    rows = [("", "", "95% bounds")]
    for name in ("reached", "collided"):
        low, high = figures[f"{name}_share"]
        rows.append((name, f"{figures[name]} of {figures['runs']}", f"{low:.2%} to {high:.2%}"))
    rows.append(("least clearance", _shown(figures["min_clearance"], " m"), ""))
    for title, key, unit in (
        ("clearance, 5th percentile", "clearance_p5", " m"),
        ("clearance, median", "median_clearance", " m"),
        ("time, median", "median_time", " s"),
        ("jerk, median", "median_jerk", " m/s³"),
    ):
        low, high = map(_shown, figures[key]["bounds"])
        rows.append((title, _shown(figures[key]["value"], unit), f"{low} to {high}"))
    return "\n".join(f"{title:27}{value:16}{bounds}".rstrip() for title, value, bounds in rows)


def _shown(number: float | None, unit: str = "") -> str:
    return "?" if number is None else f"{number:.3g}{unit}"
