"""The way back from the multipliers of attributes' bounds to the user's variables."""

from __future__ import annotations

import numpy as np

from ..atoms.elementwise.exp import Exp
from ..expressions import Expression, Variable
from ..expressions.data import dense_value
from ..expressions.deferred import Deferred
from ..expressions.traversal import value_given
from ..numerics.operators.base import Array
from .compilation import Compilation


def save_reduced_costs(compilation: Compilation, normals: Array) -> None:
    """`normals` has one entry for each slot. The variables must already have their values."""
    rates = -compilation.sense * normals
    for variable, start in compilation.program.variables:
        own = rates[start : start + variable.free_size]
        if variable.flags and variable.is_structured():
            variable.save_reduced_cost(Deferred(_shared_by_mirror_entries, variable, own))
        else:
            variable.save_reduced_cost(own.reshape(variable.shape))
    for reduced in reversed(compilation.reductions):
        for variable, definition in reduced.placements().items():
            if isinstance(definition, Exp):
                # In logarithms the rate is d log(value) / d log(bound).
                slope = reduced.objective_slope(dense_value(reduced.before.objective.value).item())
                (logarithm,) = definition.variables()
                variable.save_reduced_cost(slope * logarithm.reduced_cost / variable.value)
            elif variable.is_real():
                known = {new: new.reduced_cost for new in definition.variables()}
                variable.save_reduced_cost(Deferred(_placed, definition, known))


def _shared_by_mirror_entries(variable: Variable, rates: Array) -> Array:
    whole = variable.unpack(rates)
    return (whole + np.diag(whole.diagonal())) / 2


def _placed(definition: Expression, rates: dict[Expression, Array]) -> Array:
    """The rates of a variable's free entries, each in its place."""
    return dense_value(value_given(definition, rates))
