"""The first iterate: least-squares estimates of x and y, with pairs centred around them."""

from __future__ import annotations

import numpy as np

from ....model.protocols import ConicForm
from ....numerics.operators.base import Array
from ...scaling import typical
from .kkt import KktSystem
from .pairs import Pairs

# A row that holds by this many times the typical violation hardly pulls on the estimate.
FAR = 30.0
# The regularization of the least-squares system, in the model's natural units. So small a one lets
# the equalities hold almost exactly, and hardly pulls x to zero.
REGULARIZATION = 1e-6


def _rms(values: Array) -> float:
    """Of the values other than zero."""
    return float(np.sqrt(values @ values / max(1, np.count_nonzero(values))))


def starting_point(
    form: ConicForm, pairs: Pairs, kkt: KktSystem
) -> tuple[Array, Array, Array, Array, float] | None:
    """x, y, s, z and their common product μ."""
    at, first = form.at_centres(np.zeros(form.rows)), form.equalities + pairs.hinges
    g, linear = at.g, slice(first, form.linear)
    room = np.zeros(form.rows)
    room[linear] = np.maximum(g[linear], 0.0)
    length = _rms(g - room) or typical(room, 0.25) or 1.0
    pull = form.pull_to_centres(kkt.hessian)
    slope = _rms(
        np.concatenate([at.residual - (pull if form.is_quadratic else 0), form.high - form.low])
    )
    ratio = length / (slope or length)
    root = np.sqrt(ratio)
    try:
        scaling = pairs.scale(kkt.centre * root, kkt.centre / root)
    except np.linalg.LinAlgError:
        # Units so extreme that a cone's barrier overflows.
        return None
    scaling[linear] *= 1 + (room[linear] / (FAR * length)) ** 2
    if not kkt.factor(scaling, REGULARIZATION / ratio, REGULARIZATION * ratio):
        return None
    if kkt.hessian and form.is_quadratic:
        x, y = kkt.saddle.solve(pull - at.residual, -g)
    else:
        x, y = kkt.saddle.solve(pull, -g)[0], kkt.saddle.solve(-at.residual, 0 * g)[1]
    x = x.copy()
    form.meet_domain_rows(x, kkt.centre[form.domain_rows + pairs.shift])
    at = form.linearize(x, np.zeros(form.rows))
    g = at.g
    room[linear] = np.maximum(g[linear], 0.0)
    primal = max(length, float(np.abs(g - room).max(initial=0.0)))
    dual = max(slope, float(np.abs(y).max(initial=0.0)))
    dual = (dual if form.is_quadratic else max(dual, float(np.abs(at.residual).max()))) or 1.0
    s, z = np.empty((2, pairs.count))
    count, hinges = pairs.hinges, g[pairs.hinge_rows]
    s[: pairs.scalars] = primal + np.maximum(np.concatenate([-hinges, hinges, g[linear]]), 0.0)
    z[: pairs.scalars] = primal * dual / s[: pairs.scalars]
    z[: 2 * count] = np.tile(0.5 * (form.high - form.low), 2)
    for (barrier, span), rows in zip(pairs.cones, form.cone_spans, strict=True):
        heights = primal + np.linalg.norm(g[rows].reshape(barrier.shape), axis=0)
        centre = kkt.centre[span].reshape(barrier.shape)
        s[span], z[span] = (centre * heights).ravel(), (centre * (primal * dual / heights)).ravel()
    y[form.equalities :] = -z[count:]
    y[pairs.hinge_rows] += form.high
    form.meet_domain_rows(x, s[form.domain_rows + pairs.shift])
    return x, y, s, z, float(s @ z) / pairs.degree if pairs.degree else primal * dual
