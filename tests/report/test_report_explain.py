import numpy as np
import pytest

import apgmodel as am

RNG = np.random.default_rng(0)
A, b = RNG.normal(size=(12, 5)), RNG.normal(size=12)


def texts(parts):
    return [str(part) for part in parts]


def parts_of(explanation, subject):
    return [part for part in explanation.parts if part.subject is subject]


def test_lasso_is_split_into_f_and_p():
    x = am.Variable(5, name="x")
    loss, penalty, sign = am.sum_squares(A @ x - b), 0.1 * am.norm1(x), x >= 0
    found = am.Problem(am.Minimize(loss + penalty), [sign]).explain()
    assert [part.subject for part in found.f] == [loss]
    assert texts(found.P) == ["0.1 * norm1(x)", "0 <= x"]
    assert (found.g, found.cones, found.mu, found.rewritings) == ((), {}, 0, ())
    assert "0.1 * norm1(x)\n      not smooth, but it has a prox" in str(found)


@pytest.mark.parametrize(
    ("make", "role", "reason", "cones"),
    [
        (lambda x: x <= 1, "P", "bounds", {}),
        (lambda x: am.abs(x) <= 1, "P", "bounds", {}),
        (lambda x: am.norm(x) <= 1, "P", "norm ball", {}),
        (lambda x: am.SOC(x[0], x[1:]), "P", "second-order cone", {}),
        (lambda x: am.ExpCone(x[0], x[1], x[2]), "P", "exponential cone", {}),
        (lambda x: am.norm(A @ x) <= 1, "g", "norm ball, on an affine map", {}),
        (lambda x: A @ x <= 1, "g", "affine rows", {"nonnegative": 12}),
        (lambda x: A[:2] @ x == 1, "g", "zero cone", {"zero": 2}),
        (lambda x: am.sum(am.exp(x)) <= 9, "g", "smooth convex", {"nonnegative": 1}),
        (lambda x: am.norm(A @ x) <= x[0], "g", "second-order", {"second-order": 13}),
        (lambda x: am.diag(x) + np.ones((5, 5)) >> 0, "g", "semidefinite", {"semidefinite": 25}),
        (lambda x: am.Constant(1) <= 2, "none", "constant", {}),
    ],
)
def test_a_constraint_has_its_role_and_cone(make, role, reason, cones):
    x = am.Variable(5)
    constraint = make(x)
    problem = am.Problem(am.Minimize(am.sum_squares(x - 1)), [constraint])
    found = problem.explain()
    (part,) = parts_of(found, constraint)
    assert (part.role, found.cones) == (role, cones)
    assert reason in part.reason
    assert bool(found.g) == (problem.compile().rows > 0)


def test_simplex_and_attributes_go_into_p():
    w, X = am.Variable(5, nonneg=True, name="w"), am.Variable((2, 2), PSD=True, name="X")
    found = am.Problem(am.Minimize(b[:5] @ w + am.trace(X)), [am.sum(w) == 1]).explain()
    assert sorted(texts(found.P)) == ["X", "sum(w) == 1", "w"]
    assert len(found.f) == 2 and not found.g


def test_a_term_can_go_two_ways():
    x = am.Variable(3)
    term = am.sum(am.abs(am.hstack([x[0], x[1] - x[2]])))
    found = am.Problem(am.Minimize(term + am.sum_squares(x))).explain()
    assert {part.role for part in parts_of(found, term)} == {"P", "g"}


def test_nested_and_weightless_terms():
    x, weight = am.Variable(5, name="x"), am.Parameter(nonneg=True, value=0, name="w")
    problem = am.Problem(am.Minimize(am.exp(am.norm1(A @ x)) + weight * am.norm(x)))
    found = problem.explain()
    assert [part.role for part in found.parts] == ["f", "none", "g"]
    assert "new variable" in found.g[0].reason and "1 of them added" in str(found)
    weight.value = 1
    assert texts(problem.explain().P) == ["w * norm2(x)"]


def test_terms_keep_their_signs():
    x = am.Variable(3, name="x")
    found = am.Problem(am.Maximize(am.sum(am.log(x)) - 2 * (am.sum_squares(x) + x[0]))).explain()
    assert texts(found.parts) == ["sum(log(x))", "-sum_squares(x)", "-x[0]"]
    assert "negated" in str(found)


def test_rewritten_spellings_are_equal_and_constraints_are_the_users():
    x, t = am.Variable(3, name="x"), am.Variable(name="t")
    ball = x @ x <= 1
    objective = am.sum(am.log(1 + am.exp(x))) + t**4 - t**3 + t**2 + am.norm1(x) - am.min(x)
    found = am.Problem(am.Minimize(objective), [ball]).explain()
    assert [part.role for part in parts_of(found, ball)] == ["g"]
    assert "log(1 + exp(x))  →  logistic(x)" in str(found)
    assert "min(x)" in [str(note.original) for note in found.rewritings]
    assert not any("norm1" in str(note.original) for note in found.rewritings)
    x.value, t.value = np.array([0.3, -1.0, 2.0]), 1.7
    for note in found.rewritings:
        assert np.allclose(note.original.value, note.rewritten.value)


@pytest.mark.parametrize(
    ("ridge", "constrained", "theorem", "algorithm", "bound"),
    [
        (1.5, False, "Theorem 3", 2, "O(log(1/ε))"),
        (0, False, "Theorem 4", 4, "O(ε^(−1/2) log(1/ε))"),
        (0, True, "Theorem 5(ii)", 5, "O(ε^(−1) log(1/ε))"),
        (1.5, True, "Theorem 5(iii)", 5, "O(ε^(−1/2) log(1/ε))"),
    ],
)
def test_the_guarantee_follows_mu_and_the_rows(ridge, constrained, theorem, algorithm, bound):
    x = am.Variable(5)
    objective = am.sum_squares(A @ x - b) + ridge * am.sum_squares(x)
    problem = am.Problem(am.Minimize(objective), [am.sum(x) <= -1] if constrained else [])
    found = problem.explain()
    assert (found.mu, found.theorem) == (2 * ridge, theorem)
    assert "no bound for the tuned steps" in found.guarantee and bound in found.guarantee
    problem.solve(method="paper", tol=1e-2)
    found = problem.explain()
    assert f"ran the paper's Algorithm {algorithm}" in found.algorithm
    assert found.guarantee.startswith(f"By {theorem}")
    assert r"\varepsilon" in found._repr_markdown_()


def test_no_theorem_covers_a_general_h():
    x = am.Variable(5)
    found = am.Problem(am.Minimize(am.sum_squares(x - b[:5]) + am.tv(x))).explain()
    assert found.theorem is None and "No theorem" in found.guarantee


def test_the_users_word_is_named_as_an_assumption():
    own = am.smooth_function(lambda u: np.sum(u**4), lambda u: 4 * u**3)
    assert "also assumes" in am.Problem(am.Minimize(own(am.Variable(2) - 1))).explain().guarantee


@pytest.mark.parametrize("kind", ["small", "large", "linear"])
def test_the_plan_begins_as_the_solve_does_and_changes_nothing(kind):
    def build():
        rng = np.random.default_rng(1)
        M = rng.normal(size=(1500, 1000) if kind == "large" else (20, 8))
        x = am.Variable(M.shape[1])
        if kind == "linear":
            return x, am.Problem(am.Minimize(-M.sum(axis=0) @ x), [M @ x <= 1])
        return x, am.Problem(am.Minimize(am.sum_squares(M @ x - 1) + 30 * am.norm1(x)))

    (x, explained), (y, plain) = build(), build()
    plan = explained.explain()
    assert x.value is None and "would begin" in plan.algorithm
    explained.solve(), plain.solve()
    assert np.array_equal(x.value, y.value)
    assert plan.steps[0] == explained.result.steps[0]
    assert explained.explain().steps == explained.result.steps


def test_thousands_of_terms_are_summarized():
    x = am.Variable(3000, name="x")
    objective = sum(am.square(x[i] - i) for i in range(3000))
    problem = am.Problem(am.Minimize(objective), [x[i] <= x[i + 1] for i in range(2999)])
    found = problem.explain()
    assert (len(found.f), len(found.g)) == (3000, 2999)
    assert "and 2,999 more like it" in str(found) and len(str(found).splitlines()) < 30
    assert len(found._repr_markdown_()) < 12_000
    assert "and 2,979 more" in problem._repr_latex_()


def test_names_are_escaped():
    x = am.Variable(2, name="<b>a_$b%\n\x1b[2J")
    problem = am.Problem(am.Minimize(am.norm1(x)), [x >= 1])
    found = problem.explain()
    assert "\x1b" not in str(found) and r"%\n\x1b" in str(found)
    for source in (found._repr_markdown_(), problem._repr_latex_()):
        assert r"a\_\$b\%" in source and "<b>" not in source


def test_a_problem_without_variables():
    found = am.Problem(am.Minimize(3)).explain()
    assert (found.parts, found.steps) == ((), ())
    assert "No steps" in str(found)


def test_problem_latex():
    x = am.Variable(name="x")
    assert am.Problem(am.Maximize(x), [x <= 1, x == 0])._repr_latex_() == (
        r"$$\begin{array}{ll} \text{maximize} & x \\ \text{subject to} & x \le 1 "
        r"\\ {} & x = 0 \end{array}$$"
    )


def test_it_says_what_was_restated_for_interior_steps():
    x, floor = am.Variable(300), np.random.default_rng(0).standard_normal(300)
    rules = [am.cumsum(x) >= floor, x[0] + x[1] == 1, 2 * x[0] + 2 * x[1] == 2]
    problem = am.Problem(am.Minimize(am.max(x) + am.sum_largest(-x, 3)), rules)
    problem.solve()
    graphs, recurrences, rows = problem.explain().restatements
    assert graphs == "for interior steps: max, sum_largest in graph form"
    assert "recurrences (300 new variables)" in recurrences
    assert rows == "parallel rows merged"
    assert "Restated:" in str(problem.explain())


def test_it_names_the_reductions_that_applied():
    z = am.Variable(2, complex=True)
    problem = am.Problem(am.Minimize(am.sum_squares(z - 1j)))
    assert problem.explain().restatements == ("real and imaginary parts",)
