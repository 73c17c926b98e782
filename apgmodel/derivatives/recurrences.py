"""Keeps a matrix sparse that a running sum or a recurrence would make dense.

The states of the recurrence become further unknowns, and a quadratic penalty stands for their
equations. The factor is then only approximate, and conjugate gradients remove its error.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._support.machine import ROUNDING
from ..model.lifting.slots import FEW_VARIABLES, Slots
from ..numerics.kernels.affine import NoGraphForm
from ..numerics.kkt import Factor, KktMatrix, KktSystem
from ..numerics.linalg.terms import Term
from ..numerics.operators.algebra import Composed, MapSum, Selection, Stack
from ..numerics.operators.base import LinearMap
from ..numerics.operators.blocks import Diagonal
from ..numerics.operators.entries import stacked
from ..numerics.operators.recurrence import feedback_of

# The penalty on a state's equation, relative to the summed curvature of all the states.
STATE_PENALTY = 1e3


def has_long_recurrence(terms: Sequence[Term]) -> bool:
    """Whether a term's map holds a recurrence that is too long to be written out."""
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
    """The factor, or None if the terms have no sparse form or it would cost too much."""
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
    penalty = STATE_PENALTY * (weight + diagonal.min())
    wider.append(Term(equations, Diagonal(np.full((1, count), penalty)), (1, count)))
    # LDLᵀ without pivoting fails on a diagonal entry that is lost in the rounding of the penalty.
    padded = KktMatrix(np.maximum(np.pad(diagonal, (0, count)), ROUNDING * penalty), wider)
    system = KktSystem(padded)
    if not system.cost(most_cost) < most_cost or (factor := system.factor(padded)) is None:
        return None
    return Factor(matrix, lambda b: factor.solve(np.pad(b, (0, count)))[: len(b)])
