"""The gradients of expressions in their leaves, by one reverse pass."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from ..._support import lazy_sparse as sp
from ...numerics.operators.base import Array, Matrix
from ..data import dense_value
from ..expression import Expression
from ..shapes import numbered
from ..traversal import leaves
from ..variable import Variable
from .chain_rule import Calculus, Recording, part_of
from .tape import backward


def gradients(expr: Expression) -> dict[Variable, Any]:
    """What `Expression.grad` returns."""
    variables = expr.variables()
    point = {x: x.compute() for x in variables}
    _require_real(expr, variables)
    if any(v is None for v in [*point.values(), *(p.stored for p in expr.parameters())]):
        return dict.fromkeys(variables)
    found = transposed_jacobians(expr, point)
    return {x: _by_columns(found[x], x, expr) for x in variables}


def _require_real(expr: Expression, variables: Collection[Variable]) -> None:
    if expr.is_complex() or any(x.is_complex() for x in variables):
        raise NotImplementedError(
            f"{expr} has no gradient, as it is complex or has a complex variable. Write that "
            "variable as a + 1j * b with real a and b, and take real() or imag() of the result."
        )


def _by_columns(matrix: Matrix | None, x: Variable, expr: Expression) -> Any:
    """CVXPY counts the entries of a gradient column by column."""
    if matrix is None:
        return None
    if matrix.shape == (1, 1):
        return matrix.toarray()[0, 0]
    rows, columns = (numbered(each.shape).ravel("F") for each in (x, expr))
    return sp.csc_array(sp.csr_array(matrix)[rows][:, columns])


@np.errstate(all="ignore")
def transposed_jacobians(
    root: Expression, point: Mapping[Variable, Array]
) -> dict[Variable, Matrix | None]:
    """For each variable of the point, a sparse (variable.size, root.size) array in row-major order.

    It is None if a function of that variable has no gradient there.
    """
    _require_real(root, point)
    calculus = Calculus(point)
    root = calculus.real(root)
    recording = Recording(calculus, [root], point)
    # A scalar's gradient needs only products with vectors, so no operator is written out.
    seed = np.ones(1) if root.size == 1 else sp.eye_array(root.size, format="csr")
    found = backward(recording.tape, {recording.change(root): seed})
    undefined = set(leaves(calculus.undefined, Variable))

    def in_variable(x: Variable) -> Matrix:
        if (gradient := found.get(part_of(x))) is None:
            return sp.csr_array((x.size, root.size))
        return sp.csr_array(gradient[:, None] if root.size == 1 else gradient)

    return {x: None if x in undefined else in_variable(x) for x in point}


@np.errstate(all="ignore")
def pullback(seeds: Mapping[Expression, Any], sources: Collection[Expression]) -> dict[Any, Array]:
    """The gradient of Σ ⟨seed, expression⟩ in each source, at the leaves' present values.

    The expressions and the sources are real, and the sources are Variables or Parameters.
    """
    calculus = Calculus({})
    roots = [calculus.real(expr) for expr in seeds]
    recording = Recording(calculus, roots, set(sources))
    flat = (np.asarray(dense_value(seed), float).ravel() for seed in seeds.values())
    found = backward(recording.tape, dict(zip(map(recording.change, roots), flat, strict=True)))
    return {x: found.get(part_of(x), np.zeros(x.size)).reshape(x.shape) for x in sources}
