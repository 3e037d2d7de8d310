"""The Kalman filter's kernels: predict through the recorded commands, then update."""

from __future__ import annotations

import math

import numpy as np

from nmpc_ros.core.arrays import Indices, Matrix, Tensor, Vector
from nmpc_ros.core.integrators.build import build_integration
from nmpc_ros.core.integrators.intervals import Intervals
from nmpc_ros.core.kernels.dense import add_product, add_scaled, all_finite, copy, dot, fill
from nmpc_ros.core.kernels.loops import kernel
from nmpc_ros.core.kernels.routine import Routine
from nmpc_ros.core.kernels.struct import Struct
from nmpc_ros.core.ocp.solution import Status
from nmpc_ros.robots.controlled_system import ControlledSystem

_MOST_COMMANDS = 8192
_MOST_PIECES = 32
_GATE = 6.0  # standard deviations
_LEAST_GATE = 0.15  # m or rad; a pose this near to the prediction is always accepted
EARLY = 0.25  # the fraction of a discrete model's step by which a sample may be early
_RECENT = 0.6  # s
MOST_REJECTIONS = 3  # in a row, for a velocity; after that the model is taken to be wrong


class Filter(Struct):
    linearize: Routine
    step: float
    is_discrete: int
    first_sample: float  # a discrete model moves at whole steps from this time
    steps: Vector
    z: Matrix
    end: Matrix
    jacobian: Tensor
    slopes: Matrix  # the integrator's guess

    starts: Vector
    commands: Matrix
    count: int

    # The last entry of the state is a constant offset on one input.
    offset_input: int
    most_offset: float
    steady_range: float
    assumed_offset: Vector  # the model adds this much already

    measured: Indices
    is_pose: Vector
    is_angle: Vector
    max_plausible: float  # a velocity beyond this is always rejected
    least_spike: float
    measurement_noise: Vector
    process_noise: Vector

    stamp: float
    state: Vector
    covariance: Matrix
    rejections: Vector

    pieces: Matrix  # the last prediction's intervals, as rows of duration and inputs
    piece_count: int

    time: float
    measurement: Vector  # NaN for entries that were not measured
    predicted: Vector
    prior: Matrix  # the predicted covariance
    innovation: Vector
    transition: Matrix
    scratch: Matrix


def empty_filter(system: ControlledSystem) -> Filter:
    problem, measured = system.problem, np.array(system.sensing.measured)
    nx, nu = problem.model.states.numel(), problem.model.inputs.numel()
    ekf = Filter(
        step=problem.step,
        steps=np.zeros(1),
        z=np.zeros((1, nx + nu)),
        end=np.zeros((1, nx)),
        jacobian=np.zeros((1, nx, nx + nu)),
        starts=np.zeros(_MOST_COMMANDS),
        commands=np.zeros((_MOST_COMMANDS, nu)),
        pieces=np.zeros((_MOST_PIECES, 1 + nu)),
        measured=measured,
        offset_input=system.offset_input or 0,
        assumed_offset=system.offsets[0],
        is_pose=np.isin(measured, system.pose_states).astype(float),
        max_plausible=system.max_plausible,
        least_spike=3 * _LEAST_GATE if system.has_spikes else math.inf,
        is_discrete=problem.model.discrete,
        is_angle=np.isin(measured, system.angle_states).astype(float),
        transition=np.eye(nx + 1),
        **{
            n: np.zeros(len(measured))
            for n in ("measurement_noise", "rejections", "measurement", "innovation")
        },
        **{name: np.zeros(nx + 1) for name in ("process_noise", "state", "predicted")},
        **{name: np.zeros((nx + 1, nx + 1)) for name in ("covariance", "prior", "scratch")},
    )
    intervals = Intervals(problem, ekf.steps, ekf.z, ekf.end, ekf.jacobian, ekf.end, None)
    integration = build_integration(intervals)
    ekf.linearize, ekf.slopes = integration.linearize, integration.slopes
    return ekf


def predict(ekf: Filter) -> int:
    _advance(ekf, False)
    return 0


def update(ekf: Filter) -> int:
    """Returns whether the pose was accepted. If not, only `innovation` has changed."""
    ekf.piece_count = 0
    _advance(ekf, True)
    x, P, is_accepted = ekf.predicted, ekf.prior, True
    for i, j in enumerate(ekf.measured):
        error = ekf.measurement[i] - x[j]
        # The state's angle is not wrapped, so wrap the innovation.
        ekf.innovation[i] = error - ekf.is_angle[i] * math.tau * np.floor(error / math.tau + 0.5)
        if ekf.is_pose[i] and not abs(ekf.innovation[i]) <= max(_gate(ekf, i), _LEAST_GATE):
            is_accepted = False
    if not (is_accepted and all_finite(P)):
        return False
    copy(ekf.state, x)
    # While the input varies, a wrong delay or gain looks like an offset, so learn it more slowly.
    learning = 1.0 / (1.0 + (_recent_range(ekf) / ekf.steady_range) ** 2)
    for i, j in enumerate(ekf.measured):
        if math.isnan(ekf.measurement[i]):
            continue
        error = ekf.innovation[i] + x[j] - ekf.state[j]
        if not ekf.is_pose[i] and abs(error) > max(_gate(ekf, i), ekf.least_spike):
            ekf.rejections[i] += 1
            if ekf.rejections[i] <= MOST_REJECTIONS or abs(ekf.measurement[i]) > ekf.max_plausible:
                continue
            P[j, j] += error**2
        ekf.rejections[i] = 0
        row, total = ekf.scratch[0], P[j, j] + ekf.measurement_noise[i] ** 2
        copy(row, P[j])
        add_scaled(ekf.state, error / total, row)
        for k in range(row.size):
            add_scaled(P[k], -row[k] / total, row)
        ekf.state[-1] -= (1.0 - learning) * row[-1] * error / total
        P[-1, -1] += ((1.0 - learning) * row[-1]) ** 2 / total
    copy(ekf.covariance, P)
    ekf.state[-1] = min(max(ekf.state[-1], -ekf.most_offset), ekf.most_offset)
    ekf.stamp = ekf.time
    return True


@kernel
def _gate(ekf: Filter, i: int) -> float:
    j = ekf.measured[i]
    return _GATE * math.sqrt(ekf.prior[j, j] + ekf.measurement_noise[i] ** 2)


@kernel
def _advance(ekf: Filter, with_covariance: bool) -> None:
    copy(ekf.predicted, ekf.state)
    copy(ekf.prior, ekf.covariance)
    now = ekf.stamp
    if ekf.is_discrete:
        first = ekf.first_sample - EARLY * ekf.step
        sample = np.floor((now - first) / ekf.step) + 1
        while first + sample * ekf.step <= ekf.time:
            if not _step(ekf, ekf.step, _acting(ekf, first + sample * ekf.step), with_covariance):
                return
            sample += 1
        return
    index = _acting(ekf, now)
    while now < ekf.time - 1e-7:
        change = ekf.starts[index + 1] if index + 1 < ekf.count else math.inf
        until = min(ekf.time, change, now + ekf.step + 1e-6)
        if until > now + 1e-7 and not _step(ekf, until - now, index, with_covariance):
            return
        now, index = until, index + (until == change)


@kernel
def _acting(ekf: Filter, time: float) -> int:
    index = ekf.count - 1
    while ekf.starts[index] > time:
        index -= 1
    return index


@kernel
def _step(ekf: Filter, duration: float, command: int, with_covariance: bool) -> bool:
    x, nx = ekf.predicted, ekf.end.size
    ekf.steps[0] = duration
    copy(ekf.z[0][:nx], x)
    copy(ekf.z[0][nx:], ekf.commands[command])
    ekf.z[0, nx + ekf.offset_input] += x[nx] - ekf.assumed_offset[0]
    if ekf.linearize.run(0, 1) != Status.OK:
        fill(x, math.nan)
        return False
    copy(x[:nx], ekf.end[0])
    if with_covariance:
        _propagate(ekf)
        if ekf.piece_count < ekf.pieces.shape[0]:
            ekf.pieces[ekf.piece_count, 0] = duration
            copy(ekf.pieces[ekf.piece_count][1:], ekf.z[0][nx:])
        ekf.piece_count += 1
    return True


@kernel
def _recent_range(ekf: Filter) -> float:
    low, high, since = math.inf, -math.inf, ekf.time - _RECENT
    for i in range(ekf.count - 1, -1, -1):
        value = ekf.commands[i, ekf.offset_input]
        low, high = min(low, value), max(high, value)
        if ekf.starts[i] <= since:
            break
    return high - low


@kernel
def _propagate(ekf: Filter) -> None:
    F, P, nx = ekf.transition, ekf.prior, ekf.end.size
    for i in range(nx):
        copy(F[i][:nx], ekf.jacobian[0, i])
        F[i, nx] = ekf.jacobian[0, i, nx + ekf.offset_input]
    fill(ekf.scratch, 0.0)
    add_product(ekf.scratch, F, P)
    for i in range(P.shape[0]):
        for j in range(i + 1):
            P[i, j] = P[j, i] = dot(ekf.scratch[i], F[j])
        P[i, i] += ekf.steps[0] * ekf.process_noise[i] ** 2
