"""Every route solves the same system."""

import numpy as np
import pytest
import scipy.sparse as sp

from apgmodel.numerics.kkt import KktMatrix, KktSystem, diagonal_factor
from apgmodel.numerics.kkt.dense import DenseRoute
from apgmodel.numerics.kkt.sparse import SparseRoute
from apgmodel.numerics.linalg.terms import Term
from apgmodel.numerics.operators.algebra import Selection
from apgmodel.numerics.operators.blocks import DenseBlocks, Diagonal, Implicit, LowRank, Whole
from apgmodel.numerics.operators.matrices import Dense, Sparse


def sparse_map(rng, rows, n):
    return Sparse(sp.random_array((rows, n), density=0.03, random_state=rng, format="csr"))


def across(rng, d, k):
    """2(I − uuᵀ) in each block, as the envelope of a norm has."""
    u = rng.standard_normal((1, d, k))
    return LowRank(np.full((d, k), 2.0), u / np.linalg.norm(u, axis=1), np.full((1, k), -2.0))


def mixed_terms(rng, n, with_form):
    roots = rng.standard_normal((3, 2, 40))
    blocks = DenseBlocks(np.einsum("irk,jrk->ijk", roots, roots))
    active = rng.random((1, 200)) * (rng.random((1, 200)) < 0.5)
    terms = [
        Term(Dense(rng.standard_normal((5, n))), Diagonal(rng.random((1, 5))), (1, 5), True),
        Term(sparse_map(rng, 200, n), Diagonal(active), (1, 200)),
        Term(sparse_map(rng, 180, n), across(rng, 9, 20), (9, 20)),
        Term(sparse_map(rng, 180, n), across(rng, 2, 90), (2, 90)),
        Term(sparse_map(rng, 120, n), blocks, (3, 40)),
        Term(sparse_map(rng, 120, n), Implicit(blocks.apply, blocks.diagonal()), (3, 40)),
        Term(Selection(np.arange(12), rng.random(12), n), across(rng, 6, 2), (6, 2)),
        Term(Selection(np.array([3, 3, 7]), rng.random(3), n), Diagonal(np.ones((1, 3))), (1, 3)),
    ]
    form = Whole(sp.csr_array(np.eye(30) + 1), 0.5)
    return [*terms, Term(sparse_map(rng, 30, n), form, (30, 1))] if with_form else terms


@pytest.mark.parametrize("n", [20, 300])
@pytest.mark.parametrize("route", ["normal", "low rank", "sparse", "iterative"])
def test_routes_solve_the_system_twice(route, n):
    rng = np.random.default_rng(0)
    solver = None
    for _ in range(2):
        terms, b = mixed_terms(rng, n, route != "low rank"), rng.standard_normal(n)
        matrix = KktMatrix(np.full(n, 0.1), terms)
        if route == "iterative":
            factor = diagonal_factor(matrix, 1000)
        else:
            solver = solver or (SparseRoute(matrix, 0) if route == "sparse" else DenseRoute(matrix))
            solver.name = route
            factor = solver.factor(matrix, 0.0, 0.0)
            assert matrix.product(factor.solve(b)) == pytest.approx(b, abs=1e-8)
        assert matrix.product(factor.solve_definite(b, 1e-11).x) == pytest.approx(b, abs=1e-8)


def chain(n):
    return sp.eye_array(n - 1, n) - sp.eye_array(n - 1, n, k=1)


def test_a_dense_row_does_not_fill_a_sparse_system():
    n = 5000
    terms = [
        Term(Sparse(chain(n)), Diagonal(np.ones((1, n - 1))), (1, n - 1)),
        Term(Dense(np.ones((2, n))), Diagonal(np.ones((1, 2))), (1, 2)),
    ]
    system = KktSystem(matrix := KktMatrix(np.ones(n), terms))
    assert system.factor(matrix)
    assert system.route == "sparse"
    assert system.cost() < 2000 * n
