"""The Program computes what the expressions do."""

import numpy as np
import pytest
import scipy.sparse as sp
from program_checks import check, close, lowered, read, slot_values, valued
from scipy.sparse.linalg import aslinearoperator

import apgmodel.atoms as am
from apgmodel.compiler.lowering import Lowering
from apgmodel.expressions import (
    SOC,
    Certified,
    Constant,
    ExpCone,
    Parameter,
    PowCone3D,
    PowConeND,
    Variable,
)
from apgmodel.expressions.traits import Curvature


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def constant(rng, shape, parameters):
    value = rng.standard_normal(shape) * (rng.random(shape) < 0.8)
    kind = rng.integers(4)
    if kind == 0:
        parameters.append(Parameter(shape, value=value))
        return parameters[-1]
    return Constant(sp.csr_array(value) if kind == 1 and len(shape) == 2 else value)


def random_step(rng, pool, parameters):
    x = pool[rng.integers(len(pool))]
    peers = [y for y in pool if y.shape in (x.shape, x.shape[1:], ())]
    y, m = peers[rng.integers(len(peers))], int(rng.choice([1, 3, 4, 70]))
    axis = int(rng.integers(max(x.ndim, 1)))

    def data(*shape):
        return constant(rng, shape, parameters)

    steps = [
        lambda: x + y,
        lambda: y - x,
        lambda: x - data(*x.shape[1:]),
        lambda: -x / 3,
        lambda: data() * x,
        lambda: am.multiply(x, data(*x.shape[-1:])),
        lambda: am.multiply(data(2, *x.shape), x),
        lambda: am.abs(x),
        lambda: am.maximum(x, y, data()),
        lambda: am.multiply(x, y),
        lambda: am.stack([x, data(*x.shape), x], axis),
        lambda: x.T.reshape(-1, "F"),
        lambda: am.broadcast_to(x, (2, *x.shape)),
        lambda: am.sum([x, y, data(), x]),
    ]
    if x.ndim:
        n = x.shape[max(x.ndim - 2, 0)]
        steps += 2 * [
            lambda: data(m, n) @ x,
            lambda: x @ data(x.shape[-1], m),
            lambda: data(n) @ x,
            lambda: x @ data(x.shape[-1]),
            lambda: x[rng.integers(x.shape[0], size=3)],
            lambda: x[..., ::-2],
            lambda: x[-1],
            lambda: x.sum(axis),
            lambda: am.cumsum(x, axis),
            lambda: am.norm1(x, axis=axis),
            lambda: -am.min(x, axis, keepdims=True),
            lambda: am.concatenate([x, 2 * x], axis),
        ]
    if x.ndim == 1:
        steps += [
            lambda: am.convolve(data(m), x),
            lambda: am.diag(x, -1),
            lambda: data(2, 3, x.size) @ x,
        ]
    if x.ndim == 2:
        steps += [lambda: am.kron(data(2, 2), x), lambda: x @ x.T]
    return steps[rng.integers(len(steps))]()


@pytest.mark.filterwarnings("ignore:shapes .* broadcast")
@pytest.mark.parametrize("seed", range(60))
def test_random_graphs_before_and_after_new_parameter_values(seed):
    rng, parameters, constraints = np.random.default_rng(seed), [], []
    shared = [valued(rng, shape) for shape in [(), (4,), (60,), (3, 4), (2, 3, 4)]]
    # Copies with the same structure fall into the same batches.
    for copy in range(1 + seed % 6):
        steps = np.random.default_rng(seed)
        pool = [x if (copy + i) % 2 else valued(rng, x.shape) for i, x in enumerate(shared)]
        for _ in range(25):
            node = random_step(steps, pool, parameters)
            if node.size <= 600 and node.ndim <= 4:
                pool.append(node)
        constraints += [x == 1 for x in pool[-9::2]] + [x <= 0 for x in pool[-6::2]]
    objective = sum(am.sum(x) for x in pool[-4:])
    lowering = lowered(objective, constraints)
    for changed in (parameters[::3], parameters):
        for parameter in changed:
            parameter.value = rng.standard_normal(parameter.shape)
        check(lowering.refresh(), objective, constraints)


@pytest.mark.parametrize("wrap", [np.asarray, sp.csc_array, aslinearoperator])
def test_large_matrices_become_linear_nodes_on_either_side(rng, wrap):
    A = Constant(wrap(rng.standard_normal((70, 60))))
    x, X, Y = valued(rng, 60), valued(rng, (60, 3)), valued(rng, (2, 4, 70))
    for expr in (A @ (x + 1), A @ X, Y @ A, X.T @ A.T, -A @ x, 2 * A @ x, A.T @ Y[0, 0]):
        program = lowered(constraints=[expr == 0]).program
        assert len(program.linear) == 1
        assert len(program.equalities.input.vals) == expr.size


def test_a_large_matrix_is_not_copied(rng):
    A = Constant(rng.standard_normal((80, 90)))
    for expr in (A @ valued(rng, 90), valued(rng, 80) @ A):
        (node,) = lowered(am.sum_squares(expr)).program.linear
        assert np.shares_memory(node.operator.explicit(), A.value)


def test_loops_over_a_large_matrix_give_one_linear_node(rng):
    A, X = rng.standard_normal((400, 300)), valued(rng, (300, 9))
    x = X[:, 0]
    for constraints in (
        [A @ X[:, t] <= t for t in range(9)],
        [row @ x <= 1 for row in A],
        [A @ x <= 1, A @ x >= 0],
    ):
        assert len(lowered(constraints=constraints).program.linear) == 1


def test_a_dense_identity_gives_plain_bounds(rng):
    program = lowered(constraints=[np.eye(200) @ valued(rng, 200) >= 0]).program
    assert not program.linear
    assert len(program.inequalities.input.vals) == 200


def test_long_sums_and_convolutions_are_not_written_out(rng):
    x = valued(rng, 20_000)
    for expr in (x - am.mean(x), am.cumsum(x), am.convolve(rng.standard_normal(3000), x)):
        program = lowered(am.sum_squares(expr)).program
        forms = [program.atoms[0].input, *(node.input for node in program.linear)]
        assert sum(len(form.vals) for form in forms) <= 3 * x.size


def test_terms_from_a_loop_merge_by_kernel_size_and_level(rng):
    x = valued(rng, 40)
    terms = [am.norm(x[i : i + 4]) for i in range(0, 40, 4)] + [am.norm(2 * x[:4] - 1)]
    objective = sum(terms) + am.norm(x) + am.norm(am.hstack(terms[:4]))
    groups = lowered(objective).program.atoms
    assert sorted(len(group.slots) for group in groups) == [1, 1, 11]
    assert {source for group in groups[:2] for source, _ in group.sources} >= set(terms)


def test_a_shared_node_is_lowered_once(rng):
    x = valued(rng, 3)
    expr = am.exp(x)
    for _ in range(200):
        expr = (expr + expr) / 2
    program = lowered(am.sum(expr)).program
    assert [len(group.slots) for group in program.atoms] == [3]
    assert len(program.objective.vals) == 3


def test_atoms_under_a_certificate_are_kept_apart(rng):
    x = valued(rng, 3)
    square = x**2
    whole = Certified(am.sum(square) + x[0] * x[1] + am.norm(x) ** 2, Curvature.CONVEX)
    groups = lowered(whole + am.sum(square)).program.atoms
    assert sorted(group.exact for group in groups) == [False, True, True, True]
    assert [group.sources[0][0] for group in groups if not group.exact] == [square]


def test_division_by_an_unknown_of_any_sign():
    x, up, down = (
        Variable(2, value=[2, -4]),
        Variable(nonneg=True, value=3),
        Variable(nonpos=True, value=-5),
    )
    assert ((1 / up).curvature, (2 / down).curvature) == ("CONVEX", "CONCAVE")
    lowered(1 / up - 2 / down + Certified(am.sum(up / x), Curvature.CONVEX))


def test_cones_merge_and_keep_their_columns(rng):
    X, t, s = valued(rng, (3, 4)), valued(rng, 4), valued(rng)
    alpha = rng.dirichlet(np.ones(3), 4).T
    constraints = [
        SOC(t, X), SOC(s, X[:, 0]), SOC(t + 1, X.T, axis=1), SOC(2, X[:, 1]),
        ExpCone(X, X + 1, np.ones((3, 4))), ExpCone(s, s, 1),
        PowCone3D(t, t, t, 0.3), PowCone3D(s, s, 1, 0.6), PowConeND(X, t, alpha),
        X[:, :3] >> 0, am.stack([X[:, 1:], X[:, :3]]) << np.eye(3),
    ]  # fmt: skip
    cones = lowered(constraints=constraints).program.cones
    assert [sum(k for _, k in group.sources) for group in cones] == [10, 13, 5, 4, 3]
    np.testing.assert_allclose(cones[2].cone.alpha[0], [0.3] * 4 + [0.6])


def test_attributes_give_slots_bounds_and_cones():
    S = Variable((3, 3), NSD=True, value=-np.eye(3) - 0.1)
    D = Variable((2, 2), diag=True, nonneg=True, value=np.diag([1.0, 2.0]))
    x = Variable(2, bounds=[[-np.inf, 1], 4], value=[0, 2])
    program = lowered(am.sum(S) + am.sum(x), [D @ x == 1, D + S[:2, 1:] <= 0]).program
    assert [start for _, start in program.variables] == [0, 6, 8]
    assert program.lower[6:].tolist() == [0, 0, -np.inf, 1]
    assert program.upper[6:].tolist() == [np.inf, np.inf, 4, 4]
    (group,) = program.cones
    assert group.sources[0][0] is S
    assert group.input.vals.tolist() == [-1] * 9


def test_empty_expressions(rng):
    x, nothing = valued(rng, 3), valued(rng, 0)
    objective = am.sum_squares(x[:0]) + am.sum(am.abs(nothing)) + np.zeros(0) @ nothing
    constraints = [np.zeros((0, 3)) @ x <= np.zeros(0), np.zeros((4, 0)) @ nothing == 1]
    program = lowered(objective, [*constraints, am.hstack([nothing, x]) == 0]).program
    assert not program.atoms


def test_deep_and_wide_sums():
    xs = [Variable(value=i % 3) for i in range(5000)]
    decayed = scaled = xs[0]
    for x in xs:
        decayed = 0.9 * decayed + x
    for _ in range(1500):
        scaled = am.abs(scaled) - 1
    program = lowered(sum(xs), [decayed <= 1, am.hstack(xs) >= 0, scaled <= 1]).program
    assert len(program.objective.vals) == len(xs)


def test_running_totals_do_not_copy_their_whole_history(rng):
    x, total, constraints = valued(rng, 3000), 0, []
    for entry in x:
        total = total + entry
        constraints.append(total <= 1)
    program = Lowering(total, constraints).program
    assert len(program.inequalities.input.vals) < 2 * x.size
    close(read(program.inequalities.input, slot_values(program)), np.cumsum(x.value) - 1)


def test_infinite_bounds_are_allowed_only_in_inequalities(rng):
    x, limit = valued(rng, 2, name="x"), np.array([1.0, np.inf])
    program = lowered(constraints=[x <= limit, -limit <= 2 * x]).program
    assert np.isneginf(program.inequalities.input.offset).sum() == 2
    for constraint in (x == limit, am.norm(x - limit) <= 1, (Constant(limit) + 1) @ x <= 1):
        with pytest.raises(ValueError, match=r"in `.*x.*` has inf at \[1\]"):
            lowered(constraints=[x <= 2 * limit[::-1], constraint])
    with pytest.raises(ValueError, match=r"log\(-1\).*NaN|log\(-1\).*inf"):
        lowered(am.sum(x) + am.log(-1))


def test_a_wrong_adjoint_is_caught(rng):
    from scipy.sparse.linalg import LinearOperator

    A, x = rng.standard_normal((5, 5)), valued(rng, 5)
    for rmatvec, message in ((A.dot, "not the adjoint"), (None, "needs an rmatvec")):
        with pytest.raises(ValueError, match=message):
            lowered(am.sum(am.matmul(LinearOperator((5, 5), A.dot, rmatvec), x)))


def test_what_cannot_fit_is_refused_with_its_size():
    x = Variable(10**6)
    for expr in (Variable((10**6, 10**6)), x[:, None] - x[None, :]):
        with pytest.raises(MemoryError, match="1,000,000,000,000 entries"):
            lowered(am.sum_squares(expr))
