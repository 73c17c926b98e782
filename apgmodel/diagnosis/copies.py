"""A problem's constraints on new variables, with the attributes stated as constraints.

Solving a copy leaves the user's values and duals alone.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from math import prod
from typing import Any

import numpy as np

from ..compiler.reductions import Statement
from ..compiler.reductions.geometric.model import in_logarithms
from ..expressions import PSD, Constant, Constraint, Expression, Gather, Variable
from ..expressions.scatter import Scatter
from ..expressions.substitution import Substitution
from ..numerics.operators.base import Array
from ..problem import Problem
from ..report.entries import entry_shape
from ..solving.options import Mode
from .linear_rows import is_linear

# The attributes that say which entries a variable has. No conflict or repair touches them.
STRUCTURE = ("symmetric", "diag", "hermitian", "complex", "imag")


@dataclass(frozen=True, eq=False)
class Copied:
    """A constraint on the new variables, and what it stands for in the user's problem."""

    rule: Constraint
    owner: Constraint | Variable
    # For an attribute: "lower bound", "upper bound", "PSD" or "NSD".
    attribute: str = ""
    # For a bound, the flat position in the variable of each of the rule's entries.
    positions: Array | None = None

    @property
    def count(self) -> int:
        return prod(entry_shape(self.rule))

    def in_owner(self, entries: Array) -> Array:
        """The flat positions in the owner of some of the rule's entries."""
        if self.attribute in ("PSD", "NSD"):
            return np.arange(self.owner.size)
        return entries if self.positions is None else self.positions[entries]


class ModelCopy:
    """The copy of a geometric program is its convex form, in logarithms.

    Attributes:
        rules: The user's constraints, and then the attributes of the `stated` variables.
        background: Constraints that define the variables which a rewriting has added.
        integrality: Constraints that tie the new variables, which are continuous, to integer ones.
    """

    def __init__(
        self,
        problem: Problem,
        mode: Mode,
        constraints: Collection[Constraint],
        stated: Collection[Variable],
        bare: Collection[Variable],
    ) -> None:
        """The copies of the `bare` variables have no sign, bounds or semidefiniteness."""
        twins = {x: _twin(x, x in bare, mode) for x in problem.variables()}
        stand_ins: dict[Expression, Expression] = {x: _stand_in(x, twins[x]) for x in twins}
        swap = Substitution(stand_ins)
        self.objective = type(problem.objective)(swap.expression(problem.objective.expr))
        self.rules = [Copied(_copied(rule, swap), rule) for rule in constraints]
        self.rules += [rule for x in stated for rule in _attributes(x, twins[x], mode)]
        self.integrality = [_whole(x, stand_ins[x]) for x in twins if x.discrete]
        self.background: list[Constraint] = []
        if mode == "gp":
            written = tuple(each.rule for each in self.rules)
            after = in_logarithms(Statement(Constant(0.0), False, written, True)).after
            pairs = zip(self.rules, after.constraints, strict=False)
            self.rules = [replace(each, rule=rule) for each, rule in pairs]
            self.background = list(after.constraints[len(written) :])


def convex_copy(
    problem: Problem, mode: Mode, constraints: list[Constraint], keeps_objective: bool = False
) -> tuple[ModelCopy, list[bool]]:
    """A copy with all attributes stated, and whether each of its rules makes another one convex.

    `x**3 <= y` is convex only given the sign of x. Then x keeps its attributes, and if those do not
    give the sign, the linear constraints on x alone are needed for it.
    """
    variables = problem.variables()

    def copy_keeping(kept: set[Variable]) -> tuple[ModelCopy, set[Variable]]:
        copy = ModelCopy(problem, mode, constraints, variables, set(variables) - kept)
        pairs: list[tuple[Any, Any]] = [(c.rule, c.owner) for c in copy.rules if not c.attribute]
        pairs += [(copy.objective, problem.objective)] if keeps_objective else []
        refused = [
            old for new, old in pairs if not (new.is_dqcp() if mode == "qcp" else new.is_dcp())
        ]
        return copy, {x for each in refused for x in each.variables()}

    copy, kept = copy_keeping(set())
    unsigned: set[Variable] = set()
    if kept:
        copy, unsigned = copy_keeping(kept)

    def gives_a_sign(each: Copied) -> bool:
        if each.attribute:
            return each.owner in kept
        own = each.owner.variables() if unsigned else []
        return len(own) == 1 and own[0] in unsigned and is_linear(each.rule)

    return copy, list(map(gives_a_sign, copy.rules))


def _copied(rule: Constraint, swap: Substitution) -> Constraint:
    """Always a new object, so that a constraint on constants keeps its dual too."""
    return rule.with_args(*map(swap.expression, rule.args))


def _twin(x: Variable, is_bare: bool, mode: Mode) -> Variable:
    attributes = x.attributes
    if not is_bare:
        if x.discrete:
            attributes |= {"integer": False, "boolean": False, "bounds": x.present_bounds()}
        return Variable(x.shape, x.name(), **attributes)
    kept = {flag: attributes[flag] for flag in STRUCTURE} | {"pos": mode == "gp"}
    if attributes["PSD"] or attributes["NSD"]:
        kept["hermitian" if x.is_complex() else "symmetric"] = True
    return Variable(x.shape if x.sparse_idx is None else len(x.sparse_idx[0]), x.name(), **kept)


def _whole(x: Variable, stand_in: Expression) -> Constraint:
    """A boolean entry is an integer one whose bounds are stated apart."""
    at = np.flatnonzero(x.discrete_entries())
    return Gather(stand_in, at, "entries") == Variable(len(at), integer=True)


def _stand_in(x: Variable, twin: Variable) -> Expression:
    if x.sparse_idx is None or twin.sparse_idx is not None:
        return twin
    return Scatter(twin, np.ravel_multi_index(x.sparse_idx, x.shape), x.shape)


def _attributes(x: Variable, twin: Variable, mode: Mode) -> Iterator[Copied]:
    for flag in sorted(x.flags & {"PSD", "NSD"}):
        yield Copied(PSD(twin if flag == "PSD" else -twin), x, flag)
    if not (x.bounds or x.discrete or x.is_nonneg() or x.is_nonpos()):
        return
    lower, upper = (ends.ravel() for ends in x.present_bounds())
    free = np.arange(x.size)
    if x.sparse_idx is not None:
        free = np.ravel_multi_index(x.sparse_idx, x.shape)
    # Positivity is the domain of a geometric program, and not one of its constraints.
    is_lower = lower[free] > (0.0 if mode == "gp" else -np.inf)
    for side, is_set in (("lower", is_lower), ("upper", upper[free] < np.inf)):
        if (at := free[is_set]).size:
            entries = Gather(twin, at if twin.size == x.size else np.flatnonzero(is_set), "entries")
            rule = entries >= lower[at] if side == "lower" else entries <= upper[at]
            yield Copied(rule, x, f"{side} bound", at)
