"""Verdicts on polynomials, checked against what is known exactly."""

import re
from collections import Counter
from fractions import Fraction
from itertools import combinations_with_replacement
from math import factorial, prod

import numpy as np
import pytest
from numpy.polynomial import polynomial as poly
from proved import convex_model

from apgmodel import atoms as am
from apgmodel._support.errors import DCPError
from apgmodel.compiler.convexity import rewrite, sos
from apgmodel.compiler.convexity.monomials import Monomials
from apgmodel.compiler.convexity.polynomial_atoms import MultivariateKernel, UnivariateKernel
from apgmodel.compiler.convexity.univariate import downward_points
from apgmodel.expressions import Variable


def witness(expr, constraints=(), maximize=False):
    """The point and the direction in the refusal of a polynomial in one small variable."""
    with pytest.raises(DCPError, match="it curves") as refusal:
        convex_model(expr, constraints, maximize)
    found = re.search(r" = (.+) along (\[.+?\]|\S+)\.", str(refusal.value))
    return (np.array(each.strip("[]").split(", "), float) for each in found.groups())


def second_difference(expr, x, point, direction, step=1e-3):
    values = []
    for move in (-step, 0.0, step):
        x.value = (point + move * direction).reshape(x.shape)
        values.append(expr.value)
    return values[0] - 2 * values[1] + values[2]


@pytest.mark.parametrize("c", [0.0, 1e-6, 1.0, 3.0, 5.999999, 6.0])
@pytest.mark.parametrize("units", [(1.0, 1.0), (1e4, 0.02)])
def test_the_quartic_is_convex_from_0_to_6(c, units):
    x = Variable(2)
    a, b = units[0] * x[0], units[1] * x[1]
    assert (a**4 + c * a**2 * b**2 + b**4).is_convex()
    assert (-(a**4) - c * a**2 * b**2 - b**4).is_concave()


@pytest.mark.parametrize("c", [-1.0, -1e-3, 6.001, 10.0])
def test_the_quartic_is_refused_outside_with_a_true_witness(c):
    x = Variable(2)
    quartic = x[0] ** 4 + c * x[0] ** 2 * x[1] ** 2 + x[1] ** 4
    assert second_difference(quartic, x, *witness(quartic)) < 0
    assert second_difference(-quartic, x, *witness(-quartic, maximize=True)) > 0


@pytest.mark.parametrize("c", [-1e-6, 6.000001, 7.0])
def test_the_sum_of_squares_test_refuses_by_itself(c):
    monomials = Monomials(2, np.array([[0, 0, 0, 0], [1, 1, 0, 0], [1, 1, 1, 1]]))
    assert not sos.is_sos_convex(monomials, np.array([1.0, c, 1.0]))


@pytest.mark.parametrize(("n", "degree", "forms"), [(2, 4, 1), (4, 4, 3), (2, 6, 2), (2, 8, 3)])
def test_expanded_sums_of_powers(n, degree, forms):
    x, rows = Variable(n), np.random.default_rng(0).normal(size=(forms, n + 1))
    total = 0
    for factors in combinations_with_replacement(range(n + 1), degree):
        counts = Counter(factors)
        weight = factorial(degree) / prod(map(factorial, counts.values()))
        monomial = prod(x[i] ** k for i, k in counts.items() if i < n)
        total = total + weight * rows[:, factors].prod(axis=1).sum() * monomial
    rewritten, x.value = rewrite(total), np.linspace(-1, 1, n)
    assert rewritten.dcp_curvature.name == "CONVEX"
    assert rewritten.value == pytest.approx(((rows @ np.append(x.value, 1)) ** degree).sum())


def test_a_certificate_that_takes_iterations(monkeypatch):
    x, y = Variable(), Variable()
    checks = []
    verifies = sos.Gram.verifies
    monkeypatch.setattr(sos.Gram, "verifies", lambda *args: checks.append(1) or verifies(*args))
    assert (x**6 + y**6 + x**2 + y**2 + 3 * x**2 * y**2).is_convex()
    assert 1 < len(checks) < 40


def test_groups_are_certified_apart():
    x = Variable(200)
    pairs = am.sum(x**4) + am.sum(am.multiply(x[::2], x[1::2]) ** 2)
    assert pairs.is_convex()
    assert (pairs + am.sum_squares(x) - x[1:] @ x[:-1]).is_convex()


def test_one_variable_against_exact_arithmetic():
    rng, k = np.random.default_rng(1), 300
    roots = rng.integers(-4, 5, (k, 3)) / 2
    # Double roots, lowered a little or not at all, and then perhaps one simple root.
    dips, simple = rng.choice([0.0, 2.0**-16], k), rng.random(k) < 0.5
    lower = np.where(rng.random(k) < 0.3, -np.inf, rng.integers(-5, 3, k) / 2)
    upper = np.where(rng.random(k) < 0.3, np.inf, np.maximum(lower, -2) + rng.integers(1, 6, k) / 2)
    bends = np.zeros((6, k))
    for j in range(k):
        bend = poly.polyfromroots([*roots[j, :2], *roots[j, :2], *roots[j, 2 : 2 + simple[j]]])
        bends[: len(bend), j] = bend
    bends[0] -= dips
    found = downward_points(poly.polyint(bends, 2), lower, upper)

    def bend_at(j, t):
        return sum(Fraction(c) * Fraction(t) ** i for i, c in enumerate(bends[:, j]))

    for j in range(k):
        grid = np.unique(np.clip(np.arange(-12, 13) / 4, lower[j], upper[j]))
        assert np.isnan(found[j]) == all(bend_at(j, t) >= 0 for t in grid)
        if not np.isnan(found[j]):
            assert lower[j] <= found[j] <= upper[j]
            assert bend_at(j, found[j]) < 0
    assert 50 < np.isnan(found).sum() < 250


@pytest.mark.parametrize("scale", [1e-30, 1e-6, 1.0, 1e9, 1e30])
def test_one_variable_in_any_units(scale):
    t = scale * Variable()
    assert (t**4 - 4 * t**3 + 6 * t**2).is_convex()
    assert not (t**4 - 4 * t**3 + 5.999999 * t**2).is_convex()
    assert not (t**4 - 1e-20 * t**2).is_convex()


def test_high_degree():
    t = Variable()
    assert (t**100 - t**99 + t**98).is_convex()
    assert not (t**100 - 2.1 * t**99 + t**98).is_convex()


def test_bounds_come_from_attributes_and_simple_constraints():
    x = Variable(3, "x")
    cubic = am.sum(x**3 - 3 * x**2)
    for constraints in ([x >= 1], [2 - 2 * x <= 0], [x[0] >= 1, x[1:] >= np.array([2, 1])]):
        rewritten, x.value = convex_model(cubic, constraints)[0], np.array([1.0, 2.0, 5.0])
        assert rewritten.value == pytest.approx(cubic.value)
    point, direction = witness(cubic, [x >= np.array([1, 0.5, 1])])
    assert 0.5 <= point[1] < 1
    assert direction.tolist() == [0, 1, 0]
    assert convex_model(cubic, [x <= 1], maximize=True)[0].dcp_curvature.name == "CONCAVE"
    y = Variable(3, bounds=[1, None])
    assert am.sum(y**3 - 3 * y**2).is_convex()


def test_wells_and_a_coupling_are_decided_exactly():
    x, coupling = Variable(3, "x"), np.array([[2.0, -1, 0], [-1, 2, -1], [0, -1, 2]])
    least = np.linalg.eigvalsh(coupling)[0]
    # x⁴ − 4x³ curves the least at 1, where its second derivative is −12.
    wells = am.sum(x**4 - 4 * x**3)
    assert (wells + 6 / least * (x @ coupling @ x)).is_convex()
    short = wells + 5.9 / least * (x @ coupling @ x)
    assert second_difference(short, x, *witness(short)) < 0


@pytest.mark.parametrize("seed", range(40))
def test_random_polynomials_get_true_verdicts(seed):
    rng, x = np.random.default_rng(seed), Variable(3, "x")
    total = rng.random() * am.sum(x**4) + rng.random() * am.sum_squares(rng.normal(size=(4, 3)) @ x)
    for _ in range(3):
        factors = [rng.integers(-1, 2, 3) @ x + rng.integers(2) for _ in range(rng.integers(2, 5))]
        total = total + 0.05 * rng.normal() * prod(factors)
    if not total.is_convex():
        assert second_difference(total, x, *witness(total)) < 0
        return
    rewritten = rewrite(total)
    for point, direction in rng.normal(size=(20, 2, 3)):
        assert second_difference(total, x, point, direction) > -1e-12
        assert rewritten.value == pytest.approx(total.value)


def test_quadratics_are_judged_in_each_variables_units():
    s, t = Variable(), Variable()
    assert not (1e12 * s**2 - t**2).is_convex()
    assert (1e12 * s**2 + 2e6 * s * t + t**2).is_convex()
    assert not am.hstack([1e20 * s * s, s * t]).is_convex()


@pytest.mark.parametrize("several", [False, True])
def test_kernels_have_their_derivatives(several):
    rng = np.random.default_rng(2)
    if several:
        factors = np.array([[0, 0, 0, 0], [2, 1, 1, -1], [1, 0, -1, -1], [2, 2, 1, 0]])
        kernel, u = (
            MultivariateKernel(Monomials(3, factors), rng.random((4, 9))),
            rng.random((3, 9)),
        )
    else:
        coefficients = np.repeat([[0.0], [1], [6], [0], [-1]], 9, axis=1)
        kernel = UnivariateKernel(coefficients, np.full(9, -0.9), np.full(9, 0.9))
        u = np.linspace(-3, 3, 9)[None]
        assert (kernel.second_derivative(u) > 0).all()
    move = 1e-6 * rng.normal(size=u.shape)
    rise = (kernel.value(u + move) - kernel.value(u - move)) / 2
    assert rise == pytest.approx((kernel.gradient(u) * move).sum(axis=0), abs=1e-13)
    turn = kernel.gradient(u + move) - kernel.gradient(u - move)
    assert kernel.hessian(u, 2.0).apply(move) == pytest.approx(turn, abs=1e-13)
