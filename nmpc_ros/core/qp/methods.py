"""The QP methods by name. Each takes the QP, its structure and a number of threads."""

from __future__ import annotations

from collections.abc import Callable

from nmpc_ros.core.qp.admm import admm
from nmpc_ros.core.qp.common.stage_qp import QpMethod, StageQp, Structure
from nmpc_ros.core.qp.condensed import condensed
from nmpc_ros.core.qp.dual_bfgs.method import dual_bfgs
from nmpc_ros.core.qp.osqp_method import osqp_method
from nmpc_ros.core.qp.riccati.method import riccati
from nmpc_ros.core.qp.schur import schur

QP_METHODS: dict[str, Callable[[StageQp, Structure, int], QpMethod]] = {
    "riccati": riccati,
    "schur": schur,
    "dual_bfgs": dual_bfgs,
    "admm": admm,
    "condensed": condensed,
    "osqp": osqp_method,
}
# These cannot work with an exact Hessian, which is convex only along the dynamics.
NEED_CONVEX_STAGES = ("dual_bfgs", "admm", "osqp")
