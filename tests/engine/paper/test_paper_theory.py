"""The paper's lemmas and theorems, at every iteration, on problems whose solution is planted."""

import math
from dataclasses import dataclass
from itertools import islice

import numpy as np
import pytest
from numpy.linalg import norm

from apgmodel.engine import Settings, apg_steps, certified_apg, proximal_gradient_step

RULES = ["restart", "carry", "grow"]


@dataclass
class Planted:
    """f(x) = Σ (A(x − x*))ᵢᵖ/p + μ‖x − x*‖²/2 − ⟨s, x⟩ and P = ‖x‖₁, with s ∈ ∂P(x*)."""

    power: int
    mu: float

    def __post_init__(self):
        rng = np.random.default_rng(3)
        self.A = rng.normal(size=(5, 8))
        self.solution = np.array([1.0, -2, 0.5, 0, 0, 0, 0, 0])
        self.s = np.where(self.solution, np.sign(self.solution), rng.uniform(-0.9, 0.9, 8))
        self.start = 2 * rng.normal(size=8)

    def f(self, x):
        e = x - self.solution
        return np.sum((self.A @ e) ** self.power) / self.power + self.mu * e @ e / 2 - self.s @ x

    def grad_f(self, x):
        e = x - self.solution
        return self.A.T @ (self.A @ e) ** (self.power - 1) + self.mu * e - self.s

    def prox(self, v, step):
        return np.sign(v) * np.maximum(np.abs(v) - step, 0)

    def gap(self, x):
        # F(x*) = 0.
        return self.f(x) + np.abs(x).sum()

    def potential(self, x, z, alpha, gamma):
        return self.gap(x) + alpha**2 / (2 * gamma) * norm(z - self.solution) ** 2

    def lipschitz(self, radius):
        """A Lipschitz constant of ∇f within this distance of x*."""
        size = norm(self.A, 2)
        return (self.power - 1) * size**self.power * radius ** (self.power - 2) + self.mu

    def constants(self, settings):
        """The paper's r₀², the radius of S, and a Lipschitz constant on the enlarged set."""
        gamma0, alpha0 = settings.gamma0, settings.alpha0
        r0_squared = self.potential(self.start, self.start, alpha0, gamma0)
        radius = math.sqrt(2 * gamma0 * r0_squared) / alpha0
        return r0_squared, radius, self.lipschitz((1 + gamma0 * self.lipschitz(radius)) * radius)


@pytest.fixture(
    scope="module",
    params=[(power, mu, rule) for power in (2, 4) for mu in (0.0, 0.5) for rule in RULES],
    ids=str,
)
def run(request):
    power, mu, rule = request.param
    problem = Planted(power, mu)
    settings = Settings(gamma0=0.5, alpha0=0.8, delta=0.6, step_rule=rule)
    steps = apg_steps(
        problem.f, problem.grad_f, problem.start, prox_P=problem.prox, mu=mu, settings=settings
    )
    return problem, settings, list(islice(steps, 200))


def test_alpha_solves_its_equation_and_obeys_the_lemma(run):
    problem, settings, states = run
    mu, last_alpha, last_gamma = problem.mu, settings.alpha0, settings.gamma0
    for state in states:
        alpha, gamma = state.alpha, state.gamma
        right = (1 - alpha) * last_alpha**2 * gamma + mu * alpha * gamma * last_gamma
        assert last_gamma * alpha**2 == pytest.approx(right, rel=1e-12, abs=0)
        assert math.sqrt(mu * gamma) * (1 - 1e-12) <= alpha <= 1
        assert alpha**2 / gamma <= last_alpha**2 / last_gamma * (1 + 1e-12)
        assert 0 <= state.beta <= 1
        assert state.beta == pytest.approx(mu * gamma / alpha)
        last_alpha, last_gamma = alpha, gamma


def test_iterates_follow_the_printed_formulas(run):
    problem, _, states = run
    x = z = problem.start
    for state in states:
        alpha, beta, gamma, y = state.alpha, state.beta, state.gamma, state.y
        assert y == pytest.approx(((1 - alpha) * x + alpha * (1 - beta) * z) / (1 - alpha * beta))
        pull = -problem.grad_f(y) - alpha / gamma * (state.z - beta * y - (1 - beta) * z)
        assert_in_l1_subdifferential(pull, state.z)
        assert state.x == pytest.approx((1 - alpha) * x + alpha * state.z)
        d = state.x - y
        assert (
            problem.f(state.x) - problem.f(y) - problem.grad_f(y) @ d <= d @ d / 2 / gamma + 1e-12
        )
        x, z = state.x, state.z


def test_potential_falls_by_one_minus_alpha(run):
    problem, settings, states = run
    last = problem.constants(settings)[0]
    for state in states:
        potential = problem.potential(state.x, state.z, state.alpha, state.gamma)
        assert potential <= (1 - state.alpha) * last + 1e-12
        last = potential


def test_iterates_stay_in_the_ball_and_backtracking_is_bounded(run):
    problem, settings, states = run
    _, radius, lipschitz = problem.constants(settings)
    most = math.ceil(math.log(settings.gamma0 * lipschitz) / math.log(1 / settings.delta))
    assert states[0].backtracks > 0
    for state in states:
        assert max(norm(v - problem.solution) for v in (state.x, state.y, state.z)) <= radius
        n_t = round(math.log(state.gamma / settings.gamma0, settings.delta))
        assert state.gamma == pytest.approx(settings.gamma0 * settings.delta**n_t)
        assert 0 <= state.backtracks <= n_t <= most
        if settings.step_rule == "restart":
            assert state.backtracks == n_t


def test_convergence_bound_holds_at_every_iteration(run):
    problem, settings, states = run
    r0_squared, _, lipschitz = problem.constants(settings)
    smallest = min(state.gamma for state in states)
    assert smallest >= min(settings.gamma0, settings.delta / lipschitz)
    # The theorem has that lower bound in place of `smallest`, so this is the stronger claim.
    for state in states:
        linear = (1 - math.sqrt(problem.mu * smallest)) ** state.t
        sublinear = 4 / (2 + state.t * settings.alpha0 * math.sqrt(smallest / settings.gamma0)) ** 2
        assert problem.gap(state.x) <= min(linear, sublinear) * r0_squared + 1e-12


@pytest.mark.parametrize("rule", RULES)
def test_algorithm_2_stops_within_the_theorems_iterations(rule):
    problem, tol = Planted(2, 0.5), 1e-9
    settings = Settings(gamma0=0.5, M=7, step_rule=rule)
    r0_squared, _, lipschitz = problem.constants(settings)
    step = min(settings.gamma0, settings.delta / lipschitz)
    factor = math.sqrt(2 / step) + math.sqrt(2 * settings.gamma0) * lipschitz
    rate = math.log(1 - math.sqrt(problem.mu * step))
    most = settings.M + math.ceil(2 * math.log(tol / math.sqrt(r0_squared) / factor) / rate)
    result = certified_apg(
        problem.f,
        problem.grad_f,
        problem.start,
        prox_P=problem.prox,
        mu=0.5,
        tol=tol,
        settings=settings,
    )
    assert result.status == "optimal"
    assert result.iterations <= most
    assert result.iterations % settings.M == 0
    assert norm(result.x - problem.solution) <= tol / problem.mu
    assert np.array_equal(result.x == 0, problem.solution == 0)


@pytest.mark.parametrize("power", [2, 4])
def test_algorithm_3_returns_the_papers_vector_and_it_is_a_subgradient(power):
    problem, settings = Planted(power, 0.0), Settings(gamma0=3.0, delta=0.7)
    v = problem.solution + 0.02 * problem.start
    step = proximal_gradient_step(
        problem.f, problem.grad_f, v, prox_P=problem.prox, settings=settings
    )
    printed = (v - step.x) / step.gamma + problem.grad_f(step.x) - problem.grad_f(v)
    assert step.residual == pytest.approx(printed)
    assert (step.x == 0).any()
    assert_in_l1_subdifferential(step.residual - problem.grad_f(step.x), step.x)

    def passes(gamma):
        d = problem.prox(v - gamma * problem.grad_f(v), gamma) - v
        return 2 * gamma * (problem.f(v + d) - problem.f(v) - problem.grad_f(v) @ d) <= d @ d

    first = next(n for n in range(100) if passes(3 * 0.7**n))
    assert (step.backtracks, step.gamma) == (first, pytest.approx(3 * 0.7**first))


def assert_in_l1_subdifferential(vector, x):
    assert np.abs(vector).max() <= 1 + 1e-8
    assert vector[x != 0] == pytest.approx(np.sign(x[x != 0]), abs=1e-8)
