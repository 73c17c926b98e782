"""The analysis counts the true fill, dense fronts solve as qdldl does, and the choice is sound."""

import numpy as np
import pytest
import qdldl
import scipy.sparse as sp
from factorizations import flows, grid, kkt, scattered, scenarios, storage, transport

from apgmodel.numerics.linalg.ldl import SparseLdl, costs, planning
from apgmodel.numerics.linalg.ldl.graph import AdjacencyGraph
from apgmodel.numerics.linalg.ldl.pivots import triangles
from apgmodel.numerics.linalg.ldl.simplicial import Simplicial
from apgmodel.numerics.linalg.ldl.supernodal import Supernodal
from apgmodel.numerics.linalg.ldl.supernodes import Kind, supernodes
from apgmodel.numerics.linalg.ldl.tree import elimination_tree

PATTERNS = {
    "diagonal": lambda rng: sp.csr_array((20, 30)),
    "pair": lambda rng: sp.csr_array(np.ones((1, 1))),
    "forest": lambda rng: scattered(rng, 400, 300, 1),
    "scattered": lambda rng: scattered(rng, 400, 900, 3),
    "chain": lambda rng: storage(240),
    "grid": lambda rng: grid(25, 25),
    "flows": lambda rng: flows(rng, 30, 40, 8),
    "transport": lambda rng: transport(60, 50),
    "dense": lambda rng: scenarios(rng, 500, 70, 1.0),
    "blocks": lambda rng: sp.hstack(
        [
            sp.block_diag([sp.coo_array(rng.random((9 + i % 5, 6))) for i in range(50)]),
            rng.random((550, 90)),
        ]
    ),
}


def system(name, seed=0):
    rng = np.random.default_rng(seed)
    return kkt(PATTERNS[name](rng), rng, decades=2)


def fronts(upper):
    graph = AdjacencyGraph.of(upper)
    return supernodes(elimination_tree(graph, graph.ordering(graph.hubs)))


def backward_error(upper, x, b):
    matrix = upper + sp.triu(upper, 1).T
    return np.max(np.abs(matrix @ x - b) / (abs(matrix) @ np.abs(x) + np.abs(b)))


@pytest.mark.parametrize("name", PATTERNS)
def test_the_order_and_the_counts_are_those_of_qdldl(name):
    upper, _ = system(name)
    graph = AdjacencyGraph.of(upper)
    lower, _, order = qdldl.Solver(upper, upper=True).factors()
    assert np.array_equal(graph.ordering(np.zeros(0, int)), order)
    tree = elimination_tree(graph, order)
    counts = np.diff(lower.indptr)[np.argsort(order)]
    assert np.array_equal(tree.counts, counts[tree.order])


@pytest.mark.parametrize("with_signs", [True, False])
@pytest.mark.parametrize("name", PATTERNS)
def test_dense_fronts_solve_each_new_matrix(name, with_signs):
    (upper, signs), rng = system(name), np.random.default_rng(1)
    ldl = Supernodal(upper, fronts(upper), signs if with_signs else None)
    for changed in (slice(None), upper.indptr[1:] - 1, slice(None)):
        upper.data[changed] *= rng.uniform(0.5, 2, upper.nnz)[changed]
        values, b = upper.data.copy(), rng.standard_normal(len(signs))
        assert ldl.factor(values)
        x, other = ldl.solve(b), ldl.solve(2 * b)
        assert backward_error(upper, x, b) < 1e-10
        assert np.array_equal(other, 2 * x) and np.array_equal(values, upper.data)


def test_the_patterns_reach_every_kind_of_stage():
    assert {stage.kind for name in PATTERNS for stage in fronts(system(name)[0]).stages} == {*Kind}


@pytest.mark.parametrize("name", ["grid", "dense"])
def test_without_signs_any_pivots_but_zero_will_do(name):
    (upper, signs), rng = system(name), np.random.default_rng(1)
    upper.data[upper.indptr[1:] - 1] *= rng.choice([-1, 1], len(signs))
    ldl, b = Supernodal(upper, fronts(upper), None), rng.standard_normal(len(signs))
    assert not ldl.factor(0 * upper.data)
    assert not ldl.factor(np.where(np.abs(upper.data) < 1, 1e-300, 1e300))
    assert ldl.factor(upper.data)
    assert backward_error(upper, ldl.solve(b), b) < 1e-7


@pytest.mark.parametrize(("count", "size"), [(1, 2), (1, 40), (3, 40), (50, 5)])
def test_blocks_of_mixed_signs(count, size):
    rng = np.random.default_rng(0)
    lower = np.tril(rng.standard_normal((count, size, size))) + 5 * np.eye(size)
    signs = np.where(np.arange(size) < rng.integers(1, size, (count, 1)), 1.0, -1.0)
    for given in (signs, None):
        found = triangles(np.triu(lower * signs[:, None] @ lower.mT), given)
        assert np.allclose(found.lower, lower) and np.array_equal(found.signs[:, :, 0], signs)
        assert np.allclose(found.inverse @ lower, np.eye(size))


def test_pivots_lost_to_dependent_rows_do_not_spoil_the_rest():
    rng = np.random.default_rng(0)
    rows = rng.standard_normal((150, 60)) @ sp.random_array(
        (60, 300), density=0.2, random_state=rng
    )
    upper, signs = kkt(sp.csr_array(rows), rng)
    upper.data[upper.indptr[301:] - 1] = -1e-12
    b = (upper + sp.triu(upper, 1).T) @ rng.standard_normal(450)
    ldl = Supernodal(upper, fronts(upper), signs)
    assert ldl.factor(upper.data)
    assert backward_error(upper, ldl.solve(b), b) < 1e-6


def test_an_ill_conditioned_triangle_solves_as_by_substitution():
    rng = np.random.default_rng(0)
    basis = np.linalg.qr(rng.standard_normal((40, 40)))[0]
    block = triangles((basis * np.logspace(0, -14, 40) @ basis.T)[None], np.ones((1, 40)))
    b = block.lower @ rng.standard_normal((1, 40, 5))
    assert np.abs(block.lower @ block.solve(b) - b).max() < 1e-15


@pytest.mark.parametrize(
    ("make", "is_dense"),
    [
        (lambda rng: storage(2400), False),
        (lambda rng: scattered(rng, 100, 200, 3), False),
        (lambda rng: scattered(rng, 1000, 2500, 4), True),
        (lambda rng: scenarios(rng, 2000, 100, 1.0), True),
    ],
)
def test_the_choice_follows_the_fill(make, is_dense):
    rng = np.random.default_rng(0)
    upper, signs = kkt(make(rng), rng, decades=2)
    ldl, b = SparseLdl(upper, signs), rng.standard_normal(len(signs))
    assert ldl.factor(upper.data)
    assert isinstance(ldl._solver, Supernodal if is_dense else Simplicial)
    assert backward_error(upper, ldl.solve(b), b) < 1e-10


def test_a_matrix_with_only_short_cycles_is_ordered_once(monkeypatch):
    upper, signs = kkt(grid(70, 70), np.random.default_rng(0))
    calls, solver = [], qdldl.Solver
    monkeypatch.setattr(qdldl, "Solver", lambda a, **k: calls.append(a) or solver(a, **k))
    ldl = SparseLdl(upper, signs)
    assert np.isfinite(ldl.cost(np.inf)) and ldl.factor(upper.data)
    assert len(calls) == 1


def test_rows_that_link_many_blocks_go_last():
    rng = np.random.default_rng(0)
    upper, _ = kkt(flows(rng, 150, 220, 25), rng)
    graph = AdjacencyGraph.of(upper)
    plain = supernodes(elimination_tree(graph, graph.ordering(graph.hubs)))
    assert SparseLdl(upper).cost(np.inf) < 0.7 * plain.cost


def test_a_hopeless_matrix_is_neither_ordered_nor_factored(monkeypatch):
    rng, sizes, solver = np.random.default_rng(0), [], qdldl.Solver
    monkeypatch.setattr(planning, "MOST_STORED", 1e5)
    monkeypatch.setattr(costs, "MOST_STORED", 1e5)
    monkeypatch.setattr(qdldl, "Solver", lambda a, **k: sizes.append(a.shape[0]) or solver(a, **k))
    upper, signs = kkt(scattered(rng, 5000, 10_000, 4), rng)
    ldl = SparseLdl(upper, signs)
    assert ldl.cost(np.inf) == np.inf and not ldl.factor(upper.data)
    assert max(sizes) <= 1000
    assert np.isfinite(planning.Planner(kkt(grid(70, 70), rng)[0]).least_cost)


@pytest.mark.parametrize("pattern", [np.ones((3, 3)), np.eye(3, k=1), np.diag([1.0, 0, 1])])
def test_a_pattern_of_another_form_is_refused(pattern):
    with pytest.raises(ValueError, match="upper triangle"):
        SparseLdl(sp.csc_array(pattern))
