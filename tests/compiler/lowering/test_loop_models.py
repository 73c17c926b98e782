"""Models written in loops, or dense only in appearance, stay right and as small as written."""

import copy

import numpy as np
import pytest
import scipy.sparse as sp
from program_checks import check, lowered, valued
from scipy.sparse.linalg import aslinearoperator

import apgmodel as am
from apgmodel.compiler.chained_nodes import stored_size
from apgmodel.compiler.lowering import Lowering
from apgmodel.numerics.operators.algebra import Combination, Composed, MapSum, Selection, Stack
from apgmodel.numerics.operators.matrices import Dense, Sparse, dense
from apgmodel.numerics.operators.recurrence import Recurrence, feedback_of, running_sums
from apgmodel.numerics.operators.shared import SharedStack, distinct_parts
from apgmodel.numerics.operators.structured import Convolution, CumulativeSum, Kronecker

ROWS = {}


def rows(build):
    """Registers a function that gives affine expressions of x, a vector of 1200 entries."""
    ROWS[build.__name__] = build
    return build


def states(step, count, state=0.0):
    found = []
    for t in range(count):
        found.append(state := step(state, t))
    return found


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@rows
def stock(x, rng):
    return states(lambda s, t: s + x[t] - 1.5, 1200)


@rows
def stocks_of_unequal_lengths(x, rng):
    return states(lambda s, t: s + x[t], 700) + states(lambda s, t: s - x[700 + t], 500)


@rows
def vector_stock(x, rng):
    return states(lambda s, t: s + x[4 * t : 4 * t + 4] - rng.random(4), 300)


@rows
def second_order_filter(x, rng):
    found = [x[0], x[1]]
    for t in range(2, 1200):
        found.append(1.2 * found[-1] - 0.4 * found[-2] + x[t] + 1)
    return found


@rows
def rollout(x, rng):
    A, B = rng.standard_normal((4, 4)) / 4, rng.standard_normal((4, 3))
    return states(lambda s, t: A @ s + B @ x[3 * t : 3 * t + 3], 200, np.ones(4))


@rows
def rollout_with_a_large_matrix(x, rng):
    A = rng.standard_normal((60, 60)) / 12
    return states(lambda s, t: A @ s + x[60 * (t % 20) :][:60], 20, np.ones(60))


@rows
def rollout_with_an_operator(x, rng):
    A = am.Constant(aslinearoperator(sp.eye_array(600, k=1) / 2))
    return states(lambda s, t: A @ s + s / 3 + x[t : t + 600], 200, x[:600])[49::50]


@rows
def recurrences_that_feed_each_other(x, rng):
    first = states(lambda s, t: s + x[t], 200)
    mixed = am.cumsum(am.hstack(first)) / 100
    return states(lambda s, t: 0.5 * s + mixed[t] + first[t], 200)


@rows
def repeated_cumsum(x, rng):
    return states(lambda s, t: am.cumsum(s) / 1200 + x, 15, x)[-1:]


@rows
def cumsum_along_each_axis(x, rng):
    X = am.reshape(x, (40, 30), order="C")
    return [am.cumsum(X, axis=0), am.diff(am.cumsum(X, axis=1), axis=0)]


@rows
def heads_and_tails(x, rng):
    return [am.sum(part) for t in range(1, 1200, 2) for part in (x[:t], x[t:])]


@rows
def nested_concatenations(x, rng):
    line = states(lambda s, t: am.hstack([s, t * x[t] - x[0]] if t % 3 else [x[t], s]), 200, x[:2])
    return [line[-1], line[50], states(lambda s, t: am.vstack([s, x[t : t + 2]]), 99, x[:2])[-1]]


@rows
def total_written_in_each_row(x, rng):
    return [x[t] - am.sum(x) / 1200 for t in range(600)]


@rows
def deviations(x, rng):
    X = am.reshape(x, (300, 4), order="C")
    return [x - am.mean(x), am.diff(x - am.mean(x)), X - am.mean(X, axis=0)]


@rows
def low_rank_products(x, rng):
    return [rng.standard_normal((1200, 3)) @ (rng.standard_normal((3, 1200)) @ x) for _ in range(6)]


@rows
def sparse_rows_that_many_others_read(x, rng):
    G = sp.random_array((4, 1200), density=0.8, format="csr", random_state=rng)
    return [rng.standard_normal((1200, 2)) @ (G @ x)[:2], x - (G @ x)[3]]


@rows
def a_sparse_matrix_for_each_constraint(x, rng):
    matrices = [
        sp.random_array((3 + t % 4, 1200), density=0.003, random_state=rng) for t in range(100)
    ]
    return [A @ x + 1 if t % 3 else (x - 1) @ A.T for t, A in enumerate(matrices)]


@rows
def a_dense_matrix_for_each_constraint(x, rng):
    return [rng.standard_normal((52, 50)) @ x[50 * (t % 2) * t :][:50] for t in range(20)]


@rows
def dense_matrices_of_one_vector(x, rng):
    return [rng.standard_normal((3, 1200)) @ x for _ in range(20)]


def model_of(objective, constraints=()):
    return am.Problem(am.Minimize(objective), list(constraints))._solver.compilation().model


def stored_numbers(operator):
    parts = {getattr(part, "left", part) for part in distinct_parts([operator])}
    sizes = [stored_size(part) for part in parts if not isinstance(part, Combination)]
    return sum(size for size in sizes if size < np.inf)


@pytest.mark.parametrize("name", ROWS)
def test_rows_are_right_and_far_from_dense(name, rng):
    x = valued(rng, 1200)
    exprs = ROWS[name](x, rng)
    whole = am.hstack([am.vec(expr, order="C") for expr in exprs])
    (term,) = model_of(am.sum_squares(whole)).smooth
    np.testing.assert_allclose(term.map.apply(x.value) + term.offset, whole.value, atol=1e-9)
    y = rng.standard_normal(whole.size)
    assert term.map.adjoint(y) @ x.value == pytest.approx(y @ term.map.apply(x.value))
    (block,) = model_of(am.sum(x), [expr <= 1 for expr in exprs]).blocks
    found = np.sort(block.map.apply(x.value) + block.offset + 1)
    if block.offset.size == whole.size:
        np.testing.assert_allclose(found, np.sort(whole.value), atol=1e-9)
    assert stored_numbers(block.map) < (2e6 if "operator" in name else 2e5)
    if term.map.entries < np.inf:
        matrix = dense(term.map.explicit())
        np.testing.assert_allclose(matrix @ x.value, term.map.apply(x.value), atol=1e-9)
        assert np.count_nonzero(matrix) <= term.map.entries


@pytest.mark.parametrize(("build", "kind"), [(stock, CumulativeSum), (vector_stock, Kronecker)])
def test_a_running_total_in_a_loop_is_a_cumulative_sum(build, kind, rng):
    x = valued(rng, 1200)
    (node,) = Lowering(am.sum(x), [s >= 0 for s in build(x, rng)]).program.linear
    assert type(node.operator) is kind


def test_a_long_row_is_not_copied_into_each_piece_of_a_maximum(rng):
    x, target = am.Variable(300), rng.random(300)
    cost, rule = am.sum_squares(x - target), am.max(x) <= 1.5 * am.mean(x)
    assert sum(stored_numbers(block.map) for block in model_of(cost, [rule]).blocks) < 2000
    each = x <= 1.5 * am.mean(x)
    expected = am.Problem(am.Minimize(cost), [each]).solve()
    assert am.Problem(am.Minimize(cost), [rule]).solve() == pytest.approx(expected, rel=1e-5)
    assert rule.dual_value == pytest.approx(each.dual_value.sum(), rel=1e-3)


def test_a_recurrence_follows_its_parameters(rng):
    x, demand = valued(rng, 100), valued(rng, 100, am.Parameter)
    decay = am.Parameter(value=0.9)
    levels = states(lambda s, t: decay * s + x[t] - demand[t], 100)
    objective, constraints = sum(am.abs(s) for s in levels), [s >= 0 for s in levels]
    lowering = lowered(objective, constraints)
    (before,) = lowering.program.linear
    demand.value = rng.random(100)
    check(lowering.refresh(), objective, constraints)
    assert lowering.program.linear[0].operator is before.operator
    decay.value = 0.5
    check(lowering.refresh(), objective, constraints)


def test_a_loop_over_a_parameter_is_refreshed_in_a_few_steps(rng):
    x, price, rate = (
        valued(rng, (300, 2)),
        valued(rng, (300, 2), am.Parameter),
        am.Parameter(value=2),
    )
    objective = sum(price[t, 0] / 3 * x[t, 1] for t in range(50))
    constraints = [x[t] <= rate * price[t] - price[t - 1, 0] + t for t in range(300)]
    constraints += [x[t] >= (am.exp(price[t]) if t % 2 else price[t] * rate) for t in range(10)]
    lowering = lowered(objective, constraints)
    price.value = rng.random((300, 2))
    check(lowering.refresh(), objective, constraints)
    plan = lowering._plan
    assert len(plan) < 60
    rate.value = -1
    check(lowering.refresh(), objective, constraints)


def test_a_deep_polynomial_keeps_its_order_of_evaluation(rng):
    x = valued(rng)
    horner = states(lambda s, t: s * x / 2 + 1, 30, x)[-1]
    assert not any(group.lifted for group in lowered(horner).program.atoms)


def test_atoms_may_feed_and_read_a_recurrence(rng):
    x = valued(rng, 80)
    levels = states(lambda s, t: 0.9 * s + am.abs(x[t]), 80)
    totals = states(lambda s, t: s + am.exp(levels[t] / 9) + x[t], 80)
    assert len(lowered(totals[-1], [s <= 9 for s in levels + totals]).program.linear) == 2


def test_a_loop_and_its_vector_form_have_one_answer(rng):
    x, demand = am.Variable(100), rng.random(100)
    cost = am.sum_squares(x - 0.3)
    whole, each = am.cumsum(x - demand) >= 0, states(lambda s, t: s + x[t] - demand[t], 100)
    each = [s >= 0 for s in each]
    expected = am.Problem(am.Minimize(cost), [whole]).solve()
    assert am.Problem(am.Minimize(cost), each).solve() == pytest.approx(expected, rel=1e-5)
    np.testing.assert_allclose([c.dual_value for c in each], whole.dual_value, atol=1e-3)


@pytest.mark.parametrize(
    "step",
    [
        am.maximum,
        lambda s, u: am.maximum(s + u, am.abs(u), 0.5),
        lambda s, u: am.pos(am.logistic(s / 2 + u) - 0.2),
        lambda s, u: -am.minimum(-s, u, 1),
        lambda s, u: am.norm(am.hstack([am.pos(s), am.abs(u)])),
    ],
)
def test_deeply_nested_atoms_make_few_groups_and_the_right_answer(step, rng):
    x, target = valued(rng, 40), rng.standard_normal(40)
    objective = states(lambda s, t: step(s, x[t]), 40, x[0])[-1] + am.sum_squares(x - target)
    assert len(lowered(objective).program.atoms) <= 9
    problem = am.Problem(am.Minimize(objective))
    best = problem.solve()
    assert problem.status == "optimal"
    assert problem.explain().g
    answer = x.value.copy()
    for _ in range(10):
        x.value = answer + 0.01 * rng.standard_normal(40)
        assert objective.value >= best - 1e-5


RAGGED = [am.log_sum_exp, am.max, am.norm, am.norm1, am.norm_inf, am.sum_squares]


@pytest.mark.parametrize("atom", RAGGED)
def test_terms_of_many_lengths_merge(atom, rng):
    x = valued(rng, 6)
    u = rng.standard_normal((60, 6)) @ x - 3
    terms = [atom(u[t:]) for t in range(58)] + [am.sum(atom(am.vstack([u, -u]), axis=0))]
    assert len(lowered(rng.random(59) @ am.hstack(terms)).program.atoms) <= 3


@pytest.mark.parametrize("atom", RAGGED)
def test_padded_constraints_keep_their_duals(atom, rng):
    x, target = am.Variable(4), 5 * rng.standard_normal(4)
    terms = [atom(rng.standard_normal((d, 4)) @ x) for d in range(2, 12)]
    rules = [term <= 3 for term in terms]
    problem = am.Problem(am.Minimize(am.sum_squares(x - target)), rules)
    best = problem.solve()
    assert {id(part.subject) for part in problem.explain().g} == set(map(id, rules))
    assert max(rule.violation() for rule in rules) < 1e-4
    priced = sum(
        float(rule.dual_value) * (term - 3) for rule, term in zip(rules, terms, strict=True)
    )
    bound = am.Problem(am.Minimize(am.sum_squares(x - target) + priced)).solve()
    assert bound == pytest.approx(best, rel=1e-4)


def test_groups_of_many_lengths_stay_in_p():
    x = am.Variable(44)
    penalty = sum(am.norm(x[d * (d - 1) // 2 - 1 :][:d]) for d in range(2, 10))
    assert not model_of(am.sum_squares(x - 1) + penalty).blocks


def random_feedback(rng, n, reads):
    rows = np.arange(3, n).repeat(reads)
    cols = rows - 3 * rng.integers(1, 3, len(rows))
    return sp.csr_array((rng.random(len(rows)) / 2, (rows, np.maximum(cols, rows % 3))), (n, n))


@pytest.mark.parametrize("reads", [1, 3])
def test_a_recurrence_is_the_inverse_of_its_equations(reads, rng):
    feedback, x = random_feedback(rng, 30, reads), rng.random(30)
    operator, matrix = Recurrence(feedback), np.linalg.inv(np.eye(30) - feedback.toarray())
    np.testing.assert_allclose(dense(operator.explicit()), matrix, atol=1e-12)
    np.testing.assert_allclose(copy.deepcopy(operator).apply(x), matrix @ x)
    np.testing.assert_allclose(operator.adjoint(x), x @ matrix)
    slack = 1e-9 if reads == 1 else 1.5
    assert np.abs(np.log(operator.row_squares(x) / (matrix**2 @ x))).max() < slack
    assert np.abs(np.log(operator.column_squares(x) / (x @ matrix**2))).max() < slack
    assert operator.entries == 3 * 55
    assert running_sums(feedback) is None


def test_running_sums_are_found_however_they_interleave(rng):
    sums, x = Kronecker(CumulativeSum(5), 2, 3), rng.random(30)
    operator, order = running_sums(feedback_of(sums))
    np.testing.assert_allclose(operator.apply(x[order]), sums.apply(x)[order])
    branching = sp.csr_array((np.ones(2), ([1, 2], [0, 0])), (3, 3))
    assert running_sums(branching) is None


def test_entries_are_counted_from_above_and_closely(rng):
    n = 400
    uneven = Stack([Dense(np.ones((1, n))), Selection(np.arange(n), np.ones(n), n)])
    band = Sparse(sp.csr_array(sp.eye_array(n) + sp.eye_array(n, k=1)))
    for operator in (
        Composed(Selection(np.zeros(n, int), np.ones(n), n + 1), uneven),
        Composed(Selection(np.arange(1, n), np.ones(n - 1), n + 1), uneven),
        Composed(Selection(np.array([3, 9]), np.ones(2), n), CumulativeSum(n)),
        Composed(Convolution(np.ones(5), n), band),
        Composed(Kronecker(CumulativeSum(20), 4, 5), band),
        Composed(Kronecker(Dense(np.ones((3, 20))), 4, 5), MapSum(band, band)),
    ):
        count = np.count_nonzero(dense(operator.explicit()))
        assert count <= operator.entries <= 2 * count


def test_a_few_rows_of_a_huge_running_sum_can_be_written():
    n = 10**6
    ends = Composed(Selection(np.array([4, n - 1]), np.ones(2), n), CumulativeSum(n))
    assert dense(ends.explicit()).sum(axis=1).tolist() == [5, n]


@pytest.mark.parametrize("dtype", [float, np.float32, int])
def test_sparse_products_match_scipy_for_any_vector(dtype, rng):
    matrix = (10 * sp.random_array((7, 5), density=0.5, format="csr", random_state=rng)).astype(
        dtype
    )
    operator = Sparse(matrix)
    for x in (rng.random(10)[::-2], np.arange(5), rng.random((5, 2))):
        np.testing.assert_allclose(operator.adjoint(operator.apply(x)), matrix.T @ (matrix @ x))
    with pytest.raises(ValueError, match="mismatch"):
        operator.apply(np.ones(4))


def test_a_shared_part_is_applied_once(rng):
    calls = []

    class Counted(Dense):
        def apply(self, x):
            calls.append("apply")
            return super().apply(x)

        def adjoint(self, y):
            calls.append("adjoint")
            return super().adjoint(y)

    A = Counted(rng.standard_normal((9, 4)))
    parts = [A, Composed(CumulativeSum(9), A), MapSum(A, Composed(Dense(rng.random((9, 9))), A))]
    shared, plain, x, y = SharedStack(parts), Stack(parts), rng.random(4), rng.random(27)
    found = shared.apply(x), shared.adjoint(y), shared.row_squares(x), shared.column_squares(y)
    assert calls == ["apply", "adjoint"]
    wanted = plain.apply(x), plain.adjoint(y), plain.row_squares(x), plain.column_squares(y)
    np.testing.assert_allclose(np.concatenate(found), np.concatenate(wanted))
    np.testing.assert_allclose(shared.explicit(), plain.explicit())
