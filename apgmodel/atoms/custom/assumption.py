"""assume_convex."""

from __future__ import annotations

from typing import Any

from ..._support.errors import DCPError, ParameterError
from ...expressions import Certified, Expression, as_expression
from ...expressions.atom import Atom
from ...expressions.traits import Curvature
from ..elementwise.arguments import is_affine
from .functions import UserAtom


def assume_convex(expr: Any) -> Expression:
    """A smooth expression, convex by your word where neither the rules nor a proof show it.

    A solve that meets negative curvature stops with an error.

    Args:
        expr: An expression of smooth atoms.

    Returns:
        An equal expression that counts as convex.

    Raises:
        DCPError: If a term of it is not smooth.

    Example:
        >>> x = am.Variable()
        >>> am.assume_convex(am.exp(x) + am.logistic(x) * am.exp(x)).curvature
        'CONVEX'
    """
    expr = as_expression(expr)
    if is_affine(expr) or expr.dcp_curvature is Curvature.CONVEX:
        return expr
    if (kink := _first_kink(expr)) is not None:
        raise DCPError(
            f"assume_convex takes a smooth expression, but {kink} is not smooth. Add that term "
            "outside, as in assume_convex(smooth part) + the rest."
        )
    return Certified(expr, Curvature.CONVEX)


def _first_kink(root: Expression) -> Expression | None:
    """A term, as the user wrote it, that has no gradient."""
    # The dictionary keeps expansions alive, so that their ids are not used again.
    seen: dict[int, Expression] = {}
    waiting: list[tuple[Expression, Expression | None]] = [(root, None)]
    while waiting:
        expr, written = waiting.pop()
        if id(expr) in seen or is_affine(expr):
            continue
        seen[id(expr)] = expr
        if isinstance(expr, Atom):
            if (expansion := expr.expand()) is not None:
                waiting.append((expansion, expr if written is None else written))
                continue
            if not _has_gradient(expr):
                return expr if written is None else written
        waiting += [(arg, written) for arg in expr.args]
    return None


def _has_gradient(atom: Atom) -> bool:
    if isinstance(atom, UserAtom):
        return atom.function.kind.smooth
    try:
        return atom.kernel().differentiable
    except ParameterError:
        # A Parameter in its data has no value yet, so the compiler will test it instead.
        return True
