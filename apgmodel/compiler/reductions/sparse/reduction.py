"""The reduction to vectors of entries, and the way back to whole variables and duals."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from ....atoms.affine import broadcast_to
from ....expressions import Constraint, Expression, Variable
from ....expressions.data import LARGE_ARRAY
from ....expressions.deferred import Deferred
from ....expressions.leaf import SIGNS
from ....expressions.leaf_values import entries_at, free_positions
from ....expressions.scatter import Scatter, compactly_scattered, scattered
from ....expressions.substitution import rebuilt
from ....numerics.operators.base import Array
from ..base import Reduced, Statement, defer_dual
from .demands import Demands
from .rewriter import Rewriter
from .supports import Supports

# What each attribute of a diagonal matrix says of its diagonal.
ON_DIAGONAL = {"PSD": "nonneg", "NSD": "nonpos"} | {f: f for f in (*SIGNS, "complex", "imag")}


@dataclass
class SparseReduced(Reduced):
    # For each variable with a pattern, the positions of its free entries and the vector of those.
    variables: dict[Variable, tuple[Array, Variable]] = field(default_factory=dict)
    # For each constraint that kept only some rows, their positions.
    rows: dict[Constraint, Array] = field(default_factory=dict)

    def pass_values(self) -> None:
        for whole, (positions, vector) in self.variables.items():
            value, index = whole.compute(), np.unravel_index(positions, whole.shape)
            vector.assign(None if value is None else entries_at(value, index))

    def restore_values(self) -> None:
        for whole, (positions, vector) in self.variables.items():
            value = vector.compute()
            whole.assign(
                None if value is None else compactly_scattered(value, positions, whole.shape)
            )

    def restore_duals(self) -> None:
        super().restore_duals()
        for rule, rows in self.rows.items():
            if rule.dual_value is not None:
                defer_dual(rule, Deferred(scattered, rule.dual_value, rows, rule.shape))

    def definitions(self) -> dict[Variable, Expression]:
        return {x: Scatter(vector, at, x.shape) for x, (at, vector) in self.variables.items()}


def keep_nonzeros(statement: Statement) -> Reduced | None:
    leaves = [node for node in statement.nodes if isinstance(node, Variable)]
    vectors = {
        x: (positions, _free_entries(x, positions))
        for x in dict.fromkeys([*leaves, *statement.kept_variables])
        if (x.sparse_idx is not None or (x.flags and _is_large_diagonal(x)))
        and not x.discrete
        and (positions := free_positions(x)) is not None
    }
    if not vectors and not statement.has_large_matrix:
        return None
    demands = Demands(Supports(statement.roots), [statement.objective], statement.constraints)
    rewriter = Rewriter(demands, vectors)

    def restated(rule: Constraint) -> Constraint:
        if (rows := demands.rows.get(rule)) is None:
            return rebuilt(rule, [rewriter.whole(side) for side in rule.args])
        return rule.with_args(*(rewriter.entries(side, rows % side.size) for side in rule.args))

    # A constraint that is listed twice must stay one object.
    copies = {rule: restated(rule) for rule in statement.constraints}
    objective = rewriter.whole(statement.objective)
    is_same = all(copy is rule for rule, copy in copies.items())
    if is_same and objective is statement.objective and not vectors:
        return None
    after = replace(
        statement,
        objective=objective,
        constraints=tuple(copies[rule] for rule in statement.constraints),
        kept_variables=tuple(vectors[x][1] if x in vectors else x for x in statement.variables()),
    )
    return SparseReduced(
        "sparsity patterns", statement, after, variables=vectors, rows=demands.rows
    )


def _is_large_diagonal(x: Variable) -> bool:
    """Whether a `diag` variable is to become a vector. Lowering takes or refuses the others."""
    if not x.is_diag() or x.size < LARGE_ARRAY:
        return False
    lower, upper = x.bounds or (None, None)
    allows_zeros = (lower is None or lower.is_nonpos()) and (upper is None or upper.is_nonneg())
    flags = x.flags - {"diag", "symmetric"}
    is_complex_cone = x.is_complex() and not flags.isdisjoint(("PSD", "NSD"))
    return allows_zeros and flags <= ON_DIAGONAL.keys() and not is_complex_cone


def _free_entries(x: Variable, positions: Array) -> Variable:
    index = np.unravel_index(positions, x.shape)
    bounds = x.bounds and [
        None if bound is None else broadcast_to(bound, x.shape)[index] for bound in x.bounds
    ]
    flags = [ON_DIAGONAL.get(flag, flag) for flag in x.flags - {"diag", "symmetric"}]
    return Variable(len(positions), x.name(), bounds=bounds, **dict.fromkeys(flags, True))
