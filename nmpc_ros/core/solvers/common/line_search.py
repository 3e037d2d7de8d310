"""A backtracking search on the merit function cost + Σ price |violation|.

Each dynamics row and hard constraint has its own price, kept above its multiplier by Powell's rule.
One price for all would overrate the defects of fast, cheap states and cut good steps short.
"""

from __future__ import annotations

import math

import numpy as np

from nmpc_ros.core.arrays import Matrix, Vector
from nmpc_ros.core.kernels.dense import add_scaled, copy, dot, fill, largest
from nmpc_ros.core.kernels.loops import bind, kernel
from nmpc_ros.core.kernels.routine import Routine
from nmpc_ros.core.kernels.struct import Struct
from nmpc_ros.core.ocp.solution import Status
from nmpc_ros.core.qp.common.stage_qp import StageQp
from nmpc_ros.core.solvers.common.nlp import (
    Nlp,
    over_horizon,
    roll_out,
    row_excess,
    soft_penalty,
    total_cost,
)
from nmpc_ros.core.solvers.common.optimality import largest_in_units

_ARMIJO = 1e-4
SHORTEST_STEP, NEARLY_FULL = 1e-4, 0.9
_MOST_NONLINEARITY = 0.3
_MOST_GROWTH, _HARMLESS = 1.5, 0.4  # of the violation in a step: a factor, or up to this in units
_SURE = 0.05  # units; so short a step need only lower the merit, and seldom fails to
_NEGLIGIBLE = 1e-7  # units; it may be the error of the QP, so the merit cannot judge it
_MOST_CREEPING, _LARGE_DEFECT = 4, 1e-3
_MEMORY = 3  # a step must beat the worst of this many iterates, so that curved limits do not stall


class LineSearch(Struct):
    nlp: Nlp
    start: Matrix
    defects: Matrix  # at the start
    slopes: Matrix  # likewise
    defect_prices: Matrix
    row_prices: Matrix
    merits: Vector  # of recent iterates
    roll_out: Routine
    creeping: int  # steps in a row that were short and left the defects
    costate_size: float  # when the creeping began
    size: float  # of the QP's step, in units
    has_linearized: int  # at the step's end
    promised: float  # the fall in merit along the QP's whole step
    unmet: float  # the price of the hard rows that even that step leaves broken
    gain: float  # the last step's fall in merit, over what the QP promised


def empty_line_search(nlp: Nlp) -> LineSearch:
    return LineSearch(
        nlp=nlp,
        start=np.zeros_like(nlp.z),
        defect_prices=np.zeros_like(nlp.qp.b),
        row_prices=np.zeros_like(nlp.qp.y),
        defects=np.zeros_like(nlp.qp.b),
        slopes=np.zeros_like(nlp.slopes),
        roll_out=bind(roll_out, nlp),
        merits=np.zeros(_MEMORY),
    )


@kernel
def restart(search: LineSearch) -> None:
    fill(search.defect_prices, 0.0)
    fill(search.row_prices, 0.0)
    fill(search.merits, -math.inf)
    search.creeping = 0


@kernel
def take_step(search: LineSearch, reach: float, may_linearize: bool) -> float:
    """Move along the QP's step, by at most `reach` units. Returns its share, or zero."""
    nlp, qp = search.nlp, search.nlp.qp
    pull = largest_in_units(qp.costates, qp.units)
    price_defects(search, qp.costates, pull)
    price_rows(search, qp.y, pull)
    unmet = search.unmet = _priced_violation(search, 1.0)
    mended = _priced_violation(search, 0.0) - unmet
    rise = dot(qp.q, qp.z) + soft_penalty(qp, 1.0) - soft_penalty(qp, 0.0)
    if unmet < 0.01 * rise < mended < rise:  # a concave step needs more than the multipliers
        factor = 1.1 * rise / mended
        add_scaled(search.defect_prices, factor - 1.0, search.defect_prices)
        add_scaled(search.row_prices, factor - 1.0, search.row_prices)
        mended *= factor
    merit = _merit(search)
    reference = worst_recent(search, merit)
    search.promised = promised = max(0.0, mended - rise)
    rounding = 1e-12 * (abs(merit) + pull)
    mark_start(search)
    size = search.size = size_in_units(qp, qp.z)
    length, shortest = min(1.0, reach / size), SHORTEST_STEP / max(size, 1.0)
    # Prices come from multipliers, which may be near zero: they alone let the violation run away.
    most_violation = max(_MOST_GROWTH * total_violation(qp), _HARMLESS) if size >= _SURE else 0.0
    search.has_linearized = may_linearize and size < _SURE
    while length >= shortest > 0.0:
        add_scaled(nlp.z, length, qp.z)
        work = nlp.linearize if search.has_linearized else nlp.evaluate
        status = over_horizon(nlp, work)
        if status == Status.OK and (
            size < _SURE
            or (
                nearly_linear(search, length, _MOST_NONLINEARITY)
                and total_violation(qp) <= most_violation
            )
        ):
            reached = _merit(search)
            if size < _NEGLIGIBLE or reached <= reference - _ARMIJO * length * promised + rounding:
                measurable = length * promised > rounding
                search.gain = 2.0 * (merit - reached) / (length * promised) if measurable else 0.5
                return length
        return_to_start(search)
        # A full step ends on bounds, and a model's domain often ends there too.
        length *= NEARLY_FULL if length == 1.0 and status == Status.NOT_FINITE else 0.5
        search.has_linearized = False
    return 0.0


@kernel
def size_in_units(qp: StageQp, rows: Matrix) -> float:
    """The largest entry of a step or of defects."""
    size = 0.0
    for i in range(rows.shape[1]):
        most = 0.0
        for k in range(rows.shape[0]):
            most = max(most, abs(rows[k, i]))
        size = max(size, most / qp.units[i])
    return size


@kernel
def total_violation(qp: StageQp) -> float:
    """Of the dynamics and the hard rows, in units."""
    total = 0.0
    for i in range(qp.b.shape[1]):
        defects = 0.0
        for k in range(qp.b.shape[0]):
            defects += abs(qp.b[k, i])
        total += defects / qp.units[i]
    for row in range(qp.y.size):
        excess = row_excess(qp, row, 0.0)
        if excess > 0.0 and qp.l1.flat[row] == math.inf:
            total += excess / qp.row_units.flat[row]
    return total


@kernel
def mark_start(search: LineSearch) -> None:
    copy(search.start, search.nlp.z)
    copy(search.defects, search.nlp.qp.b)
    copy(search.slopes, search.nlp.slopes)


@kernel
def return_to_start(search: LineSearch) -> None:
    """From a far trial's slopes, an implicit integrator might find another root."""
    copy(search.nlp.z, search.start)
    copy(search.nlp.slopes, search.slopes)


@kernel
def mends_defects(search: LineSearch) -> bool:
    """Whether the step is there to close the dynamics, so that damping cannot shorten it."""
    qp = search.nlp.qp
    return size_in_units(qp, search.defects) > 0.05 * size_in_units(qp, qp.z[:, : qp.x0.size])


@kernel
def restore(search: LineSearch, length: float, price: float) -> bool:
    """Close the dynamics by a rollout when short steps fail to, and the multipliers blow up.

    They are large with reason where a violation has a high `price`.
    """
    nlp, qp = search.nlp, search.nlp.qp
    is_creeping = length < 0.3 and size_in_units(nlp.qp, search.defects) > _LARGE_DEFECT
    search.creeping = search.creeping + 1 if is_creeping else 0
    size = largest(nlp.qp.costates) if is_creeping else 0.0
    if search.creeping <= 1:
        search.costate_size = size
    if search.creeping < _MOST_CREEPING:
        return False
    pull, slope = largest_in_units(qp.costates, qp.units), largest_in_units(qp.q, qp.units)
    if size < 30.0 * search.costate_size and pull < 1e3 * max(slope, price):
        return False
    restart(search)
    mark_start(search)
    most = 1e3 * max(size_in_units(nlp.qp, nlp.z), 1.0)
    if search.roll_out.run() != Status.OK or size_in_units(nlp.qp, nlp.z) > most:
        return_to_start(search)
        return False
    fill(nlp.qp.costates, 0.0)
    fill(nlp.qp.y, 0.0)
    return True


@kernel
def worst_recent(search: LineSearch, merit: float) -> float:
    """Note the present merit, and return the one to beat."""
    worst = merit
    for i in range(_MEMORY - 1, -1, -1):
        search.merits[i] = search.merits[i - 1] if i else merit
        worst = max(worst, search.merits[i])
    return worst


@kernel
def price_defects(search: LineSearch, costates: Matrix, pull: float) -> None:
    prices, units = search.defect_prices, search.nlp.qp.units
    for i in range(prices.shape[1]):
        typical = pull / units[i]
        for k in range(prices.shape[0]):
            prices[k, i] = _next_price(prices[k, i], costates[k + 1, i], typical)


@kernel
def price_rows(search: LineSearch, multipliers: Matrix, pull: float) -> None:
    prices, qp = search.row_prices, search.nlp.qp
    for row in range(prices.size):
        price = _next_price(prices.flat[row], multipliers.flat[row], pull / qp.row_units.flat[row])
        prices.flat[row] = min(price, qp.prices.flat[row])


@kernel
def _next_price(price: float, multiplier: float, typical: float) -> float:
    """It falls by halves, but does not stay far above all multipliers."""
    needed = 1.1 * abs(multiplier) + 0.01 * typical
    return needed + min(0.5 * max(price - needed, 0.0), 10.0 * typical)


@kernel
def _merit(search: LineSearch) -> float:
    return total_cost(search.nlp) + _priced_violation(search, 0.0)


@kernel
def _priced_violation(search: LineSearch, length: float) -> float:
    """As the linearisation sees it, a `length` along the step."""
    qp, total = search.nlp.qp, 0.0
    for i in range(qp.b.size):
        total += (1.0 - length) * search.defect_prices.flat[i] * abs(qp.b.flat[i])
    for row in range(qp.y.size):
        if qp.l1.flat[row] == math.inf:
            total += search.row_prices.flat[row] * row_excess(qp, row, length)
    return total


@kernel
def nearly_linear(search: LineSearch, length: float, most_error: float) -> bool:
    """Whether the dynamics' error is small beside the states' move.

    A step that fails this can lower the merit by luck, and land among poor local minima.
    """
    qp, move, error = search.nlp.qp, 0.0, 0.0
    for i in range(qp.b.shape[1]):
        far = off = 0.0
        for k in range(qp.b.shape[0]):
            before = search.defects[k, i]
            far = max(far, abs(qp.z[k + 1, i]), abs(before))
            off = max(off, abs(qp.b[k, i] - (1.0 - length) * before))
        move, error = max(move, far / qp.units[i]), max(error, off / qp.units[i])
    return error <= most_error * length * move + 1e-9
