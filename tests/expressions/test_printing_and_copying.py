import copy
import pickle

import numpy as np
import pytest
from matplotlib.mathtext import MathTextParser

import apgmodel.atoms as am
from apgmodel.expressions import Constant, Parameter, Variable, postorder

NAMES = {
    "x": Variable(3, name="x"),
    "y": Variable(name="y"),
    "A": Parameter((3, 3), name="A"),
    "ones": np.ones,
    **{name: getattr(am, name) for name in ("multiply", "hstack", "sum", "exp", "reshape")},
}


@pytest.mark.parametrize(
    "text",
    [
        "2 * (A @ x - y)",
        "x - (y - x)",
        "-(x + 1) / 3",
        "y / (2 * A)",
        "(A + 1).T @ (A @ x)",
        "(x + y)[1:, None]",
        "multiply(x, x) + y * y",
        "sum(A, axis=0) <= exp(x[[0, 2, 1]])",
        "hstack([x, 1]) == [1, 2, 3, 4.5]",
        "reshape(A, (9,), order='C')",
        "A >> 0",
    ],
)
def test_an_expression_prints_as_it_was_written(text):
    assert str(eval(text, NAMES)) == text


def test_latex():
    expr = Constant(np.ones((20, 3)), name="A") @ NAMES["x"] - Parameter(name="lambda") * 1e-8
    assert expr._repr_latex_() == r"$A \, x - {\lambda} \cdot 1 \cdot 10^{-8}$"
    MathTextParser("path").parse(expr._repr_latex_())
    assert Variable(name=r"a_b$\end").latex() == r"\mathrm{a\_b\$\backslash{}end}"


def deep_chain(depth):
    x = expr = Variable(value=0.0)
    for _ in range(depth // 2):
        expr = am.abs(expr + 1)
    return x, expr


def test_nothing_recurses_on_depth():
    x, expr = deep_chain(6000)
    assert expr.value == 3000 and expr.variables()[0] is x
    assert len(str(expr)) <= 1000 and len(expr.latex()) <= 5000


def test_shared_nodes_do_not_multiply_the_work():
    expr = Variable(value=1.0)
    for _ in range(300):
        expr = expr + expr
    assert expr.value == 2.0**300 and len(str(expr)) <= 1000


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
def test_copies_keep_sharing_and_order_and_get_ids_of_their_own(duplicate):
    x, deep = deep_chain(3000)
    M, y = Parameter(nonneg=True, value=1), Variable(2, bounds=[0, 1], value=[0, 1])
    original = [y, am.huber(deep, M) <= 1, deep + y[1], x, M]
    y2, constraint, expr, x2, M2 = duplicate(original)
    assert expr.args[0] is constraint.args[0].args[0]
    assert len(postorder([expr])) == len(postorder([original[2]]))
    x2.value, M2.value = 1, 2
    assert (expr.value, original[2].value) == (1502, 1501)
    assert constraint.violation() == 4 * 1501 - 5
    assert original[1].id < x2.id < M2.id < y2.id < constraint.id < Variable().id
    assert y2.name() == y.name()


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
def test_a_copy_uses_up_one_id_for_each_leaf_and_constraint(duplicate):
    old = Variable()
    first = Variable().id
    for _ in range(100):
        constraint = old >= 0
        twins = duplicate([constraint, constraint.with_args(*constraint.args)])
    assert twins[0].id == twins[1].id != constraint.id
    assert Variable().id == first + 3 * 100 + 1
