"""Every atom against central differences: as a term, in a constraint, and of Parameters."""

import numpy as np
import pytest
from atom_cases import CASES
from differences import check_derivatives

import apgmodel as am

CERTIFIED = {
    name: convex[0]
    for name, cases in CASES.items()
    if (convex := [case for case in cases if case.expression().is_dcp()])
}
# One of each way into a constraint: as rows, as a ball, as an epigraph, or computed.
CONSTRAINED = ["max", "norm2", "norm1", "normNuc", "entr", "geo_mean", "log_sum_exp", "cummax"]
# One of each rule for a function of Parameters.
CONSTANT = ["huber", "sum_largest", "log_det", "matrix_frac", "von_neumann_entr", "tv"]


def model(case, role, seed=0):
    rng, xs = np.random.default_rng(seed), case.variables(seed=seed)
    targets = [am.Parameter(x.shape, value=x.value, **dict.fromkeys(x.flags, True)) for x in xs]
    weight = am.Parameter(nonneg=True, value=0.37)
    if role == "constant":
        value = case.build(am, *targets)
        y = am.Variable(value.shape)
        return am.Problem(am.Minimize(am.sum_squares(y - value)))
    distance = sum(am.sum_squares(x - target) for x, target in zip(xs, targets, strict=True))
    stretch = am.Parameter(nonneg=True, value=1.0)
    value = case.build(am, *(stretch * x for x in xs))
    value = value if value.is_convex() else -value
    weights = am.Parameter(value.shape, nonneg=True, value=rng.uniform(0.5, 1, value.shape))
    total = am.sum(am.multiply(weights, value))
    problem = am.Problem(am.Minimize(distance + weight * total))
    if role == "term":
        return problem
    problem.solve()
    limit = am.Parameter(value=weight.value * total.value)
    return am.Problem(am.Minimize(distance), [weight * total <= limit])


@pytest.mark.parametrize(
    ("role", "name"),
    [("term", name) for name in CERTIFIED]
    + [("constraint", name) for name in CONSTRAINED]
    + [("constant", name) for name in CONSTANT],
)
def test_atom(role, name):
    # The Jacobian of the user's own prox is itself a finite difference.
    symmetry = 1e-3 if name == "prox_function" else 1e-7
    check_derivatives(model(CERTIFIED[name], role), tol=max(1e-4, symmetry), symmetry=symmetry)
