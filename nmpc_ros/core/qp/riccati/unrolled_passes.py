"""The passes of the Riccati recursion as graphs that know the QP's zeros and constants."""

from __future__ import annotations

from dataclasses import replace

import casadi as ca

from nmpc_ros.core.kernels.graph import Graph
from nmpc_ros.core.kernels.symbolic import ldl, solve_lower, solve_lower_transposed, symmetric
from nmpc_ros.core.qp.common.stage_qp import Structure
from nmpc_ros.core.qp.riccati.recursion import Recursion

_WORTH_LEAVING_OUT = 8  # rows


def use_unrolled_passes(recursion: Recursion, structure: Structure) -> None:
    variants = [("{}", structure, False), ("{}_terminal", structure, True)]
    if len(optional := structure.optional_rows) >= _WORTH_LEAVING_OUT:
        reduced = replace(structure, C=structure.C.copy())
        reduced.C[optional] = 0.0
        recursion.first_optional, recursion.last_optional = optional.start, optional.stop
        variants.append(("reduced_{}", reduced, False))
    for name, build in (("factor", _factor), ("backward", _backward), ("forward", _forward)):
        for form, patterns, terminal in variants:
            field = form.format(name)
            graph = Graph(f"riccati_{field}")
            build(graph, recursion, patterns, terminal)
            setattr(recursion, field, graph.compile(backwards=name != "forward"))


def _factor(graph: Graph, data: Recursion, structure: Structure, terminal: bool) -> None:
    qp, nx = data.qp, data.qp.x0.size
    C = graph.read(qp.C, structure.C)
    M = symmetric(graph.read(qp.H, structure.H)) + C.T @ (ca.diag(graph.read(data.D)) @ C)
    if terminal:
        P = M[:nx, :nx]
    else:
        F, P_next = graph.read(qp.F, structure.F), symmetric(graph.read(data.P[1:]))
        M += F.T @ (P_next @ F)
        L, r = ldl(M[nx:, nx:] + ca.diag(graph.read_shared(qp.damping)))
        W = solve_lower(L, M[nx:, :nx])
        P = M[:nx, :nx] - W.T @ (ca.diag(r) @ W)
        graph.write(data.Pb, P_next @ graph.read(qp.b))
        graph.write(data.r, r)
        graph.write(data.W, W)
        for i in range(1, L.size1()):
            graph.write(data.L[:, i, :i], L[i, :i].T)
    for i in range(nx):
        graph.write(data.P[:, i, : i + 1], P[i, : i + 1].T)


def _backward(graph: Graph, data: Recursion, structure: Structure, terminal: bool) -> None:
    qp, nx = data.qp, data.qp.x0.size
    m = graph.read(qp.q) + graph.read(qp.C, structure.C).T @ graph.read(data.g)
    if terminal:
        graph.write(data.p, m[:nx])
        return
    m += graph.read(qp.F, structure.F).T @ (graph.read(data.Pb) + graph.read(data.p[1:]))
    w = solve_lower(graph.read(data.L), m[nx:])
    graph.write(data.w, w)
    graph.write(data.p, m[:nx] - graph.read(data.W).T @ (graph.read(data.r) * w))


def _forward(graph: Graph, data: Recursion, structure: Structure, terminal: bool) -> None:
    qp, nx = data.qp, data.qp.x0.size
    x = graph.read(qp.z[:, :nx])
    if terminal:
        z = ca.vertcat(x, ca.SX(data.r.shape[1], 1))
    else:
        rhs = graph.read(data.r) * (graph.read(data.W) @ x + graph.read(data.w))
        z = ca.vertcat(x, -solve_lower_transposed(graph.read(data.L), rhs))
        graph.write(qp.z[:, nx:], z[nx:])
        graph.write(qp.z[1:, :nx], graph.read(qp.F, structure.F) @ z + graph.read(qp.b))
    graph.write(qp.rows, graph.read(qp.C, structure.C) @ z)
