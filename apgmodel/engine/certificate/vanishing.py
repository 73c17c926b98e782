"""A size for a component whose optimum is zero, where every term and multiplier vanishes.

The size then comes from the data: it is what a term would be worth if its argument did not cancel.
The least term counts, so that a large penalty lends its weight to no other.
"""

from __future__ import annotations

import numpy as np

from ...model.protocols import Model
from ...numerics.labels import Components, Labels
from ...numerics.operators.base import Array
from ..points import Point
from ..scaling import DUST
from .yardsticks import ROUNDOFF


def worth_at_zero(model: Model, point: Point, least_x: Array, components: Components) -> Array:
    """For each component, that size if all its terms have vanished, and otherwise zero."""
    found = [
        np.broadcast_arrays(*term) for term in model.objective_terms(point.image, point.at, least_x)
    ]
    places, values, weights, lengths, degrees = map(np.concatenate, zip(*found, strict=True))
    by_term = Labels()
    if components.entries.labels is not None:
        parts = (components.entries, components.arguments, components.rows)
        labels = np.concatenate([np.asarray(part.labels) for part in parts])
        by_term = Labels(labels[places], components.entries.count)
    # A term that is not homogeneous is taken as a square, up to its own unit.
    is_plain = np.isfinite(degrees)
    degrees = np.where(is_plain, degrees, 2.0)
    worths = weights * np.where(is_plain, lengths, np.minimum(lengths, 1.0)) ** degrees
    # A term has vanished if its argument has cancelled, or if it is lost in its own rounding.
    shares = np.maximum(DUST ** np.maximum(degrees, 1.0), 5 * ROUNDOFF)
    is_zero = by_term.total(~(weights * np.abs(values) <= shares * worths) & (weights > 0)) == 0
    worth = by_term.least(worths) * by_term.total(worths > 0)
    return np.where(is_zero & (worth < np.inf), worth, 0.0)
