"""A problem's constraints on new variables, with the attributes stated as constraints.

Solving a copy leaves the user's values and duals alone.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from math import prod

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
        twins: The new variable for each of the user's.
        rules: The user's constraints, then the attributes of the `stated` variables.
        background: Constraints that define variables which a rewriting has added.
    """

    def __init__(
        self,
        problem: Problem,
        mode: Mode,
        constraints: Collection[Constraint],
        stated: Collection[Variable],
        bare: Collection[Variable],
        is_integral: bool,
    ) -> None:
        """The twins of the `bare` variables have no sign, bounds or semidefiniteness."""
        self.twins = {x: _twin(x, x in bare, mode, is_integral) for x in problem.variables()}
        swap = Substitution({x: _stand_in(x, twin) for x, twin in self.twins.items()})
        self.objective = swap.expression(problem.objective.expr)
        self.rules = [Copied(_copied(rule, swap), rule) for rule in constraints]
        self.rules += [rule for x in stated for rule in _attributes(x, self.twins[x], mode)]
        self.background: list[Constraint] = []
        if mode == "gp":
            written = tuple(each.rule for each in self.rules)
            after = in_logarithms(Statement(Constant(0.0), False, written, True)).after
            pairs = zip(self.rules, after.constraints, strict=False)
            self.rules = [replace(each, rule=rule) for each, rule in pairs]
            self.background = list(after.constraints[len(written) :])


def _copied(rule: Constraint, swap: Substitution) -> Constraint:
    """Always a new object, so that a constraint on constants keeps its dual too."""
    return rule.with_args(*map(swap.expression, rule.args))


def _twin(x: Variable, is_bare: bool, mode: Mode, is_integral: bool) -> Variable:
    attributes = x.attributes
    if not is_integral:
        attributes |= {"integer": False, "boolean": False}
    if not is_bare:
        if x.discrete and "boolean" in x.discrete and not is_integral:
            attributes |= {"bounds": x.present_bounds()}
        return Variable(x.shape, x.name(), **attributes)
    kept = {flag: attributes[flag] for flag in STRUCTURE} | {"pos": mode == "gp"}
    if attributes["PSD"] or attributes["NSD"]:
        kept["hermitian" if x.is_complex() else "symmetric"] = True
    if x.sparse_idx is not None:
        return Variable(len(x.sparse_idx[0]), x.name(), **kept)
    if is_integral and x.discrete:
        # A boolean variable is an integer one with bounds.
        whole = x.discrete_entries()
        kept["integer"] = True if whole.all() else np.nonzero(whole)
    return Variable(x.shape, x.name(), **kept)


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
