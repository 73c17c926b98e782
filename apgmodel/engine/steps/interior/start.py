"""The first iterate: from least squares, or from the run of the last solve."""

from __future__ import annotations

import math

import numpy as np

from ....numerics.operators.base import Array
from ...scaling import DUST, max_norm, typical
from .iterate import Iterate
from .method import InteriorMethod

# A row that holds by this many times the typical violation hardly pulls on the estimate.
LOOSE_ROW = 30.0
# The regularization of the least-squares system, in the model's natural units. So small a one lets
# the equalities hold almost exactly, and hardly pulls x to zero.
START_REGULARIZATION = 1e-6
# A warm start moves s and z inward by this share of their root mean square. On loops of controllers
# and backtests, shares from 0.3 to 1 save a fifth of the steps, and 0.1 saves none.
WARM_SHIFT = 0.4


def _rms(values: Array) -> float:
    """Of the values other than zero."""
    return float(np.sqrt(values @ values / max(1, np.count_nonzero(values))))


def cold_start(method: InteriorMethod) -> Iterate | None:
    """Least-squares estimates of x and y, with pairs centred around them."""
    form, pairs, centre = method.form, method.pairs, method.pairs.centre()
    at, first = form.at_centres(np.zeros(form.rows)), form.equalities + pairs.hinges
    g, linear = at.g, slice(first, form.linear)
    room = np.zeros(form.rows)
    room[linear] = np.maximum(g[linear], 0.0)
    length, least_room = _rms(g - room), typical(room, 0.25)
    # Violations that are dust beside the room of the other rows are what rounding left of zeros.
    length = (length if length > DUST * least_room else least_room) or 1.0
    pull = form.pull_to_centres(form.hessian(form.at_centres(-np.ones(form.rows))))
    slope = _rms(
        np.concatenate([at.residual - (pull if form.is_quadratic else 0), form.high - form.low])
    )
    if not 0 < (ratio := length / (slope or length)) < math.inf:
        return None
    try:
        matrix = method.matrix_at_centre(ratio)
    except np.linalg.LinAlgError:
        # The units are so extreme that a cone's barrier overflows.
        return None
    matrix.scaling[linear] *= 1 + (room[linear] / (LOOSE_ROW * length)) ** 2
    factor = method.system.factor(
        matrix, START_REGULARIZATION / ratio, START_REGULARIZATION * ratio
    )
    if factor is None:
        return None
    if matrix.hessian and form.is_quadratic:
        solution = factor.solve(np.concatenate([pull - at.residual, -g]))
        x, y = solution[pairs.x], solution[pairs.y]
    else:
        x = factor.solve(np.concatenate([pull, -g]))[pairs.x]
        y = factor.solve(np.concatenate([-at.residual, np.zeros(form.rows)]))[pairs.y]
    if len(form.domain_rows):
        form.meet_domain_rows(x, centre[form.domain_rows + pairs.shift])
    at = form.linearize(x, np.zeros(form.rows))
    g = at.g
    room[linear] = np.maximum(g[linear], 0.0)
    # With curved rows, small pairs would hide the curvature, and the first steps would overshoot.
    size = _rms if form.is_quadratic else max_norm
    primal, dual = max(length, size(g - room)), max(slope, size(y))
    dual = (dual if form.is_quadratic else max(dual, size(at.residual))) or 1.0
    s, z = np.empty((2, pairs.count))
    count, hinges = pairs.hinges, g[pairs.hinge_rows]
    s[: pairs.scalars] = primal + np.maximum(np.concatenate([-hinges, hinges, g[linear]]), 0.0)
    z[: pairs.scalars] = primal * dual / s[: pairs.scalars]
    z[: 2 * count] = np.tile(0.5 * (form.high - form.low), 2)
    for (barrier, span), rows in zip(pairs.cones, form.cone_spans, strict=True):
        heights = primal + np.linalg.norm(g[rows].reshape(barrier.shape), axis=0)
        axes = centre[span].reshape(barrier.shape)
        s[span], z[span] = (axes * heights).ravel(), (axes * (primal * dual / heights)).ravel()
    y[form.equalities :] = -z[count:]
    y[pairs.hinge_rows] += form.high
    mu = float(s @ z) / pairs.degree if pairs.degree else primal * dual
    # The homogeneous model's steps are the better ones far from a nonlinear model's solution. They
    # also end better centred, which x needs unless the run ends on a face.
    kappa = 0.0 if pairs.degree and slope and form.is_quadratic and method.has_faces else mu
    return _first_iterate(method, np.concatenate([x, y, z, s]), mu, kappa)


def warm_start(method: InteriorMethod) -> Iterate | None:
    """The last run's solution, with every pair moved well inside its cone. Its κ is zero.

    On the boundary the steps would be blocked by each pair that must change sides.
    """
    if method.last_run is None or not method.pairs.count:
        return None
    form, pairs, vector = method.form, method.pairs, method.last_run.vector.copy()
    y, z, s, centre = vector[pairs.y], vector[pairs.z], vector[pairs.s], pairs.centre()
    for each in (z, s):
        each += WARM_SHIFT * math.sqrt(each.dot(each) / pairs.count) * centre
    y[form.equalities :] = -z[pairs.hinges :]
    if hinges := pairs.hinges:
        # A hinge's two multipliers add up to the difference of its slopes.
        both = z[: 2 * hinges].reshape(2, hinges)
        both *= (form.high - form.low) / (both[0] + both[1])
        y[pairs.hinge_rows] = form.high - both[1]
    return _first_iterate(method, vector, float(s.dot(z)) / pairs.degree, 0.0)


def _first_iterate(method: InteriorMethod, vector: Array, mu: float, kappa: float) -> Iterate:
    form, pairs = method.form, method.pairs
    s = vector[pairs.s]
    if len(form.domain_rows):
        form.meet_domain_rows(vector[pairs.x], s[form.domain_rows + pairs.shift])
    slack = typical(s) or 1.0
    return Iterate(form, pairs, vector, kappa, (1e-3 * slack, 1e-3 * mu / slack))
