"""The chain rule, from an expression down to its variables."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..._support import lazy_sparse as sp
from ...expressions import Expression, Variable, postorder
from ...expressions.atom import Atom
from ...expressions.complex_split import Splitter
from ...expressions.features import in_use
from ...numerics.operators.base import Array, Matrix
from ..elementwise.arguments import stored_value
from ..matrix.matrix_frac import MatrixFraction
from .jacobians import jacobians
from .subgradients import has_own_rule


def gradients(expr: Expression) -> dict[Variable, Any]:
    """What `Expression.grad` returns."""
    variables = expr.variables()
    if expr.is_complex() or any(x.is_complex() for x in variables):
        raise NotImplementedError(
            f"{expr} has no gradient, as it is complex or has a complex variable. Write that "
            "variable as a + 1j * b with real a and b, and take real() or imag() of the result."
        )
    point = {x: x.compute() for x in variables}
    if any(v is None for v in [*point.values(), *(p.stored for p in expr.parameters())]):
        return dict.fromkeys(variables)
    real = Splitter().real(expr) if "complex" in in_use else expr
    found = transposed_jacobians(real, point)
    return {x: _by_columns(found[x], x, expr) for x in variables}


def _by_columns(matrix: Matrix | None, x: Variable, expr: Expression) -> Any:
    if matrix is None:
        return None
    if matrix.shape == (1, 1):
        return matrix.toarray()[0, 0]
    rows, columns = (np.arange(e.size).reshape(e.shape).ravel("F") for e in (x, expr))
    return sp.csc_array(sp.csr_array(matrix)[rows][:, columns])


def transposed_jacobians(
    root: Expression, point: Mapping[Variable, Array]
) -> dict[Variable, Matrix | None]:
    """For each variable of the point, a sparse (variable.size, root.size) array in row-major order.

    It is None if a function of that variable has no gradient there.
    """
    expansions: dict[Expression, Expression | None] = {}

    def below(node: Expression) -> Sequence[Expression]:
        if node.is_constant():
            return ()
        if node not in expansions:
            is_direct = not isinstance(node, Atom) or isinstance(node, MatrixFraction)
            expansions[node] = None if is_direct or has_own_rule(node) else node.expand()  # type: ignore[arg-type, attr-defined]
        return node.args if (expansion := expansions[node]) is None else (expansion,)

    order = postorder([root], below)
    values: dict[Any, Any] = dict(point)
    with np.errstate(all="ignore"):
        for node in order:
            parts = [values[each] for each in below(node)]
            if node.is_constant():
                values[node] = stored_value(node)
            elif node.args and node is not root:
                values[node] = node.compute(*parts) if expansions[node] is None else parts[0]

        adjoints: dict[Any, Matrix | None] = {root: sp.eye_array(root.size, format="csr")}
        for node in reversed(order):
            if not (children := below(node)):
                continue
            adjoint, local = adjoints.pop(node), None
            if adjoint is not None and expansions[node] is not None:
                local = [sp.eye_array(node.size)]
            elif adjoint is not None:
                local = jacobians(node, [values[child] for child in children])
            for place, child in enumerate(children):
                if not child.is_constant():
                    _accumulate(
                        adjoints, child, None if local is None else local[place].T @ adjoint
                    )
    return {x: adjoints.get(x, sp.csr_array((x.size, root.size))) for x in point}


def _accumulate(adjoints: dict[Any, Matrix | None], node: Expression, term: Matrix | None) -> None:
    if node in adjoints:
        term = None if term is None or adjoints[node] is None else adjoints[node] + term
    adjoints[node] = term
