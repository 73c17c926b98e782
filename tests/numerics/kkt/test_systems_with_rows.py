"""The routes for a system with rows, and the Newton decrement, against dense algebra."""

import numpy as np
import pytest
import scipy.linalg

from apgmodel.numerics.cones.exponential import ExponentialBarrier
from apgmodel.numerics.cones.power import PowerBarrier
from apgmodel.numerics.cones.second_order import SecondOrderBarrier
from apgmodel.numerics.cones.semidefinite import SemidefiniteBarrier
from apgmodel.numerics.kkt import ConstraintRows, KktMatrix, KktSystem, decrement
from apgmodel.numerics.kkt.dense import DenseRoute
from apgmodel.numerics.kkt.sparse import SparseRoute
from apgmodel.numerics.linalg.terms import Term
from apgmodel.numerics.operators.blocks import Diagonal
from apgmodel.numerics.operators.entries import Entries, MixedMatrix, no_entries
from apgmodel.numerics.operators.matrices import Dense

N, EQUALITIES, LINEAR = 12, 3, 14
CONES = {
    "none": list,
    "second-order": lambda: [SecondOrderBarrier(3, 2), SecondOrderBarrier(7, 2)],
    "nonsymmetric": lambda: [ExponentialBarrier(2), PowerBarrier(np.array([0.3]))],
    "matrix": lambda: [SemidefiniteBarrier(2, 2)],
}


def symmetrized(barrier, rows):
    if not isinstance(barrier, SemidefiniteBarrier):
        return rows
    cube = rows.reshape(barrier.n, barrier.n, -1)
    return (cube + cube.swapaxes(0, 1)).reshape(rows.shape) / 2


def squares(A, weights):
    return Term(Dense(A), Diagonal(weights[None]), (1, len(A)))


@pytest.mark.parametrize("is_curved", [False, True])
@pytest.mark.parametrize("cones", CONES)
@pytest.mark.parametrize("route", ["sparse", "normal", "low rank", "orthogonal"])
def test_saddle_solves_its_system_at_each_step(route, cones, is_curved):
    rng, barriers = np.random.default_rng(0), CONES[cones]()

    def cone_rows(*width):
        return [symmetrized(b, rng.standard_normal((np.prod(b.shape), *width))) for b in barriers]

    # The last linear rows are bounds.
    A = np.vstack([rng.standard_normal((LINEAR - 4, N)), 2 * np.eye(4, N), *cone_rows(N)])
    B, slopes = rng.standard_normal((5, N)), np.zeros(A.shape)
    slopes[EQUALITIES, :6] = is_curved * rng.standard_normal(6)
    matrix = MixedMatrix(N, Entries.of(A), no_entries(len(A)), None)
    rows, saddle = ConstraintRows(matrix, LINEAR, barriers), None
    for step in (1, 2):
        for barrier, s, z in zip(barriers, cone_rows(), cone_rows(), strict=True):
            barrier.scale(*(barrier.centre() + 0.1 * u.reshape(barrier.shape) for u in (s, z)))
        scaling = np.r_[np.zeros(EQUALITIES), rng.lognormal(0, 2, LINEAR - EQUALITIES)]
        weights = rng.random(5) * is_curved
        hessian = [squares(B, weights)] * is_curved
        values = KktMatrix(np.full(N, 1e-2), hessian, rows, scaling, Entries.of(step * slopes))
        if saddle is None and route != "sparse":
            saddle = DenseRoute(values)
            saddle.name = route
        saddle = saddle or SparseRoute(values, 0.0)
        factor = saddle.factor(values, 0.0, 1e-8)
        b, target = rng.standard_normal(N), np.concatenate([rng.random(LINEAR), *cone_rows()])
        # Each cone's rows are multiplied by V⁻¹, which is all that a matrix cone offers.
        inverses = [
            np.array([c.weight().apply(e.reshape(c.shape)).ravel() for e in np.eye(len(u))]).T
            for c, u in zip(barriers, cone_rows(), strict=True)
        ]
        left, J = scipy.linalg.block_diag(np.eye(LINEAR), *inverses), A + step * slopes
        V = np.diag(np.r_[scaling + 1e-8, np.ones(len(A) - LINEAR)])
        whole = np.block([[1e-2 * np.eye(N) + B.T * weights @ B, J.T], [left @ J, -V]])
        expected = np.linalg.solve(whole, np.r_[b, left @ target])
        found = factor.solve(np.r_[b, target])
        assert found == pytest.approx(expected, abs=1e-5 * abs(expected).max())


def test_pivoting_solves_a_sparse_system_with_no_regularization():
    rng, size = np.random.default_rng(0), 60
    A = np.eye(size) + 0.3 * rng.standard_normal((size, size)) * (rng.random((size, size)) < 0.05)
    rows = ConstraintRows(MixedMatrix(size, Entries.of(A), no_entries(size), None), size)
    values = KktMatrix(np.zeros(size), [], rows, np.zeros(size))
    plain = KktSystem(values)
    assert plain.factor(values) is None
    pivoting, (b, target) = plain.stabilized(), rng.standard_normal((2, size))
    assert (plain.route, pivoting.route, pivoting.stabilized()) == ("sparse", "pivoted", None)
    dx, dy = np.split(pivoting.factor(values).solve(np.r_[b, target]), 2)
    assert (A @ dx, A.T @ dy) == (pytest.approx(target), pytest.approx(b))


def least_squares(size, flatness):
    """Two of the columns are nearly parallel, and r lies mostly along their difference."""
    rng = np.random.default_rng(size)
    A = rng.standard_normal((2 * size, size))
    A[:, 0], A[:, 1] = 1.0, 1 + flatness * A[:, 1]
    r, diagonal = rng.standard_normal(size), np.full(size, 1e-14)
    root = np.linalg.qr(np.vstack([A, np.diag(diagonal**0.5)]), mode="r")
    half = scipy.linalg.solve_triangular(root, r, trans="T")
    return diagonal, [squares(A, np.ones(len(A)))], r, half @ half


@pytest.mark.parametrize("flatness", [1.0, 1e-3, 1e-6])
@pytest.mark.parametrize("size", [8, 400])
def test_decrement_is_on_the_right_side_of_the_limit(size, flatness):
    *system, exact = least_squares(size, flatness)
    assert decrement(*system, 0.5 * exact)[0] > 0.5 * exact
    estimate, solution = decrement(*system, 2 * exact)
    assert 0.999 * exact <= estimate <= 2 * exact
    assert system[2] @ solution == pytest.approx(exact, rel=0.1)


def test_decrement_of_no_residual_is_zero():
    diagonal, terms, r, _ = least_squares(8, 1.0)
    assert decrement(diagonal, terms, 0 * r, 1.0)[0] == 0


def test_margins_keep_dependent_rows_from_cancelling_a_pivot():
    """The balances of a cycle add up to zero, and 1/D is so large that ε is lost beside it."""
    n, rng = 60, np.random.default_rng(0)
    A = np.eye(n) - np.roll(np.eye(n), 1, axis=1)
    A = np.hstack([A, A, A])
    rows = ConstraintRows(MixedMatrix(3 * n, Entries.of(A), no_entries(n), None), n)
    matrix = KktMatrix(np.full(3 * n, 2.0**-40), rows=rows, scaling=np.zeros(n))
    side = np.r_[np.zeros(3 * n), A @ rng.standard_normal(3 * n)]
    system = KktSystem(matrix).guarded()
    assert system.route == "guarded" and system.guarded() is None
    x = system.factor(matrix, 1e-30, 1e-12).solve(side)[: 3 * n]
    assert np.allclose(x, np.linalg.pinv(A, rtol=1e-10) @ side[3 * n :], atol=1e-8)
