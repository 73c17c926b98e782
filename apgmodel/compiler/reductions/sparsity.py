"""Replaces each Variable that has a sparsity pattern by a vector of its free entries."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from ...atoms.affine import broadcast_to
from ...expressions import Expression, Gather, Variable
from ...expressions.features import in_use
from ...expressions.substitution import Substitution
from .base import Reduced, Statement


@dataclass
class SparseReduced(Reduced):
    # The vector for each variable, in the order of its `sparse_idx`.
    variables: dict[Variable, Variable] = field(default_factory=dict)

    def pass_values(self) -> None:
        for whole, entries in self.variables.items():
            value = whole.compute()
            entries.assign(None if value is None else value[whole.sparse_idx])

    def restore_values(self) -> None:
        for whole, entries in self.variables.items():
            value = entries.compute()
            whole.assign(None if value is None else _scattered(whole, entries).evaluate(value))

    def definitions(self) -> dict[Variable, Expression]:
        return {whole: _scattered(whole, entries) for whole, entries in self.variables.items()}


def drop_fixed_zeros(statement: Statement) -> Reduced | None:
    if "sparsity" not in in_use:
        return None
    variables = statement.variables()
    vectors = {x: _free_entries(x) for x in variables if x.sparse_idx is not None}
    if not vectors:
        return None
    swap = Substitution({x: _scattered(x, entries) for x, entries in vectors.items()})
    # A constraint that is listed twice must stay one object.
    copies = {id(rule): swap.constraint(rule) for rule in statement.constraints}
    after = replace(
        statement,
        objective=swap.expression(statement.objective),
        constraints=tuple(copies[id(rule)] for rule in statement.constraints),
        kept_variables=tuple(vectors.get(x, x) for x in variables),
    )
    return SparseReduced("sparsity patterns", statement, after, variables=vectors)


def _free_entries(x: Variable) -> Variable:
    assert x.sparse_idx is not None
    bounds = x.bounds and [
        None if bound is None else broadcast_to(bound, x.shape)[x.sparse_idx] for bound in x.bounds
    ]
    return Variable(len(x.sparse_idx[0]), x.name(), bounds=bounds, **dict.fromkeys(x.flags, True))


def _scattered(x: Variable, entries: Variable) -> Expression:
    positions = np.full(x.shape, -1)
    positions[x.sparse_idx] = np.arange(entries.size)
    return Gather(entries, positions, "scatter")
