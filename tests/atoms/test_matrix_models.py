"""Each matrix atom in an objective and in a constraint, solved beside CVXPY."""

import cvxpy as cp
import numpy as np
import pytest

import apgmodel as am

rng = np.random.default_rng(0)
G, B = rng.normal(size=(4, 4)), rng.normal(size=(4, 2))
# Each is convex, and is given with a level that it exceeds at the unconstrained optimum.
TERMS = {
    "lambda_max": (lambda m, X: m.lambda_max(X), 0.0),
    "lambda_min": (lambda m, X: -m.lambda_min(X), 0.0),
    "lambda_sum_largest": (lambda m, X: m.lambda_sum_largest(X, 2), 0.0),
    "lambda_sum_smallest": (lambda m, X: -m.lambda_sum_smallest(X, 3), 0.0),
    "log_det": (lambda m, X: -m.log_det(X), 0.0),
    "matrix_frac": (lambda m, X: m.matrix_frac(B + X[:, :2], X), 8.0),
    "matrix_frac of a constant": (lambda m, X: m.matrix_frac(X[0], G @ G.T), 0.1),
    "normNuc": (lambda m, X: m.normNuc(X), 1.0),
    "sigma_max": (lambda m, X: m.sigma_max(X @ B), 0.5),
    "tr_inv": (lambda m, X: m.tr_inv(X), 3.0),
}


@pytest.mark.parametrize("name", TERMS)
@pytest.mark.parametrize("role", ["objective", "constraint"])
@pytest.mark.parametrize("symmetric", [True, False])
def test_agrees_with_cvxpy(name, role, symmetric):
    (term, level), values = TERMS[name], []
    for m in (am, cp):
        X = m.Variable((4, 4), symmetric=symmetric)
        misfit, t = m.sum_squares(X - G), m.Variable()
        if role == "constraint":
            problem = m.Problem(m.Minimize(misfit), [term(m, X) <= level])
        elif m is am:
            problem = m.Problem(m.Minimize(misfit + term(m, X)))
        else:
            # CVXPY refuses to evaluate some of these at a matrix that is not symmetric.
            problem = m.Problem(m.Minimize(misfit + t), [term(m, X) <= t])
        values.append(problem.solve() if m is am else problem.solve(solver="CLARABEL"))
        assert problem.status == "optimal"
    assert values[0] == pytest.approx(values[1], rel=1e-5, abs=1e-5)


def test_the_state_of_most_entropy_is_gibbs():
    energy, state = G + G.T, am.Variable((4, 4), symmetric=True)
    gain = am.von_neumann_entr(state) - am.trace(energy @ state)
    value = am.Problem(am.Maximize(gain), [am.trace(state) == 1]).solve()
    assert value == pytest.approx(np.log(np.exp(-np.linalg.eigvalsh(energy)).sum()), rel=1e-5)


def test_experiment_design_with_a_singular_start():
    probes, target, values = rng.normal(size=(6, 20)), rng.normal(size=6), []
    for m in (am, cp):
        w = m.Variable(20, nonneg=True)
        variance = m.matrix_frac(target, probes @ m.diag(w) @ probes.T)
        budget = variance <= 1
        problem = m.Problem(m.Minimize(m.sum(w)), [budget])
        problem.solve(**({} if m is am else {"solver": "CLARABEL"}))
        assert len(problem.variables()) == 1
        values.append([problem.value, np.sum(budget.dual_value)])
    assert values[0] == pytest.approx(values[1], rel=1e-3)
