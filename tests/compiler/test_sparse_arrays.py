"""Large arrays that are mostly zero, or mostly unread, cost only the entries that matter."""

import pickle
import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp

import apgmodel as am
from apgmodel.compiler.reductions import Statement
from apgmodel.compiler.reductions.reassociation import reassociate_products
from apgmodel.compiler.reductions.sparse import keep_nonzeros
from apgmodel.expressions.data import dense_value

N = 60


def ring(n):
    rows = np.repeat(np.arange(n), 3)
    return rows, (rows + np.tile([0, 1, 7], n)) % n


class RandomMatrices:
    """Random N × N expressions of sparse and dense leaves, which all have values."""

    def __init__(self, seed):
        self.rng = np.random.default_rng(seed)

    def pick(self, *makers):
        return makers[self.rng.integers(len(makers))]()

    def normal(self, *shape):
        return self.rng.normal(size=shape)

    def sparse(self, m=N, n=N):
        return sp.csr_array(self.normal(m, n) * (self.rng.random((m, n)) < 0.03))

    def variable(self, *shape):
        return am.Variable(shape, value=self.normal(*shape))

    def with_pattern(self, kind):
        value = self.sparse()
        return kind((N, N), sparsity=value.nonzero(), value=value)

    def constant(self):
        return self.pick(
            lambda: am.Constant(self.sparse()),
            lambda: am.Constant(self.sparse().toarray()),
            lambda: am.Constant(self.sparse() + 1j * self.sparse()),
            lambda: am.Constant(self.normal(N, N)),
            lambda: am.diag(am.Parameter(N, value=self.normal(N))),
            lambda: self.with_pattern(am.Parameter).T,
            lambda: am.kron(np.eye(N // 3), self.normal(3, 3)),
        )

    def matrix(self, depth):
        if not depth:
            return self.pick(
                lambda: self.with_pattern(am.Variable),
                lambda: am.Variable((N, N), diag=True, value=np.diag(self.normal(N))),
                lambda: am.diag(self.variable(N - 2), -2),
                lambda: self.variable() * self.sparse(),
                lambda: am.kron(self.variable(4, 4), sp.eye_array(N // 4)),
                lambda: am.kron(self.normal(N // 4, N // 5), self.variable(4, 5)),
                lambda: am.outer(self.variable(N), self.normal(N)),
                lambda: (self.sparse(N * N, 4) @ self.variable(4)).reshape((N, N), "F"),
                lambda: self.variable(N, N),
            )
        x, order = self.matrix(depth - 1), self.rng.permutation(N)
        return self.pick(
            lambda: x + self.matrix(depth - 1) - x.T,
            lambda: self.constant() - 2 * x,
            lambda: self.constant() @ x,
            lambda: x @ self.constant(),
            lambda: am.multiply(self.constant(), x),
            lambda: am.multiply(self.normal(N, 1), x.H),
            lambda: x.reshape((N * 2, N // 2), "F").reshape((N, N), "C"),
            lambda: x[::-1, None, order][:, 0],
            lambda: am.bmat([[x, np.zeros((N, N))], [self.constant(), -x]])[1::2, -1:0:-2],
            lambda: am.stack([x, x.T, x], axis=1).sum(axis=1),
        )

    def result(self):
        x = self.matrix(self.rng.integers(4))
        x = self.pick(lambda: am.real(x), lambda: am.imag(1j * x + x))
        return self.pick(
            lambda: x @ self.normal(N),
            lambda: self.normal(2, N) @ x,
            lambda: x @ self.normal(N, 3),
            lambda: self.sparse(5, N * N) @ am.vec(x, "F"),
            lambda: am.hstack([x[3, 4], x[-1, 2], am.trace(x), x.sum()]),
            lambda: am.sum(x, axis=0, keepdims=True),
            lambda: am.sum(am.abs(x), axis=1),
            lambda: am.hstack([am.norm(x, "fro"), am.max(x), am.min(x), am.sum(am.exp(x / 1e3))]),
            lambda: am.norm(x, 2, axis=1) + am.max(am.square(x), axis=0),
            lambda: x,
        )


@pytest.mark.parametrize("reduction", [keep_nonzeros, reassociate_products])
def test_a_restated_expression_has_the_same_value_and_curvature(reduction):
    restated = 0
    for seed in range(200):
        expr = RandomMatrices(seed).result()
        if (reduced := reduction(Statement(expr, False, ()))) is not None:
            restated += 1
            reduced.pass_values()
            new = reduced.after.objective
            assert new.shape == expr.shape, seed
            assert new.dcp_curvature | expr.dcp_curvature == expr.dcp_curvature, seed
            assert np.allclose(dense_value(new.value), expr.value, atol=1e-8), seed
    assert restated > 15


def test_the_compiled_rows_of_a_restated_expression_are_its_entries():
    for seed in range(200, 260):
        expr = RandomMatrices(seed).result()
        weights = np.random.default_rng(seed).random(expr.shape)
        if expr.is_affine():
            cost = am.sum(am.multiply(weights, expr))
            problem = am.Problem(am.Minimize(cost), [x == x.value for x in cost.variables()])
            wanted = cost.value
            assert problem.solve() == pytest.approx(wanted, abs=1e-6), seed


def peak_megabytes(run):
    tracemalloc.start()
    try:
        run()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def test_a_variable_with_a_pattern_costs_its_entries_in_every_part_of_a_model():
    n = 20_000
    cost = np.random.default_rng(0).uniform(1, 2, (n, 3))
    x, prices = am.Variable((n, n), sparsity=ring(n)), sp.csr_array((cost.ravel(), ring(n)))
    rules = [am.sum(x, axis=1) == 1, x >= 0, x <= 1]
    problem = am.Problem(am.Minimize(am.trace(prices.T @ x) + am.norm1(x)), rules)
    assert peak_megabytes(problem.solve) < 300
    assert problem.value == pytest.approx(cost.min(axis=1).sum() + n)
    assert x.value_sparse.sum() == pytest.approx(n)
    assert (x @ np.ones(n)).value == pytest.approx(np.ones(n))


@pytest.mark.parametrize("spelling", ["attribute", "function", "parameter", "kron"])
def test_a_diagonal_matrix_costs_its_diagonal(spelling):
    n = 20_000
    u, h = np.linspace(1, 2, n), am.Variable(n)
    d = am.Variable((n, n), diag=True, nonneg=True)
    product = {
        "attribute": lambda: d @ u,
        "function": lambda: u @ am.diag(h).T,
        "parameter": lambda: am.diag(am.Parameter(n, value=u)) @ h,
        "kron": lambda: am.kron(am.diag(h), np.ones((1, 2))) @ np.repeat(u / 2, 2),
    }[spelling]()
    assert peak_megabytes(am.Problem(am.Minimize(am.sum_squares(product - 1))).solve) < 30
    found = d.value.diagonal() if spelling == "attribute" else h.value
    assert found == pytest.approx(1 / u, abs=1e-5)


def test_the_dual_of_a_comparison_with_a_sparse_matrix_is_whole():
    x, top = am.Variable((N, N), sparsity=ring(N), name="x"), am.Variable()
    rules = [x >= 0, x <= top]
    target = sp.csr_array((np.tile([-1.0, 2.0, -3.0], N), ring(N))).toarray()
    problem = am.Problem(am.Minimize(am.sum_squares(x - target) + N * top), rules)
    problem.solve()
    assert top.value == pytest.approx(1.5, abs=1e-5)
    assert isinstance(x.value, np.ndarray)
    assert rules[1].dual_value == pytest.approx(1.0 * (target > 0), abs=1e-4)
    copy = pickle.loads(pickle.dumps(rules[0]))
    assert copy.dual_value == pytest.approx(2 * np.maximum(-target, 0), abs=1e-4)
    assert "sum_squares(x - <60x60 matrix>)" in str(problem.explain())


def test_an_unread_entry_of_an_atom_keeps_its_domain():
    x = am.Variable((N, N), sparsity=ring(N))
    cost = am.sum_squares(x + 1) - am.sqrt(x)[0, 0]
    am.Problem(am.Minimize(cost)).solve()
    assert x.value.min() == 0


def test_a_product_of_constant_factors_is_applied_by_its_factors():
    rng, n = np.random.default_rng(0), 150
    a, b = (np.eye(n) + rng.normal(0, 0.01, (n, n)) for _ in range(2))
    x, y = am.Variable(n * n), rng.normal(size=(n, n))
    problem = am.Problem(am.Minimize(am.sum_squares(am.kron(a, b) @ x - y.ravel())))
    assert peak_megabytes(problem.solve) < 50
    assert a @ x.value.reshape(n, n) @ b.T == pytest.approx(y, abs=1e-4)


def test_oracles_unpack_a_large_diagonal_variable():
    d = am.Variable((N, N), diag=True)
    oracles = am.Problem(am.Minimize(am.sum_squares(d @ np.ones(N) - 1))).compile()
    assert np.array_equal(oracles.unpack(np.ones(N))[d], np.eye(N))
    assert d.value is None


@pytest.mark.parametrize(
    ("make", "named"),
    [
        (lambda x, u: am.exp(am.diag(x)), r"diag\(x\) of shape \(1000000, 1000000\)"),
        (lambda x, u: am.abs(x[:, None] - u[None]), r"x\[:, None\].* of shape"),
        (lambda x, u: am.abs(am.exp(am.outer(u, u)) @ x), r"of shape \(1000000, 1000000\)"),
        (lambda x, u: am.abs(am.Variable((10**6,) * 2, "z", complex=True)), "z"),
    ],
)
def test_a_term_too_large_for_memory_is_named(make, named):
    term = make(am.Variable(10**6, "x"), np.ones(10**6))
    with pytest.raises(MemoryError, match=named + ".* has 1,000,000,000,000 entries"):
        am.Problem(am.Minimize(am.sum(term))).solve()


@pytest.mark.parametrize(
    ("of_matrix", "of_vector"),
    [
        (lambda x: -am.log_det(x), lambda v: -am.sum(am.log(v))),
        (am.tr_inv, lambda v: am.sum(am.inv_pos(v))),
        (am.normNuc, am.norm1),
        (lambda x: am.lambda_sum_largest(x, 3), lambda v: am.sum_largest(v, 3)),
    ],
)
def test_a_function_of_the_spectrum_of_a_diagonal_matrix(of_matrix, of_vector):
    n = 1000
    v, target = am.Variable(n), np.linspace(-1, 2, n)
    wanted = am.Problem(am.Minimize(of_vector(v) + am.sum_squares(v - target))).solve()
    problem = am.Problem(am.Minimize(of_matrix(am.diag(v)) + am.sum_squares(v - target)))
    assert peak_megabytes(problem.solve) < 8 * n * n / 1e6
    assert problem.value == pytest.approx(wanted, rel=1e-5)


def test_a_tall_fit_takes_less_than_four_times_its_data():
    rng = np.random.default_rng(0)
    data, seen = rng.normal(size=(200_000, 10)), rng.normal(size=200_000)

    def fit():
        return am.Problem(am.Minimize(am.sum_squares(data @ am.Variable(10) - seen))).solve()

    # The first solve imports modules, which would count.
    fit()
    assert peak_megabytes(fit) < 4 * data.nbytes / 1e6
