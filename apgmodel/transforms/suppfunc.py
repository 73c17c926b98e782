"""The support function of a convex set, by conic duality."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from .. import atoms
from .._support import lazy_sparse as sp
from .._support.errors import DCPError
from ..expressions import (
    PSD,
    ConeConstraint,
    Constant,
    Constraint,
    Expression,
    Inequality,
    Minimize,
    Variable,
    as_expression,
    leaves,
)
from ..expressions.calculus.gradients import transposed_jacobians
from ..expressions.data import dense_value
from ..expressions.domains import attribute_constraints
from ..expressions.traversal import value_given
from ..problem import Problem
from .partial_optimize import OptimalValue


class SupportFunction(OptimalValue):
    function_name = "suppfunc"

    def text_form(self, *args: str) -> str:
        return f"suppfunc({args[0]})"


def suppfunc(x: Variable, constraints: Iterable[Constraint]) -> Callable[[Any], Expression]:
    """The function y ↦ max ⟨y, x⟩ over the x that meet the constraints, which is convex in y.

    It is the value of the dual problem, so the set must be a polyhedron or be strictly feasible.

    Args:
        x: The Variable that ranges over the set.
        constraints: Convex constraints that define the set. They may have further variables.

    Returns:
        A function that takes an affine `y` with as many entries as `x`, and returns the convex
        scalar sup ⟨y, x⟩.

    Raises:
        ValueError: If `x` is not a real Variable, or the set has Parameters.
        DCPError: If a constraint is not convex.

    Example:
        >>> x = am.Variable(2)
        >>> support = am.suppfunc(x, [am.norm(x) <= 1])
        >>> round(float(support([3, 4]).value), 3)
        5.0
    """
    if not isinstance(x, Variable):
        raise ValueError(f"the first argument of suppfunc must be a Variable, not {x}.")
    primal = Problem(Minimize(0 * x.sum() if x.is_real() else 0), constraints)
    if parameters := primal.parameters():
        raise ValueError(
            f"the set of suppfunc must be fixed, but has the Parameter {parameters[0]}."
        )
    if any(leaf.is_complex() for leaf in [x, *primal.variables(), *primal.constants()]):
        raise ValueError("the set of suppfunc must be real: state it in real and imaginary parts.")
    if not primal.is_dcp():
        raise DCPError(f"the constraints of suppfunc must be convex: {primal.constraints}.")
    y = Variable(x.size)
    dual = _dual_problem(x, y, primal)
    function = SupportFunction(dual, [each for each in dual.variables() if each is not y])

    def support(direction: Any) -> Expression:
        direction = as_expression(direction)
        if direction.size != x.size or direction.is_complex():
            raise ValueError(f"the support function takes {x.size} real entries, not {direction}.")
        return function.with_args(direction.reshape(x.shape, "F").flatten("C"))

    return support


def _dual_problem(x: Variable, y: Variable, primal: Problem) -> Problem:
    """With the set as Az + b ∈ K: the least ⟨b, λ⟩ over λ ∈ K* with Aᵀλ + (y, 0) = 0."""
    from ..atoms.implicit.cone_form import ConeForm

    cones = ConeForm("suppfunc")
    for rule in primal.constraints + [
        r for v in primal.variables() for r in attribute_constraints(v)
    ]:
        cones.add(rule)
    rows: list[Expression] = [Constant(np.zeros(1))]
    duals, constraints = [Variable(1)], list[Constraint]()
    for rule in cones.constraints:
        if isinstance(rule, ConeConstraint):
            own = [Variable(arg.shape) for arg in rule.args]
            rows += [_symmetric_part(rule.expr)] if isinstance(rule, PSD) else rule.args
            constraints.append(rule.dual_cone(*own))
        else:
            own = [Variable(rule.shape, nonneg=isinstance(rule, Inequality))]
            rows.append(rule.args[1] - rule.args[0])
        duals += own
    affine, multiplier = (atoms.hstack(e.flatten("C") for e in each) for each in (rows, duals))
    origin = {z: np.zeros(z.shape) for z in leaves([x, affine], Variable)}
    for z, matrix in transposed_jacobians(affine, origin).items():
        balance = Constant(matrix) @ multiplier + (y if z is x else 0.0)
        constraints.append(Constant(_free_directions(z)) @ balance == 0)
    offset = dense_value(value_given(affine, origin))  # type: ignore[arg-type]
    return Problem(Minimize(offset @ multiplier), constraints)


def _symmetric_part(matrices: Expression) -> Expression:
    return (matrices + atoms.swapaxes(matrices, -2, -1)) / 2


def _free_directions(z: Variable) -> Any:
    """One row for each direction in which its symmetry or its zeros let the variable move."""
    slots = z.slot_numbers().ravel()
    free = np.flatnonzero(slots >= 0)
    if z.sparse_idx is not None:
        free = np.ravel_multi_index(z.sparse_idx, z.shape)
    return sp.csr_array((np.ones(len(free)), (slots[free], free)), (z.free_size, z.size))
