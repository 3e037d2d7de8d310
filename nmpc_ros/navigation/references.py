"""The references and parameters of a user's system, held constant or following trajectories."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from nmpc_ros.core.arrays import Array
from nmpc_ros.core.checkpoint import Checkpoint, Checkpointed
from nmpc_ros.core.errors import InputError, unknown
from nmpc_ros.core.settings.declare import values
from nmpc_ros.robots.reading import POSITION
from nmpc_ros.robots.system_tuning import LARGE, MOST_POINTS, aimed, check_times, row_names
from nmpc_ros.robots.user_system import UserSystem


@dataclass
class _Trajectory:
    """One value over time, interpolated linearly, or cubically if it has slopes."""

    times: Array
    points: Array
    slopes: Array | None
    origin: float  # the clock time of its zero; NaN until it is first used

    def at(self, times: Array) -> Array:
        times = times - self.origin
        if self.slopes is None or len(self.times) < 2:
            return np.interp(times, self.times, self.points)
        i = np.clip(self.times.searchsorted(times) - 1, 0, len(self.times) - 2)
        span, rise = self.times[i + 1] - self.times[i], self.points[i + 1] - self.points[i]
        s = np.clip((times - self.times[i]) / span, 0.0, 1.0)
        bend = (1 - s) * (span * self.slopes[i] - rise) - s * (span * self.slopes[i + 1] - rise)
        result: Array = self.points[i] + s * rise + s * (1 - s) * bend
        return result


class References(Checkpointed):
    """For each value, the newest request wins."""

    def __init__(self, system: UserSystem) -> None:
        self._system, self._targets = system, system.goal.targets
        self._stated = [target.numbers.copy() for target in self._targets]
        self._trajectories: dict[int, _Trajectory] = {}  # by target
        self._named: dict[str, list[int]] = {}  # target indices, by their name in a trajectory
        self.terms: dict[str, list[int]] = {}  # target indices, by term
        for index, (term, key, row) in enumerate(self._targets):
            if key != aimed(term):
                continue
            names = {row_names(term)[row]} if term.expression[row].is_symbolic() else set()
            if term.name:
                self.terms.setdefault(term.name, []).append(index)
                names.add(f"{term.name}[{row}]")
                names |= {term.name} if term.expression.numel() == 1 else set()
            for name in names:
                self._named.setdefault(name, []).append(index)
        self._now = self.aimed_for = -math.inf
        self.is_changed = False  # since the last `aim`
        self.revision = 0  # counts the changes

    @property
    def present(self) -> Array:
        """The present value of each target."""
        present = self._system.goal.stated()
        for index, trajectory in self._trajectories.items():
            is_begun = not math.isnan(trajectory.origin)
            present[index] = (
                trajectory.at(np.array([self._now]))[0] if is_begun else trajectory.points[0]
            )
        return present

    @property
    def is_moving(self) -> bool:
        return any(not self._now >= c.origin + c.times[-1] for c in self._trajectories.values())

    def reset(self, tuning: Any) -> None:
        self._trajectories.clear()
        for target, stated in zip(self._targets, self._stated, strict=True):
            if target.key == aimed(target.term):
                target.numbers[:] = stated
        given = values(tuning)
        self.take_parameters(tuning, [name for name in given if given[name] != ()])

    def restart(self) -> None:
        """The clock may have jumped, so running trajectories are held at their present values."""
        present = self.present
        for index, trajectory in list(self._trajectories.items()):
            if not math.isnan(trajectory.origin):
                self._hold(index, present[index])
        self._now = -math.inf

    def take_parameters(self, tuning: Any, names: Collection[str]) -> None:
        """Apply the parameters in `names`, which were just set, perhaps to their old values."""
        given: dict[str, Any] = values(tuning)
        for term, rows in self.terms.items():
            name, trajectory = f"{term}.{self._targets[rows[0]].key}", f"{term}.trajectory"
            if name in names or trajectory in names:
                for index in rows:
                    self._trajectories.pop(index, None)
                self._system.assign(name, given[name])
                self._note_change()
            if trajectory in names and given[trajectory]:
                times, *columns = np.reshape(given[trajectory], (-1, 1 + len(rows))).T
                self._begin({i: (c, None) for i, c in zip(rows, columns, strict=True)}, times)

    def hold(self, term: str, numbers: Sequence[float]) -> None:
        rows = self.terms[term]
        if len(numbers) != len(rows) or not all(abs(number) <= LARGE for number in numbers):
            names = ", ".join(row_names(self._targets[rows[0]].term))
            raise InputError(
                f"references/{term} needs {len(rows)} finite numbers ({names}), "
                f"not {list(numbers)[:20]}"
            )
        for index, number in zip(rows, numbers, strict=True):
            self._hold(index, number)

    def follow(
        self,
        names: Sequence[str],
        times: ArrayLike,
        positions: ArrayLike,
        velocities: ArrayLike | None = None,
        origin: float = math.nan,
    ) -> None:
        """Follow a trajectory with one row per time. An empty one holds the present values."""
        times, points = np.array(times, float), np.array(positions, float)
        slopes = None if velocities is None else np.array(velocities, float)
        if not len(times):
            present = self.present
            for index in list(self._trajectories):
                self._hold(index, present[index])
            return
        if len(times) > MOST_POINTS or not names or len(set(names)) < len(names):
            raise InputError(f"a trajectory needs distinct names, and up to {MOST_POINTS} points")
        check_times("a trajectory", times)
        if not all((np.abs(part) <= LARGE).all() for part in (points, slopes) if part is not None):
            raise InputError("a trajectory holds a value that is not a usable number")
        columns: dict[int, tuple[Array, Array | None]] = {}
        for column, name in enumerate(names):
            if name not in self._named:
                raise InputError(f"trajectory: {unknown('reference', name, self._named)}")
            slope = None if slopes is None else slopes[:, column]
            columns |= dict.fromkeys(self._named[name], (points[:, column], slope))
            velocity = f"v{name}" if name in POSITION else f"{name}_velocity"
            if slope is not None and velocity not in names:
                # The position is held after the last point, so the velocity ends at zero.
                rates = self._named.get(velocity, [])
                columns |= dict.fromkeys(rates, (np.append(slope[:-1], 0.0), None))
        self._begin(columns, times, origin)

    def checkpoint(self) -> Checkpoint:
        trajectories = [
            (index, *vars(trajectory).values()) for index, trajectory in self._trajectories.items()
        ]
        held = [target.numbers.copy() for target in self._targets]
        return {"held": held, "courses": trajectories, "now": self._now}

    def restore(self, checkpoint: Mapping[str, Any]) -> None:
        for target, numbers in zip(self._targets, checkpoint["held"], strict=True):
            if target.key == aimed(target.term):
                target.numbers[:] = numbers if len(numbers) == len(target.numbers) else numbers[0]
        self._trajectories = {
            index: _Trajectory(*trajectory) for index, *trajectory in checkpoint["courses"]
        }
        self._now, self.is_changed = checkpoint["now"], True

    def advance(self, now: float) -> None:
        self._now = now

    def aim(self, start: float, now: float) -> None:
        """Write the references of a plan that begins at `start`."""
        for index, trajectory in self._trajectories.items():
            if math.isnan(trajectory.origin):
                trajectory.origin = now
            target = self._targets[index]
            stages = target.term.stages
            target.numbers[:] = trajectory.at(
                start + self._system.times[stages.start : stages.stop]
            )
        self.is_changed, self.aimed_for = False, start

    def _begin(
        self, columns: dict[int, tuple[Array, Array | None]], times: Array, origin: float = math.nan
    ) -> None:
        """If the first point is later than zero, the trajectory starts from the present value."""
        present = self.present
        for index, (points, slopes) in columns.items():
            trajectory = _Trajectory(times, points, slopes, origin)
            if times[0] > 0:
                slopes = None if slopes is None else np.append(0.0, slopes)
                points = np.append(present[index], points)
                trajectory = _Trajectory(np.append(0.0, times), points, slopes, origin)
            self._trajectories[index] = trajectory
        self._note_change()

    def _hold(self, index: int, number: float) -> None:
        self._trajectories.pop(index, None)
        self._targets[index].numbers[:] = number
        self._note_change()

    def _note_change(self) -> None:
        self.is_changed, self.revision = True, self.revision + 1
