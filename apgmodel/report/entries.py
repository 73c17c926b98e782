"""The entries of a constraint or a variable: their shape, their share of a dual, and their names.

An entry of a comparison is one row. An entry of a cone constraint is one whole cone.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..expressions import PSD, SOC, Constraint, PowConeND, Variable
from ..expressions.cone_constraints import TripleConstraint
from ..expressions.constraints import Comparison
from ..expressions.shapes import Shape
from ..numerics.operators.base import Array
from .wording import printable, shortened

# A term, or a constraint without a label, is quoted in at most this many characters.
LONGEST_QUOTE = 140


def entry_shape(item: Constraint | Variable) -> Shape:
    if isinstance(item, Comparison | Variable):
        return item.shape
    if isinstance(item, PSD):
        return item.shape[:-2]
    if isinstance(item, PowConeND):
        return item.z.shape
    return item.args[0].shape if isinstance(item, SOC | TripleConstraint) else ()


def dual_sizes(rule: Constraint) -> Array | None:
    """The magnitude of each entry's multiplier, flat, or None if the constraint has no dual."""
    if (dual := rule.dual_value) is None:
        return None
    if isinstance(rule, PSD):
        return np.abs(np.trace(dual, axis1=-2, axis2=-1)).ravel()
    if isinstance(rule, TripleConstraint):
        return np.abs(dual).max(axis=0).ravel()
    if isinstance(rule, PowConeND):
        weights = np.abs(dual[0])
        return np.ravel(weights.max(axis=rule.axis) if weights.ndim == 2 else weights.max())
    # The first part of a second-order cone's dual bounds the rest.
    return np.abs(dual[0] if isinstance(rule, SOC) else dual).ravel()


def named_entries(item: Constraint | Variable, flat_positions: Sequence[int], most: int) -> str:
    """Such as `balance[99], balance[100]`, or without a label `x <= 1 at [0], [3] and 5 more`."""
    name = item.name() if isinstance(item, Variable) else item.label
    text = printable(shortened(str(item) if name is None else name, LONGEST_QUOTE))
    if not (shape := entry_shape(item)):
        return text
    shown = np.transpose(np.unravel_index(np.asarray(flat_positions[:most], int), shape)).tolist()
    more = f" and {len(flat_positions) - most:,} more" if len(flat_positions) > most else ""
    if name is None:
        return f"{text} at {', '.join(map(str, shown))}{more}"
    return ", ".join(f"{text}{index}" for index in shown) + more
