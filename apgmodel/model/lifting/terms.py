"""Hands each term of f, h and P to the builder."""

from __future__ import annotations

import numpy as np

from ...numerics.kernels.affine import GraphAffine
from ...numerics.operators.base import Array, consecutive_slices
from ...numerics.operators.entries import no_entries, stacked
from ..evaluation import Evaluator
from .builder import LiftingBuilder
from .data import ModelData, Part


def add_terms(model: Evaluator, data: ModelData, builder: LiftingBuilder) -> None:
    """Weights are passed on as their positions in `data.weights`, and never as numbers."""
    spans = consecutive_slices([len(part.weights) for part in data.parts])
    weights = [np.arange(span.start, span.stop) for span in spans]
    first_smooth, first_simple = len(data.blocks), len(data.blocks) + len(data.smooth)
    # Each smooth term's values, as rows of the builder's slots and their constants.
    values = [no_entries(node.shape[1]) for node in model.smooth]
    constants = np.zeros(model.value_count)

    def inputs_of(number: int) -> GraphAffine:
        if (inner := data.parts[number].inner) is None:
            return builder.begin_part(number)
        nested = builder.slots.product(inner, stacked(values)), inner.apply(constants)
        return builder.begin_part(number, nested)

    is_nested = np.zeros(model.value_count, bool)
    for node in model.smooth:
        if node.inner is not None:
            is_nested |= node.inner.column_squares(np.ones(node.inner.shape[0])) > 0
    for number, node in enumerate(model.smooth, first_smooth):
        if not node.is_read:
            if node.weight.any():
                _add_part(builder, data.parts[number], inputs_of(number), weights[number])
            continue
        builder.weight = None
        value = builder.own_term(node.kernel, inputs_of(number))
        if is_nested[node.out].any():
            # By the DCP rules the outer term never falls as this one rises, so a bound will do.
            bound = builder.variables(node.shape[1])
            builder.nonnegative(bound - value)
            value = bound
        builder.minimize(value, weights[number])
        chunk = builder.flattened(value)
        values[number - first_smooth], constants[node.out] = chunk.entries, chunk.constant
    for number in range(first_smooth):
        _add_part(builder, data.parts[number], inputs_of(number), weights[number])
    _add_bounds_and_kinks(builder, model, spans[-1].stop if spans else 0)
    for number in range(first_simple, len(data.parts)):
        _add_part(builder, data.parts[number], inputs_of(number), weights[number])


def _add_part(builder: LiftingBuilder, part: Part, u: GraphAffine, weights: Array) -> None:
    if part.kernel is None:
        _add_intervals(builder, u[0], part.weights.reshape(2, -1), weights.reshape(2, -1))
        return
    builder.weight = None if part.kernel.indicator else weights
    values = builder.own_term(part.kernel, u)
    if not part.kernel.indicator:
        builder.minimize(values, weights)


def _add_intervals(builder: LiftingBuilder, rows: GraphAffine, ends: Array, places: Array) -> None:
    """Rows whose multipliers lie between two ends. The finite end of a half-line is zero."""
    has_low, has_high = np.isfinite(ends)
    if np.count_nonzero(equal := ~(has_low | has_high)):
        builder.zero(rows[equal])
    if np.count_nonzero(one_sided := has_low != has_high):
        builder.nonnegative(rows[one_sided] * np.where(has_low[one_sided], -1.0, 1.0))
    if np.count_nonzero(kinked := has_low & has_high & (ends[0] < ends[1])):
        builder.sloped(rows[kinked], places[:, kinked], (1.0, 1.0))


def _add_bounds_and_kinks(builder: LiftingBuilder, model: Evaluator, first_weight: int) -> None:
    simple, n = model.simple, model.size

    def distances(which: int, index: Array, sign: float = 1.0) -> GraphAffine:
        """sign·(x − place), for the lower bounds, the upper bounds or the kinks: 0, 1 or 2."""
        unknowns = np.array([index, builder.slots.first_place + which * n + index])
        coefficients = np.empty(unknowns.shape)
        coefficients[0], coefficients[1] = sign, -sign
        return GraphAffine(unknowns, coefficients, np.zeros(len(index)))

    is_fixed = simple.lower == simple.upper
    if len(index := is_fixed.nonzero()[0]):
        builder.zero(distances(0, index))
    for which, (bound, sign) in enumerate([(simple.lower, 1.0), (simple.upper, -1.0)]):
        if len(index := (np.isfinite(bound) & ~is_fixed).nonzero()[0]):
            builder.nonnegative(distances(which, index, sign))
    if (kinks := simple.kinks) and len(index := (kinks.left < kinks.right).nonzero()[0]):
        builder.sloped(distances(2, index), first_weight + np.array([index, n + index]), (1.0, 1.0))
