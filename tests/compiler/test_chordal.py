"""Sparse semidefinite cones are solved on cliques, and give whole primal and dual matrices."""

import numpy as np
import pytest
import scipy.sparse as sp

import apgmodel as am
from apgmodel.compiler.compilation import Compilation
from apgmodel.compiler.reductions.chordal.cliques import Work, clique_tree
from apgmodel.compiler.reductions.chordal.completion import CompletionDerivative, completed
from apgmodel.compiler.reductions.chordal.reduction import ChordalReduced

N = 80
FIELDS = pytest.mark.parametrize("is_complex", [False, True], ids=["real", "complex"])


def couplings(n, is_complex=False, seed=0):
    """A Hermitian matrix on a local tree with short chords, with a zero diagonal."""
    rng = np.random.default_rng(seed)
    tail = np.r_[1:n, rng.integers(2, n, n // 3)]
    head = np.maximum(tail - rng.integers(1, 7, len(tail)), 0)
    values = rng.normal(size=len(tail)) + (1j * rng.normal(size=len(tail)) if is_complex else 0)
    lower = sp.csr_array((values, (tail, head)), (n, n))
    return lower + lower.conj().T


def is_decomposed(problem):
    reductions = Compilation(problem.objective, problem.constraints).reductions
    return any(isinstance(each, ChordalReduced) for each in reductions)


def solved(problem, **options):
    problem.solve(**options)
    assert problem.status == "optimal"
    assert is_decomposed(problem)
    return problem.value


def assert_complementary(primal, dual):
    for matrix in (primal, dual):
        assert np.allclose(matrix, matrix.conj().T)
        assert np.linalg.eigvalsh(matrix)[0] >= -1e-6 * np.abs(matrix).max()
    assert abs(np.vdot(primal, dual)) <= 1e-3


@FIELDS
def test_a_matrix_inequality_has_a_whole_dual(is_complex):
    c, price, y = couplings(N, is_complex), np.linspace(1, 5, N), am.Variable(N)
    rule = am.diag(y) >> c
    solved(am.Problem(am.Minimize(price @ y), [rule]))
    assert_complementary(np.diag(y.value) - c.toarray(), rule.dual_value)
    assert rule.dual_value.diagonal() == pytest.approx(price, abs=1e-5)


@FIELDS
def test_a_matrix_variable_is_completed(is_complex):
    c = couplings(N, is_complex).toarray()
    x = am.Variable((N, N), hermitian=is_complex, symmetric=not is_complex)
    rules = [x >> 0, am.real(am.diag(x)) == 1]
    problem = am.Problem(am.Minimize(am.real(am.trace(c @ x))), rules)
    value = solved(problem)
    assert_complementary(x.value, rules[0].dual_value)
    assert rules[0].dual_value == pytest.approx(c + np.diag(rules[1].dual_value), abs=1e-5)
    assert value == pytest.approx(np.trace(c @ x.value).real)
    assert np.array_equal(problem.result[x], x.value)
    assert problem.solve() == pytest.approx(value, rel=1e-6)


@pytest.mark.parametrize(("flag", "sign"), [("PSD", 1), ("NSD", -1)])
def test_an_attribute_and_a_loop_over_entries(flag, sign):
    c, x = couplings(N).tocoo(), am.Variable((N, N), **{flag: True})
    cost = sum(v * x[i, j] for i, j, v in zip(c.row, c.col, c.data, strict=True))
    rules = [x[i, i] == sign for i in range(N)]
    solved(am.Problem(am.Minimize(sign * cost), rules))
    dual = c.toarray() + sign * np.diag([rule.dual_value for rule in rules])
    assert_complementary(sign * x.value, dual)


def test_a_variable_inside_a_bordered_matrix():
    c, b = couplings(N), np.cos(np.arange(N))
    x, v = am.Variable((N, N), symmetric=True), am.Variable((N, 1))
    lifted = am.bmat([[np.ones((1, 1)), v.T], [v, x - 0.1 * np.eye(N)]])
    rules = [lifted >> 0, am.diag(x) <= 1]
    solved(am.Problem(am.Minimize(am.sum(am.multiply(c, x)) + b @ v), rules))
    dual = rules[0].dual_value
    assert dual[1:, 1:] == pytest.approx(c.toarray() + np.diag(rules[1].dual_value), abs=1e-5)
    assert 2 * dual[0, 1:] == pytest.approx(b, abs=1e-5)
    assert_complementary(lifted.value, rules[0].dual_value)


@FIELDS
@pytest.mark.parametrize("sign", [1, -1])
def test_an_extreme_eigenvalue(is_complex, sign):
    y = am.Variable(N)
    matrix = couplings(N, is_complex) + am.diag(y)
    extreme = am.lambda_max(matrix) if sign > 0 else -am.lambda_min(-matrix)
    value = solved(am.Problem(am.Minimize(extreme), [am.sum(y) == 0]))
    assert value == pytest.approx(extreme.value, abs=1e-5)
    z = am.Variable(N)
    bound = solved(am.Problem(am.Minimize(am.sum(z) / N), [am.diag(z) >> couplings(N, is_complex)]))
    assert value == pytest.approx(bound, abs=1e-5)


@pytest.mark.parametrize(
    "spoil",
    [
        lambda x: [am.sum(x) <= 100],
        lambda x: [x >= -0.5],
        lambda x: [x << 2 * np.eye(N)],
        lambda x: [am.lambda_max(x) <= 2],
    ],
)
def test_a_variable_that_is_read_whole_stays_whole(spoil):
    x = am.Variable((N, N), symmetric=True)
    problem = am.Problem(am.Minimize(am.trace(couplings(N) @ x)), [x >> 0, *spoil(x)])
    assert not is_decomposed(problem)


def test_an_eigenvalue_that_must_make_its_matrix_symmetric_stays_whole():
    matrix = couplings(N) + am.diag(am.Variable(N - 1), 1)
    assert not is_decomposed(am.Problem(am.Minimize(am.lambda_max(matrix))))


def test_an_infeasible_inequality_has_a_whole_ray():
    c, y = couplings(N), am.Variable(N)
    rules = [am.diag(y) >> c, am.sum(y) <= 1]
    problem = am.Problem(am.Minimize(0), rules)
    problem.solve()
    assert problem.status == "infeasible"
    assert list(map(id, problem.result.conflicts)) == list(map(id, rules))
    ray, weight = (rule.dual_value for rule in rules)
    assert np.linalg.eigvalsh(ray)[0] >= -1e-6 * weight
    assert ray.diagonal() == pytest.approx(np.full(N, weight), rel=1e-4)
    assert np.vdot(ray, c.toarray()) > weight


def test_an_unbounded_variable_has_no_value():
    x = am.Variable((N, N), PSD=True)
    problem = am.Problem(am.Minimize(am.trace(couplings(N) @ x)))
    problem.solve()
    assert (problem.status, x.value) == ("unbounded", None)


def test_a_parameter_keeps_its_pattern_and_the_decomposition():
    first, y = couplings(N), am.Variable(N)
    c = am.Parameter((N, N), sparsity=first.nonzero(), value=first)
    problem = am.Problem(am.Minimize(am.sum(y)), [am.diag(y) >> c])
    value = solved(problem)
    c.value = 3 * first
    assert solved(problem) == pytest.approx(3 * value, rel=1e-5)


@FIELDS
def test_the_derivative_of_a_completed_variable(is_complex):
    # On a tree the solution has rank one, with entries √(dᵢ·dⱼ) in magnitude.
    rng, d = np.random.default_rng(0), am.Parameter(N, value=np.linspace(1, 2, N))
    c = sp.diags_array(rng.uniform(1, 2, N - 1) * (1j if is_complex else 1), offsets=1)
    x = am.Variable((N, N), hermitian=is_complex, symmetric=not is_complex)
    rules = [x >> 0, am.real(am.diag(x)) == d]
    problem = am.Problem(am.Maximize(am.real(am.sum(am.multiply(c, x)))), rules)
    solved(problem, requires_grad=True, tol=1e-8)
    d.delta, x.gradient = rng.normal(size=N), rng.normal(size=(N, N))
    problem.derivative()
    problem.backward()
    rates = d.delta / d.value / 2
    assert x.delta == pytest.approx(x.value * (rates[:, None] + rates), abs=1e-3)
    assert d.gradient @ d.delta == pytest.approx(np.vdot(x.gradient, x.delta).real, rel=1e-5)


@FIELDS
@pytest.mark.parametrize("seed", range(3))
def test_a_completion_keeps_its_blocks_and_has_this_derivative(is_complex, seed):
    rng, n = np.random.default_rng(seed), 150
    graph = sp.block_diag([couplings(n - 50, seed=seed), couplings(49), sp.csr_array((1, 1))])
    tree = clique_tree(n, np.flatnonzero(graph.toarray()), Work(is_complex, seed % 2))
    covered, at = np.zeros((n, n), bool), (tree.cells.rows, tree.cells.cols)
    covered[at] = True
    assert covered[graph.nonzero()].all()
    assert len(tree.cones) <= 4

    def gram(rank):
        factor = rng.normal(size=(n, rank)) + (1j * rng.normal(size=(n, rank)) if is_complex else 0)
        return (factor @ factor.conj().T)[at]

    low = completed(tree, cells := gram(2))
    assert low[at] == pytest.approx(cells)
    assert np.linalg.eigvalsh(low)[0] > -1e-7

    cells, change = gram(40), gram(3)
    difference = completed(tree, cells + 1e-5 * change) - completed(tree, cells - 1e-5 * change)
    derivative = CompletionDerivative(tree, cells)
    flat = np.r_[change.real, change.imag] if is_complex else change
    image = derivative.apply(flat)
    assert image[: n * n] == pytest.approx(difference.real.ravel() / 2e-5, abs=1e-6)
    seed = rng.normal(size=len(image))
    assert derivative.adjoint(seed) @ flat == pytest.approx(seed @ image)


def test_a_solve_does_not_complete_a_matrix_that_nobody_reads(monkeypatch):
    def refuse(*_):
        raise AssertionError("the whole matrix was formed")

    monkeypatch.setattr("apgmodel.compiler.reductions.chordal.completion._with_cells", refuse)
    x, slack = am.Variable((N, N), PSD=True), am.Variable(N, nonneg=True)
    solved(am.Problem(am.Minimize(am.trace(couplings(N) @ x)), [am.diag(x) + slack == 1]))
    assert slack.reduced_cost.max() > 0


def test_an_eigenvalue_on_the_wrong_side_is_still_refused():
    d = am.Variable(N)
    largest = am.lambda_max(couplings(N) + am.diag(d))
    least_change = am.Minimize(am.sum_squares(d))
    for objective, rule in [(am.Maximize(largest), d <= 1), (least_change, largest >= 9)]:
        with pytest.raises(am.DCPError):
            am.Problem(objective, [rule]).solve()


@FIELDS
def test_a_largest_singular_value(is_complex):
    d, matrix = am.Variable(N), sp.tril(couplings(N, is_complex)) + sp.eye_array(N)
    norm = am.sigma_max(matrix + am.diag(d))
    value = solved(am.Problem(am.Minimize(am.square(norm) + am.sum_squares(d))))
    assert value == pytest.approx(norm.value**2 + d.value @ d.value, rel=1e-5)
    assert value < np.linalg.norm(matrix.toarray(), 2) ** 2


def test_a_matrix_fraction():
    load, stiffness = np.cos(np.arange(N)), am.Variable(N, nonneg=True)
    frame = couplings(N) + 8 * sp.eye_array(N)
    compliance = am.matrix_frac(load, frame + am.diag(stiffness))
    value = solved(am.Problem(am.Minimize(compliance + am.sum(stiffness) / 200)))
    assert value == pytest.approx(compliance.value + stiffness.value.sum() / 200, rel=1e-5)
    # The slope in each stiffness is 1/200 less the square of that displacement.
    moves = np.linalg.solve(frame + np.diag(stiffness.value), load)
    assert np.allclose(np.minimum(1 / 200 - moves**2, stiffness.value), 0, atol=1e-4)


@pytest.mark.parametrize("form", [lambda a, x: a @ x @ a, am.quad_form])
def test_distances_written_as_quadratic_forms(form):
    gram, steps = am.Variable((N, N), PSD=True), np.diff(np.eye(N), axis=0)
    rules = [form(step, gram) <= 1 for step in steps] + [gram[0, 0] <= 1]
    # The chain is longest when it is straight.
    problem = am.Problem(am.Maximize(gram[-1, -1]), rules)
    assert solved(problem) == pytest.approx(N**2, rel=1e-4)


def test_the_blocks_of_a_star_do_not_all_overlap_one_block():
    n = 2000
    tree = clique_tree(n, np.arange(n), Work(is_complex=False, is_sum=True))
    assert max(map(len, tree.cliques)) <= 4
    assert np.bincount(tree.parents).max() <= 4


def test_the_size_of_a_decomposed_model_grows_as_the_graph_does():
    def rows(n):
        d = am.Variable(n)
        problem = am.Problem(am.Minimize(am.sum(d)), [am.diag(d) >> couplings(n, is_complex=True)])
        return problem.compile().rows

    assert rows(3000) < 12 * rows(300)
