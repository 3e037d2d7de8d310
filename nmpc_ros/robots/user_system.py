"""A user's plain `Problem`, as a controlled system."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import Any

import casadi as ca
import numpy as np

from nmpc_ros.core.arrays import Array
from nmpc_ros.core.errors import InputError
from nmpc_ros.core.ocp.problem import Problem
from nmpc_ros.core.settings.declare import values
from nmpc_ros.core.solvers.common.features import require_curvature
from nmpc_ros.robots.controlled_system import ControlledSystem, Sensing
from nmpc_ros.robots.formula import Formula
from nmpc_ros.robots.reading import Reading, quaternion_in, wiring_of
from nmpc_ros.robots.system_goal import SystemGoal
from nmpc_ros.robots.system_tuning import LARGE, controller_tuning

# A term with one of these names would clash with parameters such as `simulator.delay`.
_RESERVED = "nmpc_controller", "obstacle_node", "simulator", "recorder", "estimator"
_OF_ROBOTS = (
    *("goal", "waypoints", "schedule", "step_within", "heading_tolerance", "stall_time"),
    *("cruise_speed", "unseen_speed", "approach", "radius", "footprint", "polygon", "margin"),
    *("obstacle_penalty", "potential", "obstacle_timeout", "max_obstacles", "cmd_vel_type"),
    *("horizon", "step", "integrator", "points", "lifted", "substeps"),
)


class UserSystem(ControlledSystem):
    is_mobile = has_complete_measurements = False

    def __init__(self, problem: Problem) -> None:
        _check(problem)
        self.problem, self.model = problem, problem.model
        self.times: Array = np.append(0.0, np.cumsum(problem.steps[: problem.horizon]))
        self.quaternion = quaternion_in(self.model.state_names)
        self.goal = SystemGoal(problem)
        self.parameter_symbols = ca.vertcat(
            ca.SX(0, 1), *[parameter.expression for parameter in problem.parameters]
        )
        action = problem.safe_action
        action = ca.SX.zeros(self.model.inputs.numel()) if action is None else action
        self._safe_action = Formula([self.model.states, self.parameter_symbols], action)
        self._is_feedback = ca.depends_on(action, self.model.states)

        self.default_tuning = controller_tuning(problem)
        self._stated = self._taken = values(self.default_tuning)
        self._stages = {
            f"{name}.{key}": (getattr(term, key), getattr(term, key).copy())
            for name, term in problem.named.items()
            for key in term.storage
        }
        self.defaults = {
            **{"horizon": problem.horizon, "step": problem.step, "damping": 0.0},
            **{"goal_tolerance": 0.05, "odometry_timeout": max(0.25, round(3 * problem.step, 9))},
        }
        try:
            require_curvature("rti", problem)
        except InputError:
            self.defaults = {**self.defaults, "solver": "sqp"}
        self.variations = {
            **dict.fromkeys(_OF_ROBOTS),
            **{name: {} for name in self._stated},  # a term may be named `goal`
            **({"control_rate": None} if self.model.discrete else {}),
            "goal_tolerance": {
                "unit": "",
                "within": (0, LARGE),
                "description": "Distance from the references that counts as reached",
            },
            "odometry_timeout": {
                "within": (0.002, 1e9),
                "description": "The safe action applies if any measured state is older than this",
            },
            "delay": {"within": (0, max(2, float(self.times[-1])))},
            "frame": {"description": "The frame of `odom`"},
        }
        self.tune(self.default_tuning)

    def tune(self, tuning: Any) -> None:
        given = values(tuning)
        for name in self._stages.keys() & given.keys():
            if given[name] != self._taken[name]:
                self.assign(name, given[name])
        self._taken, names = given, self.model.state_names
        self.wiring = wiring_of(names, tuning.state_topics, tuning.measured)
        self.limits = tuple(limit[0] for limit in self.problem.input_limits())
        self.rest = self.within_limits(np.zeros(len(self.model.input_names)))
        self.goal.weigh()
        if noise := given.get("estimator.measurement_noise"):  # the simulator has none
            measured = self.wiring.measured
            drift = [0.1 if index in measured else 1.0 for index in range(len(names))]
            sigma = np.maximum(np.array(noise)[measured], 1e-9)
            bounds = np.array(given["estimator.lower"]), np.array(given["estimator.upper"])
            process_noise = np.array(given["estimator.process_noise"] or drift)
            self.sensing = Sensing(measured, sigma, process_noise, bounds=bounds)

    def assign(self, name: str, value: Any) -> None:
        """Set a term's field at every stage. The default restores the problem's per-stage
        values."""
        numbers, stated = self._stages[name]
        numbers[:] = stated if value == self._stated[name] else value

    @property
    def parameter_values(self) -> Array:
        """The parameters' values at the first stage."""
        return np.concatenate([[], *(p.value[0] for p in self.problem.parameters)])

    def within_limits(self, command: Array) -> Array:
        result: Array = np.minimum(np.maximum(command, self.limits[0]), self.limits[1])
        return result

    def safe_action(self, state: Array | None) -> Array | None:
        """None if the action needs an unknown state, or is not finite."""
        if state is None and self._is_feedback:
            return None
        action = self._safe_action(0.0 if state is None else state, self.parameter_values)
        return self.within_limits(action) if np.isfinite(action).all() else None

    def starts_run(self, command: Sequence[float]) -> bool:
        """Any command does, since its controller is silent until it knows the state."""
        return True

    def unattended(self, truth: Reading) -> Array:
        action = self.safe_action(truth.values)
        return self.rest if action is None else action

    def state_of(self, truth: Reading, tuning: Any) -> list[float]:
        state: list[float] = truth.values.tolist()
        return state


def _check(problem: Problem) -> None:
    problem.check()
    physics = ca.vertcat(problem.model.dynamics, problem.model.equations)
    for is_used, feature, why in (
        (problem.has_free_duration, "a free duration", "the cycle has a fixed step"),
        (not problem.free_states.is_empty(), "free states", "a plan starts from the estimate"),
        (
            ca.depends_on(physics, problem.constant_symbols),
            "a constant in the model",
            "nothing could send it. Make it an input, or a state that is not measured",
        ),
    ):
        if is_used:
            raise InputError(f"a controller cannot take {feature}: {why}")
    names = Counter((*problem.model.state_names, *problem.model.input_names))
    if twice := [name for name, count in names.items() if count > 1]:
        raise InputError(f"states and inputs need unique names: rename {twice[0]}")
    if taken := [name for name in problem.named if name in _RESERVED]:
        raise InputError(f"a term may not be named {taken[0]}, which is a reserved name")
