"""A Parameter whose value lies outside an atom's domain is an error that names it."""

import numpy as np
import pytest

import apgmodel as am

MODELS = {
    "bound": lambda x, p: am.Problem(am.Maximize(x), [x <= am.log(p)]),
    "nested": lambda x, p: am.Problem(am.Maximize(x), [x <= am.exp(am.entr(p))]),
    "weight": lambda x, p: am.Problem(am.Minimize(am.sqrt(p) * x**2 + x)),
    "data": lambda x, p: am.Problem(am.Minimize(am.huber(x, am.sqrt(p)))),
    "matrix": lambda x, p: am.Problem(am.Maximize(x), [x <= am.log_det(p * np.eye(2))]),
    "denominator": lambda x, p: am.Problem(am.Minimize(am.quad_over_lin(x - 1, p))),
    "divergence": lambda x, p: am.Problem(am.Minimize(am.kl_div(x, p))),
}


@pytest.mark.parametrize("solved_before", [False, True])
@pytest.mark.parametrize("name", MODELS)
def test_the_parameter_is_named_and_the_model_stays_usable(name, solved_before):
    price = am.Parameter(name="price", value=2.0)
    problem = MODELS[name](am.Variable(), price)
    if solved_before:
        problem.solve()
    price.value = -1.0
    with pytest.raises(ValueError, match="price has a value outside the domain"):
        problem.solve()
    price.value = 3.0
    problem.solve()
    assert problem.status == "optimal"


def test_the_edge_of_a_domain_is_no_error():
    x, floor = am.Variable(), am.Parameter(value=0.0)
    problem = am.Problem(am.Minimize(am.square(x + 5)), [x >= am.log(floor)])
    problem.solve()
    assert x.value == pytest.approx(-5)
