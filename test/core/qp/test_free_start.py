"""Entries of x_0 that the QP chooses itself."""

import numpy as np
import pytest
from random_qp import optimality_error, randomize, shaped_qp, solve

from nmpc_ros import Status
from nmpc_ros.core.qp.common.stage_qp import Structure
from nmpc_ros.core.qp.riccati.method import riccati


@pytest.mark.parametrize("free", [[2], [3, 0], [0, 1, 2, 3]])
def test_a_free_entry_has_no_costate_and_the_others_stay(free):
    qp = shaped_qp()
    qp.free = np.array(free)
    method = riccati(qp, Structure.dense(qp))
    for seed in range(20):
        randomize(qp, seed)
        assert solve(method) == Status.OK
        assert np.abs(qp.z[0, free] - qp.x0[free]).min() > 1e-5
        qp.x0[free] = qp.z[0, free]
        assert optimality_error(qp) < 2e-5
        np.testing.assert_allclose(qp.costates[0, free], 0, atol=2e-5)
