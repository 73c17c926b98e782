"""The optimal value of a problem, as a function of some of its variables."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from .._support.errors import SolverError
from ..expressions import Constant, Constraint, Expression, Maximize, Minimize, Variable
from ..expressions.implicit import GraphForm, ImplicitAtom
from ..expressions.printing import escape
from ..expressions.substitution import Substitution
from ..expressions.traits import CONCAVE, CONVEX, UNKNOWN
from ..numerics.operators.base import Array
from ..problem import Problem


class OptimalValue(ImplicitAtom):
    """Its args stand for the problem's variables that are not optimized."""

    function_name = "partial_optimize"

    def __init__(self, problem: Problem, inner: Iterable[Variable], **options: Any) -> None:
        self.objective, self.constraints = problem.objective, problem.constraints
        self.inner, self.solve_options = dict.fromkeys(inner), options
        self.formals = [x for x in problem.variables() if x not in self.inner]
        self.data = tuple(problem.parameters())
        self.maximize = isinstance(self.objective, Maximize)
        self.atom_curvature = (
            (CONCAVE if self.maximize else CONVEX) if problem.is_dcp() else UNKNOWN
        )
        self.atom_sign = self.objective.expr.dcp_sign
        # A node with no args would be taken for a leaf.
        super().__init__(self.formals or [Constant(0.0)])

    def instance(self, args: Sequence[Expression]) -> GraphForm:
        """A copy of the problem on these args, with new variables to optimize."""
        twins = [(x, x.twin()) for x in self.inner]
        swap = Substitution(dict([*zip(self.formals, args, strict=False), *twins]))
        constraints = [
            rule.with_args(*map(swap.expression, rule.args)) for rule in self.constraints
        ]
        return GraphForm(swap.expression(self.objective.expr).sum(), constraints)

    def graph_form(self) -> GraphForm:
        return self.instance(self.args)

    def own_domain(self) -> list[Constraint]:
        form = self.graph_form()
        return [*form.constraints, *form.value.domain]

    def _solved(self, values: Sequence[Array]) -> tuple[float, list[Constraint]]:
        """The optimal value, and the constraints that pin the args, whose duals are its slopes."""
        pinned = [
            Variable(x.shape, complex=x.is_complex(), nonneg=x.is_nonneg(), nonpos=x.is_nonpos())
            for x in self.formals
        ]
        pins: list[Constraint] = [x == value for x, value in zip(pinned, values, strict=False)]
        form = self.instance(pinned)
        sense = Maximize if self.maximize else Minimize
        problem = Problem(sense(form.value), [*pins, *form.constraints])
        if (value := problem.solve(**self.solve_options)) is None:
            raise SolverError(f"the problem that defines {self} ended as {problem.status}.")
        return value, pins

    def evaluate(self, *values: Array) -> Array:
        return np.array(self._solved(values)[0])

    def gradients(self, *values: Array) -> list[Array] | None:
        value, pins = self._solved(values)
        if not np.isfinite(value):
            return None
        return [pin.dual_value if self.maximize else -pin.dual_value for pin in pins]

    def text_form(self, *args: str) -> str:
        return f"{self.function_name}({self.objective}; given {', '.join(args)})"

    def latex_form(self, *args: str) -> str:
        return rf"\operatorname{{{escape(self.function_name)}}}\left({', '.join(args)}\right)"


def partial_optimize(
    prob: Problem,
    opt_vars: Iterable[Variable] | None = None,
    dont_opt_vars: Iterable[Variable] | None = None,
    solver: str | None = None,
    **kwargs: Any,
) -> Expression:
    """The problem's optimal value over `opt_vars`, as a function of its other variables.

    It is convex for a minimization and concave for a maximization. `opt_vars` are copied, so they
    never get values. Reading `.value` or `.grad` solves the problem, with the options in `kwargs`.

    Args:
        prob: A convex problem.
        opt_vars: The variables to optimize over. By default, all that are not in `dont_opt_vars`.
        dont_opt_vars: The variables that the result is a function of.
        solver: As for `Problem.solve`.
        **kwargs: Further options of `Problem.solve`.

    Returns:
        A scalar expression.

    Raises:
        ValueError: If neither list is given, or both are and a variable is not in exactly one.

    Example:
        >>> x, t = am.Variable(value=-3.0), am.Variable()
        >>> inner = am.Problem(am.Minimize(t), [t >= x, t >= -x])
        >>> round(float(am.partial_optimize(inner, opt_vars=[t]).value), 4)
        3.0
    """
    if opt_vars is None and dont_opt_vars is None:
        raise ValueError("partial_optimize needs opt_vars or dont_opt_vars.")
    variables = prob.variables()
    outer = set(dont_opt_vars or ())
    inner = set(variables) - outer if opt_vars is None else set(opt_vars)
    for x in variables if dont_opt_vars is not None else ():
        if (x in inner) == (x in outer):
            raise ValueError(f"{x} must be in exactly one of opt_vars and dont_opt_vars.")
    options = kwargs if solver is None else kwargs | {"solver": solver}
    return OptimalValue(prob, [x for x in variables if x in inner], **options)


# In CVXPY, `transforms.partial_optimize` is the module, and scripts take the function from it.
partial_optimize.partial_optimize = partial_optimize  # type: ignore[attr-defined]
