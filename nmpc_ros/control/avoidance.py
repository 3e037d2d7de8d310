"""Elliptical obstacles in the optimal control problem.

Each obstacle takes a slot, which has a soft constraint and a potential field for each disc of the
body. Both are functions of ρ, the distance from the obstacle's centre in multiples of its inflated
ellipse. The constraint is ρ ≥ 1 (Correa, 10.2). The field is gain / ρ² (10.3), cut off smoothly at
`reach` so that it cannot push the robot off a goal further away. Switching between the two changes
only data, so nothing is recompiled.
"""

from __future__ import annotations

import math

import casadi as ca
import numpy as np

from nmpc_ros.control.settings import ControllerSettings
from nmpc_ros.core.arrays import Array, Indices, Matrix, Tensor4, Vector
from nmpc_ros.core.kernels.loops import bind, kernel
from nmpc_ros.core.kernels.struct import Struct
from nmpc_ros.navigation.clearance import Clearance, disc_centre
from nmpc_ros.perception.ellipse import covering_axes, measure
from nmpc_ros.robots.robot import Robot

_CORE = 1e-6, 0.05  # added to ρ² in the constraint and the field, which are singular at the centre
_covering_axes, _measure = kernel(covering_axes), kernel(measure)


class _Slots(Struct):
    ellipses: Matrix
    chosen: Indices  # for each slot, a row of `ellipses` or -1
    is_field: Vector
    discs: Matrix
    rollout: Matrix  # the poses at which the inflated ellipses must be tight
    age: float
    step: float
    stride: float
    need: float
    penalty: float
    gain: float
    # By stage, slot and disc: the centre, and the matrix that maps the ellipse to a unit circle.
    shapes: Tensor4
    lower: Matrix
    l1: Matrix
    l2: Matrix
    weights: Matrix


class Avoidance:
    def __init__(self, robot: Robot, clearance: Clearance, settings: ControllerSettings) -> None:
        self._clearance, problem, slots = clearance, robot.problem, settings.max_obstacles
        discs = np.ascontiguousarray(settings.body.cover.points)
        x, y, yaw = robot.model.states[robot.pose.tolist()].nonzeros()
        turn = ca.blockcat([[ca.cos(yaw), -ca.sin(yaw)], [ca.sin(yaw), ca.cos(yaw)]])
        centres = [ca.vertcat(x, y) + turn @ ca.sparsify(ca.DM(disc)) for disc in discs]
        shapes, reach = ca.SX.sym("obstacle", 6, slots * len(discs)), ca.SX.sym("reach")
        squares = ca.vertcat(
            *[
                ca.sumsqr(ca.reshape(shape[2:], 2, 2).T @ (centre - shape[:2]))
                for shape, centre in zip(ca.horzsplit(shapes), centres * slots, strict=True)
            ]
        )
        field = ca.fmax(1 / ca.sqrt(squares + _CORE[1]) - 1 / reach, 0)
        self._reach = problem.add_parameter(reach, 1).value
        constraints = problem.add_constraint(ca.sqrt(squares + _CORE[0]), l1=0.0)
        self._slots = _Slots(
            chosen=np.full(slots, -1),
            is_field=np.zeros(slots),
            discs=discs,
            step=problem.step,
            shapes=problem.add_parameter(shapes, 0).value.reshape(-1, slots, len(discs), 6),
            weights=problem.add_least_squares(
                field, 0, stages=range(1, problem.horizon + 1)
            ).weight,
            **{name: getattr(constraints, name) for name in ("lower", "l1", "l2")},
        )
        self._fill = bind(_fill, self._slots)
        self.forget()

    def forget(self) -> None:
        self.ids: list[int | None] = [None] * len(self._slots.chosen)
        self.is_empty = False  # true once every slot has been cleared

    def place(
        self,
        rollout: Array,
        wanted: Array,
        start: float,
        stride: float,
        settings: ControllerSettings,
    ) -> None:
        """Fill the slots with the obstacles nearest to the last plan or to the reference.

        `stride` is the furthest that the robot moves between two stages.
        """
        clearance, slots, obstacles = self._clearance, self._slots, self._clearance.obstacles
        rows = list(range(len(obstacles)))
        if len(obstacles) > len(self.ids):
            threats = np.minimum(
                clearance.gaps(rollout, start), clearance.gaps(wanted, start) + 0.3
            )
            rows = threats.argsort()[: len(self.ids)].tolist()
        # An obstacle keeps its slot, so that its multipliers stay a good warm start.
        waiting, chosen = [], [-1] * len(self.ids)
        for row in rows:
            number = obstacles[row].id
            if number in self.ids and chosen[self.ids.index(number)] < 0:
                chosen[self.ids.index(number)] = row
            else:
                waiting.append(row)
        chosen = [waiting.pop() if row < 0 and waiting else row for row in chosen]
        self.ids = [None if row < 0 else obstacles[row].id for row in chosen]
        slots.chosen[:], self.is_empty = chosen, not obstacles
        slots.is_field[:] = [row >= 0 and obstacles[row].avoidance == "potential" for row in chosen]
        slots.ellipses, slots.rollout = clearance.ellipses, np.ascontiguousarray(rollout)
        slots.age, slots.stride, slots.need = (
            start - clearance.stamp,
            stride,
            settings.body.cover.radius + settings.margin,
        )
        slots.penalty, slots.gain = settings.obstacle_penalty, settings.potential.gain
        self._reach[:] = settings.potential.reach
        self._fill.run()

    def normalised(self, vectors: Array, *, from_centres: bool) -> Array:
        """Map each stage's point or direction into the unit circle of each used slot."""
        shapes = self._slots.shapes[:, self._slots.chosen >= 0, 0]
        offsets = vectors[:, None] - shapes[..., :2] if from_centres else vectors[:, None]
        result: Array = shapes[..., 2::2] * offsets[..., :1] + shapes[..., 3::2] * offsets[..., 1:]
        return result


def _fill(slots: _Slots) -> int:
    stages, count, discs, _ = slots.shapes.shape
    for slot in range(count):
        if slots.chosen[slot] < 0:
            for k in range(stages - 1):
                for row in range(slot * discs, (slot + 1) * discs):
                    slots.lower[k, row], slots.weights[k, row] = -math.inf, 0.0
        else:
            _fill_slot(slots, slot)
    return 0


@kernel
def _fill_slot(slots: _Slots, slot: int) -> None:
    stages, _, discs, _ = slots.shapes.shape
    x, y, a, b, yaw, vx, vy = slots.ellipses[slots.chosen[slot]]
    cos, sin, is_field = math.cos(yaw), math.sin(yaw), slots.is_field[slot] != 0.0
    # If two consecutive poses are this far away, the line between them keeps the margin too.
    chord = slots.stride + slots.step * math.sqrt(vx * vx + vy * vy)
    need = math.sqrt(slots.need**2 + 0.25 * chord**2)
    for k in range(stages):
        for disc in range(discs):
            shape, time = slots.shapes[k, slot, disc], slots.age + k * slots.step
            shape[0], shape[1] = x + time * vx, y + time * vy
            px, py = disc_centre(
                slots.rollout[min(k, slots.rollout.shape[0] - 1)], slots.discs[disc]
            )
            # A field keeps one shape, so that it is the same cost from every side.
            share = 0.5 if is_field else _measure(px - shape[0], py - shape[1], a, b, yaw)[1]
            long, short = _covering_axes(a, b, need, share)
            shape[2], shape[3], shape[4], shape[5] = (
                cos / long,
                sin / long,
                -sin / short,
                cos / short,
            )
            if k:
                row = slot * discs + disc
                slots.lower[k - 1, row] = -math.inf if is_field else 1.0
                slots.l1[k - 1, row] = slots.l2[k - 1, row] = slots.penalty * min(long, short)
                slots.weights[k - 1, row] = slots.gain if is_field else 0.0
