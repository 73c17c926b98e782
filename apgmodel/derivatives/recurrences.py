"""Factors a matrix that a running sum or a recurrence makes dense, with its states as unknowns.

A stiff penalty stands for the states' equations, and conjugate gradients remove its error.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..model.lifting.slots import FEW_VARIABLES, Slots
from ..numerics.kernels.affine import NoGraphForm
from ..numerics.kkt import Factor, KktMatrix, KktSystem
from ..numerics.linalg.terms import Term
from ..numerics.operators.algebra import Composed, MapSum, Selection, Stack
from ..numerics.operators.base import LinearMap
from ..numerics.operators.blocks import Diagonal
from ..numerics.operators.entries import stacked
from ..numerics.operators.recurrence import feedback_of

# The penalty on an equation, over the weight of all the states that its error could move.
STIFFNESS = 1e3
# The least diagonal entry over that penalty. LDLᵀ without pivoting fails near rounding.
LEAST_DIAGONAL = 1e-13


def has_long_recurrence(terms: Sequence[Term]) -> bool:
    pending, seen = [term.map for term in terms], set[LinearMap]()
    while pending:
        if (operator := pending.pop()) in seen:
            continue
        seen.add(operator)
        if isinstance(operator, Composed):
            pending += operator.left, operator.right
        elif isinstance(operator, MapSum | Stack):
            pending += operator.parts
        elif operator.shape[0] > FEW_VARIABLES and feedback_of(operator) is not None:
            return True
    return False


def with_states(matrix: KktMatrix, most_cost: float) -> Factor | None:
    """None if the rows cannot be written out, or their factorization would cost too much."""
    diagonal, terms = matrix.diagonal, matrix.hessian
    slots = Slots(len(diagonal))
    try:
        rows = [slots.flatten(term.map) for term in terms]
    except NoGraphForm:
        return None
    if not slots.definitions:
        return None
    equations = slots.resolve(stacked(slots.definitions))[0].as_map()
    count, width = equations.shape
    wider = [
        replace(term, map=Selection(term.map.index, term.map.scale, width))
        if isinstance(term.map, Selection)
        else replace(term, map=slots.resolve(own)[0].as_map())
        for term, own in zip(terms, rows, strict=True)
    ]
    weight = sum(term.diagonal()[len(diagonal) :].sum() for term in wider)
    penalty = STIFFNESS * (weight + diagonal.min())
    wider.append(Term(equations, Diagonal(np.full((1, count), penalty)), (1, count)))
    padded = KktMatrix(np.maximum(np.pad(diagonal, (0, count)), LEAST_DIAGONAL * penalty), wider)
    system = KktSystem(padded)
    if not system.cost(most_cost) < most_cost or (factor := system.factor(padded)) is None:
        return None
    return Factor(matrix, lambda b: factor.solve(np.pad(b, (0, count)))[: len(b)])
